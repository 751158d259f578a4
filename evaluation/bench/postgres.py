"""pgbench with eight clients, with the database on the mount and on gocryptfs."""

import os
import pwd
import re
import subprocess
from collections import defaultdict
from pathlib import Path
from statistics import median

from .measuring import print_table, scratch
from .systems import Gocryptfs, Mount

ROUNDS = 3
SECONDS = 15
SCALE = 10  # a million accounts, 150 MB
_BINARIES = "usr/lib/postgresql/*/bin/postgres"
_UNPACK = Path(__file__).parents[1] / "studies" / "unpack-packages"
# PostgreSQL refuses to run as root.
_USER = pwd.getpwnam("nobody") if os.geteuid() == 0 else None


def _find_or_unpack(folder: Path) -> Path:
    """Installing it would start a system service."""
    if not (found := sorted(Path("/").glob(_BINARIES))):
        needs = subprocess.check_output(["apt-cache", "depends", "postgresql"], text=True)
        version = re.findall(r"postgresql-(\d+)", needs)[0]
        packages = f"postgresql-{version}", f"postgresql-client-{version}"
        subprocess.run([_UNPACK, folder, *packages], check=True)
        os.environ["LD_LIBRARY_PATH"] = ":".join(map(str, folder.glob("usr/lib/*-linux-*")))
        found = sorted(folder.glob(_BINARIES))
    return found[-1].parent


def _measure(binaries: Path, data: Path, outside: Path) -> tuple[float, float]:
    """Transactions a second, and the milliseconds of the longest."""

    def run(program: str, *arguments: object) -> None:
        subprocess.run(
            [binaries / program, *map(str, arguments)],
            env=os.environ | {"PGHOST": str(outside), "PGDATABASE": "postgres", "LC_ALL": "C"},
            user=_USER and _USER.pw_uid, group=_USER and _USER.pw_gid,
            cwd=outside, check=True, capture_output=True,
        )  # fmt: skip

    for folder in data, outside:
        folder.mkdir(0o700)
        if _USER:
            os.chown(folder, _USER.pw_uid, _USER.pw_gid)
    run("initdb", "--no-sync", data)
    only_a_socket = f"-c listen_addresses= -k {outside}"
    run("pg_ctl", "-D", data, "-l", outside / "server", "-o", only_a_socket, "start")
    try:
        run("pgbench", "--initialize", "--scale", SCALE)
        run("psql", "-c", "checkpoint")
        os.sync()
        run("pgbench", "--client", 8, "--time", SECONDS, "--log")
    finally:
        run("pg_ctl", "-D", data, "-m", "immediate", "stop")
    (log,) = outside.glob("pgbench_log.*")
    times = [int(line.split()[2]) / 1000 for line in log.read_text().splitlines()]
    return len(times) / SECONDS, max(times)


def main() -> None:
    results = defaultdict(list)
    systems = [(Gocryptfs, "-allow_other"), (Mount, "--allow-other")]
    with scratch() as top:
        top.chmod(0o755)
        binaries = _find_or_unpack(top / "postgres")
        for number in range(ROUNDS):
            for kind, for_others in systems[:: (-1) ** number]:
                system = kind(top / f"{kind.__name__}{number}", *[for_others] * bool(_USER))
                with system.opened() as (_, point):
                    found = _measure(binaries, Path(point, "data"), system.folder / "outside")
                results[kind.name].append(found)
    print_table(
        ["pgbench, 8 clients", "Transactions/s", "Longest, ms"],
        (
            [name, *(f"{median(column):,.0f}" for column in zip(*rounds, strict=True))]
            for name, rounds in results.items()
        ),
    )


if __name__ == "__main__":
    main()
