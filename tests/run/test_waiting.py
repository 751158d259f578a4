"""The server goes on serving while requests wait for the store."""

import sys

from tests.support import gates


def test_beside_slow_reads_and_fsyncs(rig, tmp_path):
    with rig.site.open() as fs:
        gates.fill(fs)
    script = [sys.executable, gates.__file__, str(tmp_path)]
    done = rig.execute(script + rig.command(*script, "--probe", rig.prefix)[3:])
    assert (done.returncode, done.stderr) == (0, "")
