"""What gets past the library, or is beyond it, gives an error and leaves nothing on the host."""

import errno
import os
import re
import sys

import pytest

from evaluation.studies.search import find_marker

STATIC = ["-static", "-DSTATIC"]


@pytest.mark.parametrize("linking", [[], STATIC], ids=["raw calls", "static"])
def test_asking_the_kernel_directly(rig, compiled, linking):
    host = rig.variables["HOST_FILE"] = str(rig.base / "host")
    paths = ["$V/$MARKER", "$MARKER", "../$MARKER", f"../../../../../../..{rig.base}/$MARKER"]
    script = f'cd $V; echo "$MARKER" >file; "$0" {" ".join(paths)} 3<>file; cat file'
    output = rig.output("sh", "-ec", script, compiled("direct.c", *linking))
    assert output == f"done\n{rig.marker}\n"
    assert os.path.getsize(host) == 0
    rig.assert_host_is_clean()


def test_a_static_command_is_not_started(rig, compiled):
    done = rig.run(compiled("direct.c", *STATIC))
    assert (done.returncode, done.stdout) == (126, "")
    assert "statically linked" in done.stderr


def test_a_path_that_leaves_the_volume_changes_nothing(rig):
    (rig.base / "outside").write_text("as it was\n")
    script = """
        cd $V; echo "$MARKER" >file; ln -s "$HOME" link; ln -s ../outside relative
        for attempt in 'cat file >../new' 'cat file >>../outside' 'cat file >link/new' \
            'cat file >relative' 'cat file >$V/../new' 'cp file ..' 'cp file link/' 'mv file ..' \
            'mkdir ../$MARKER' 'ln -s $MARKER ../new' 'tar -cf - file | tar -xf - -C ..' \
            'sort -o ../new file' 'mktemp ../$MARKER.XXXXXX' 'rm ../outside' 'ln file $HOME/new'
        do
            (eval "$attempt") 2>/dev/null && echo "$attempt"
        done
        cat relative
    """
    assert rig.output("bash", "-c", script) == "as it was\n"
    rig.assert_host_is_clean()


def test_the_prefix_cannot_be_made_by_accident(rig):
    script = """
        ln -s $V link; (echo "$MARKER" >link) 2>/dev/null
        mkdir spare; mv -T spare $V 2>/dev/null; ln -sT spare $V 2>/dev/null
        env -i mkdir -p $V/one; env -u LD_PRELOAD mkdir -p $V/two; mkdir -p secure/three
        ls $V
    """
    assert rig.output("sh", "-c", script).split() == ["one", "three", "two"]
    rig.assert_host_is_clean()


def test_a_prefix_that_exists_is_refused(rig):
    rig.prefix.symlink_to("nowhere")
    done = rig.run("echo", "started")
    assert (done.returncode, done.stdout) == (1, "")
    assert "exists on the host" in done.stderr


def test_a_prefix_that_appears_stops_the_program(rig):
    process = rig.start("sh", "-c", "echo kept >$V/file; echo ready; read never")
    rig.prefix.mkdir()
    assert process.wait(60) == 1
    assert "has been made on the host" in process.stderr.read()
    assert rig.read("/file") == "kept\n"


def test_what_is_not_supported(rig):
    script = """if True:
        import os, socket
        os.chdir(os.environ["V"])
        fd = os.open("file", os.O_RDWR | os.O_CREAT)
        os.write(fd, os.environ["MARKER"].encode())
        os.mkfifo("fifo")
        for attempt in (
            lambda: os.splice(fd, os.pipe()[1], 1),
            lambda: socket.socket(socket.AF_UNIX).bind("socket"),
            lambda: os.open("fifo", os.O_RDWR),
            lambda: os.rename("file", os.environ["HOME"] + "/file"),
        ):
            try:
                attempt()
            except OSError as error:
                print(error.errno)
    """
    codes = ["EINVAL", "ENOTSUP", "ENXIO", "EXDEV"]
    expected = [str(getattr(errno, code)) for code in codes]
    assert rig.output(sys.executable, "-c", script).split() == expected
    rig.assert_host_is_clean()


def test_what_would_seem_to_work_is_refused(rig, compiled):
    output = rig.output("sh", "-ec", 'cd $V; echo text >file; "$0"', compiled("refused.c"))
    assert output.split() == ["EOPNOTSUPP", "EOPNOTSUPP", "ENOSYS", "ENOSYS", "-1", "0", "1"]


def test_tmpfile_follows_tmpdir_into_the_volume(rig):
    script = """if True:
        import ctypes, os
        os.environ["TMPDIR"] = os.environ["V"]
        libc = ctypes.CDLL(None)
        libc.tmpfile.restype = ctypes.c_void_p
        found = os.fstat(libc.fileno(ctypes.c_void_p(libc.tmpfile())))
        print(found.st_dev == os.stat(os.environ["V"]).st_dev, found.st_nlink)
    """
    assert rig.output(sys.executable, "-c", script) == "True 0\n"


def test_the_marker_goes_to_no_file_even_for_a_moment(rig, tmp_path_factory):
    """A search afterwards would miss a temporary file, so every system call is looked at."""
    trace = tmp_path_factory.mktemp("trace") / "trace"
    script = """
        cd $V; echo "$MARKER" >"$MARKER"; cp "$MARKER" copy; sort -o sorted copy; sed -i p copy
        tar -cf all.tar "$MARKER"; echo "create table t as select '$MARKER'" | sqlite3 db
        git init -q .; git add .
    """
    tracer = ["strace", "-f", "-y", "-s", "65536", "-e", "trace=%file,%desc,%network", "-o", trace]
    done = rig.execute([*tracer, *rig.command("sh", "-ec", script)])
    assert (done.returncode, done.stderr) == (0, "")
    lines = [line for line in trace.read_text().splitlines() if rig.marker in line]
    harmless = r"\d+ +((<\.\.\. )?(read|recvfrom)\b|execve\(|\w+\(\d+<(socket|pipe):)"
    assert any("sendmsg(" in line for line in lines)
    assert [line for line in lines if not re.match(harmless, line)] == []


def test_the_search_finds_a_marker_in_a_name_a_link_or_a_file(rig):
    planted = [rig.base / rig.marker, rig.base / "link", rig.base / "tmp" / "file"]
    planted[0].touch()
    planted[1].symlink_to(rig.marker)
    planted[2].write_bytes(bytes((1 << 22) - 5) + rig.marker.encode())
    assert sorted(find_marker(rig.marker.encode(), [rig.base])) == sorted(planted)
