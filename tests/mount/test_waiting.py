"""The mount goes on serving while requests wait for the store."""

from tests.support import gates


def test_beside_slow_reads_and_fsyncs(rig, tmp_path):
    with rig.open() as fs:
        gates.fill(fs)
    process = rig.foreground(launcher=(gates.__file__, str(tmp_path)))
    gates.probe(tmp_path, rig.path)
    rig.unmount()
    assert (process.communicate(timeout=60)[1], process.returncode) == ("", 0)
