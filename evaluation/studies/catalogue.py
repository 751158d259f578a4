"""The case studies. Each is the script of that name in workloads/."""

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
