"""The server goes on serving while requests wait for the store."""

import sys

from tests.support import crowd, gates


def test_beside_slow_reads_and_fsyncs(rig, tmp_path):
    with rig.site.open() as fs:
        gates.fill(fs)
    script = [sys.executable, gates.__file__, str(tmp_path)]
    done = rig.execute(script + rig.command(*script, "--probe", rig.prefix)[3:])
    assert (done.returncode, done.stderr) == (0, "")


def test_processes_with_faults_see_one_order_and_keep_what_they_synced(rig, tmp_path):
    script, site = [sys.executable, "-P", crowd.__file__, str(tmp_path / "sign")], rig.site
    work = *script, "--work", rig.prefix, site.store, site.key_file, site.anchor
    done = rig.execute(script + rig.command(*work)[3:])
    assert done.returncode == 0, done.stderr
