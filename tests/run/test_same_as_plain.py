"""A program prints the same on the volume as on a plain directory at the same path."""

import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).with_name("scripts")


@pytest.mark.parametrize("shell", ["bash", "dash"])
def test_shell(rig, shell):
    rig.same_as_plain(shell, SCRIPTS / "redirection.sh")


def test_everyday_tools(rig):
    rig.same_as_plain("bash", SCRIPTS / "tools.sh")


@pytest.mark.parametrize("script", ["calls.py", "locks.py", "mappings.py"])
def test_python(rig, script):
    rig.same_as_plain(sys.executable, "-P", SCRIPTS / script)


@pytest.mark.parametrize("flags", ["-O0", "-O2 -D_FORTIFY_SOURCE=2 -D_FILE_OFFSET_BITS=64"])
def test_libc(rig, compiled, flags):
    rig.same_as_plain(compiled("libc.c", *flags.split()))


def test_calls_through_syscall(rig, compiled):
    rig.same_as_plain(compiled("syscalls.c"))


def test_cpp_streams(rig, compiled):
    script = 'echo "$MARKER" >in; "$0" <in >out; cat out'
    rig.same_as_plain("sh", "-c", script, compiled("streams.cc"))


def test_libraries(rig):
    rig.same_as_plain("bash", SCRIPTS / "libraries.sh")


def test_a_library_with_as_much_thread_local_storage_as_jemalloc(rig):
    script = """
        echo '__thread char room[3000]; int first(void) { return room[0]; }' |
            cc -shared -fPIC -ftls-model=initial-exec -xc - -o big.so
        LD_PRELOAD=./big.so /bin/echo loaded; env -i LD_PRELOAD=./big.so /bin/echo again
    """
    rig.same_as_plain("sh", "-ec", script)


def test_many_libraries_with_thread_local_storage(rig):
    script = """
        echo '__thread int count; int next(void) { return ++count; }' |
            cc -shared -fPIC -xc - -o library
        for number in $(seq 60); do cp library $number.so; done
        LD_PRELOAD=$(seq -s : -f ./%g.so 20) "$PYTHON" -c "$0"
    """
    loading = "import ctypes; print([ctypes.CDLL(f'./{n}.so').next() for n in range(1, 61)])"
    rig.same_as_plain("sh", "-ec", script, loading)


def test_lmdb_with_two_writers(rig):
    script = """
        load() { seq -f "$1 $MARKER %g" 2000 | mdb_load -T db; }
        mkdir db; echo "a\nb" | mdb_load -T db
        load first & load second; wait $!
        mdb_dump -p db | grep -c "$MARKER"
    """
    rig.same_as_plain("sh", "-ec", script)


def test_building_a_program(rig):
    script = """
        mkdir scratch; export TMPDIR=$V/scratch
        echo "int puts(const char *); int main() { return puts(\\"$MARKER\\") < 0; }" >hello.c
        make hello && make hello && ./hello
    """
    rig.same_as_plain("sh", "-ec", script)
