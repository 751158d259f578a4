"""Prints what shared mappings show. Run in an empty directory."""

import ctypes
import hashlib
import mmap
import os
import random
import subprocess
import sys

import numpy

MARKER = os.environ["MARKER"].encode()
PAGE = mmap.PAGESIZE
libc = ctypes.CDLL(None)
libc.mmap.restype = libc.mremap.restype = ctypes.c_void_p


def created(name, size, flags=0):
    fd = os.open(name, os.O_RDWR | os.O_CREAT | flags)
    os.ftruncate(fd, size)
    return fd


def any_order_of_calls():
    """Each step is checked against a byte array."""
    choose, most = random.Random(15), 600_000
    fd, model = created("random", most), bytearray(most)
    appending = os.open("random", os.O_WRONLY | os.O_APPEND)
    view = mmap.mmap(os.open("random", os.O_RDONLY), most, prot=mmap.PROT_READ)
    stores = mmap.mmap(fd, most)
    for _ in range(1500):
        start = choose.randrange(most - 10_000)
        data = choose.choice([choose.randbytes, bytes])(choose.randrange(1, 10_000))
        end, step = start + len(data), choose.randrange(12)
        if step < 4 and end <= len(model):
            stores[start:end] = model[start:end] = data
        elif step == 4:
            os.pwrite(fd, data, start)
            model[len(model) :] = bytes(max(0, start - len(model)))
            model[start:end] = data
        elif step == 5:
            os.write(appending, data)
            model += data
        elif step == 6:
            os.truncate(choose.choice([fd, "random"]), start)
            model = model[:start].ljust(start, b"\0")
        elif step == 7:
            os.utime(fd)
        elif step == 8:
            os.lseek(fd, start, os.SEEK_SET)
            assert os.read(fd, len(data)) == model[start:end]
        elif step == 9 and len(model) >= most // 2:
            stores.close()
            os.fstat(fd)
            os.posix_fallocate(fd, 0, most)
            model = model.ljust(most, b"\0")
            stores = mmap.mmap(fd, most)
        elif step == 10 and start < most // 10:
            os.close(os.open("random", os.O_WRONLY | os.O_TRUNC))
            model.clear()
        assert view[: min(most, len(model))] == model[:most]
    assert os.pread(fd, 2 * most, 0) == model
    print(hashlib.sha256(model).hexdigest())


def other_processes():
    shared = mmap.mmap(created("shared", PAGE), PAGE)
    if os.fork() == 0:
        shared[:5] = b"child"
        os._exit(0)
    os.wait()
    other = "import mmap, os; m = mmap.mmap(os.open('shared', 2), 0); m[5:10] = m[:5].upper()"
    subprocess.run([sys.executable, "-c", other], check=True)
    os.unlink("shared")
    print(shared[:10])


def with_no_descriptor():
    fd = created("grown", 3 * PAGE, os.O_APPEND)
    os.write(fd, b"far")
    address = libc.mmap(None, PAGE, mmap.PROT_READ, mmap.MAP_SHARED, fd, 0)
    os.close(fd)
    address = libc.mremap(ctypes.c_void_p(address), PAGE, 4 * PAGE, 1)
    libc.mprotect(ctypes.c_void_p(address), 4 * PAGE, mmap.PROT_READ | mmap.PROT_WRITE)
    ctypes.memmove(address + PAGE, MARKER, len(MARKER))
    print(ctypes.string_at(address + 3 * PAGE, 3))
    fd = os.open("grown", os.O_RDONLY)
    address = libc.mmap(None, PAGE, mmap.PROT_READ, mmap.MAP_SHARED, fd, 0)
    print(libc.mprotect(ctypes.c_void_p(address), PAGE, mmap.PROT_WRITE))
    os.fsync(fd)
    print(os.fstat(fd).st_size, os.pread(fd, len(MARKER), PAGE))


def holes_and_times():
    fd = created("sparse", 1 << 40)
    with mmap.mmap(fd, 0) as sparse:
        sparse[1 << 39] = 1
        print(os.fstat(fd).st_blocks > 0, 0 < os.lseek(fd, 0, os.SEEK_DATA) <= 1 << 39)
        sparse[0] = 1
    os.utime(fd, (1, 2))
    os.fsync(fd)
    print(os.fstat(fd).st_mtime)
    with mmap.mmap(fd, PAGE) as again:
        again[0] = 2
    print(os.fstat(fd).st_mtime > 2)
    os.unlink("sparse")


def private():
    fd = created("private", 2 * PAGE)
    os.pwrite(fd, b"file", 0)
    own = mmap.mmap(fd, 0, access=mmap.ACCESS_COPY)
    own[:4] = b"mine"
    os.pwrite(fd, b"late", PAGE)
    print(own[:4], own[PAGE : PAGE + 4], os.pread(fd, 4, 0))
    own.madvise(mmap.MADV_DONTNEED)
    os.ftruncate(fd, 1 << 30)
    print(own[:4], mmap.mmap(fd, 4, access=mmap.ACCESS_COPY, offset=PAGE)[:])


def arrays():
    numpy.memmap("array", "i8", "w+", shape=100_000)[:] = range(100_000)
    print(numpy.fromfile("array", "i8").sum(), numpy.memmap("array", "i8", "r")[-1])


any_order_of_calls()
other_processes()
with_no_descriptor()
holes_and_times()
private()
arrays()
