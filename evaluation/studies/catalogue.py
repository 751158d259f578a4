"""The case studies. Each is the script of that name in workloads/.

At the size that is measured, they do this:

calls       the paper's 22 libc calls, rename and fsync, with flags, modes and errors, 200 times
bzip2       compresses and restores 5 MB of text
hmmer       builds a profile and searches 1,500 proteins
sjeng       searches three chess positions to a fixed depth
openssl     makes a key and a certificate, signs and verifies, ten times
tor         makes two relays' keys and reads them back, with the network disabled
h2o         serves 2,400 requests to eight clients on loopback, from four threads
sqlite      two processes commit 30 transactions each, then `integrity_check`
sqlite-wal  the same in WAL mode
tar         packs, unpacks and compares 1,000 files
git         `init`, two commits of 300 files, `gc` and `fsck`
python      `open`, `shutil`, `tempfile`, `sqlite3` and `numpy`
venv        pip installs numpy in the volume, which then multiplies a `memmap`
node        npm packs, installs, runs and removes a package of 200 files
inference   two small convolutional networks with random weights label 200 images
"""

from dataclasses import dataclass

PLAIN = "plain"
RUN = "run"
MOUNT = "mount"

_SPEC = "12.22% (SPEC mean)"


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    paper: str = ""  # what Shinde et al. report
    ways: tuple[str, ...] = (PLAIN, RUN, MOUNT)
    is_server: bool = False  # needs the packages that `make studies` unpacks


STUDIES = (
    Study("calls", "C program, the 24 calls"),
    Study("bzip2", "bzip2", _SPEC),
    Study("hmmer", "hmmer", _SPEC),
    Study("sjeng", "sjeng", _SPEC),
    Study("openssl", "openssl", "±0.2%"),
    Study("tor", "tor, making its keys", "±0.8%", is_server=True),
    Study("h2o", "h2o, four threads", "could not run", is_server=True),
    Study("sqlite", "sqlite3, two writers"),
    Study("sqlite-wal", "sqlite3, two writers, WAL"),
    Study("tar", "tar"),
    Study("git", "git"),
    Study("python", "Python"),
    Study("venv", "A venv with numpy"),
    Study("node", "Node and npm"),
    Study("inference", "Inference, two networks", "±1%"),
)
