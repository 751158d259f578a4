"""The mount goes on serving while requests wait for the store."""

import subprocess
import sys

from tests.support import crowd, gates


def test_beside_slow_reads_and_fsyncs(rig, tmp_path):
    with rig.open() as fs:
        gates.fill(fs)
    process = rig.foreground(launcher=(gates.__file__, str(tmp_path)))
    gates.probe(tmp_path, rig.path)
    rig.unmount()
    assert (process.communicate(timeout=60)[1], process.returncode) == ("", 0)


def test_processes_with_faults_see_one_order_and_keep_what_they_synced(rig, tmp_path):
    script = "-P", crowd.__file__, str(tmp_path / "sign")
    process = rig.foreground(launcher=script)
    site = rig.store, rig.key_file, rig.anchor
    subprocess.run([sys.executable, *script, "--work", rig.path, *site], check=True, timeout=120)
    rig.unmount()
    process.communicate(timeout=60)
    assert process.returncode == 0
