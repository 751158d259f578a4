"""Prints what many calls give. Run in an empty directory."""

import ctypes
import errno
import fcntl
import mmap
import os
import select
import signal
import socket
import struct
import subprocess
import threading

MARKER = os.environ["MARKER"].encode()


def show(function, *arguments, **options):
    try:
        result = function(*arguments, **options)
    except OSError as error:
        result = errno.errorcode[error.errno]
    print(function.__name__, result)


def descriptors():
    fd = os.open("file", os.O_RDWR | os.O_CREAT, 0o600)
    print(fd, os.dup(fd), os.get_inheritable(fd), os.isatty(fd))
    show(os.writev, fd, [MARKER, b"", b"-" * 5000])
    show(os.pwritev, fd, [b"ab", b"cd"], 20)
    parts = [bytearray(19), bytearray(4)]
    show(os.preadv, fd, parts, 1)
    print(parts, os.lseek(fd + 1, 0, os.SEEK_CUR))
    fcntl.fcntl(fd, fcntl.F_SETFL, os.O_APPEND)
    print(fcntl.fcntl(fd + 1, fcntl.F_GETFL) & (os.O_APPEND | os.O_ACCMODE))
    show(os.posix_fallocate, fd, 0, 9000)
    print(os.fstat(fd).st_size, select.select([fd], [fd], [], 60))
    with select.epoll() as events:
        show(events.register, fd)
    left, right = socket.socketpair()
    socket.send_fds(left, [b"x"], [fd])
    show(os.pread, socket.recv_fds(right, 1, 1)[1][0], 30, 0)
    show(os.sendfile, left.fileno(), fd, 2, 10)
    print(right.recv(20))
    os.unlink("file")
    print(os.fstat(fd).st_nlink, os.pread(fd, 4, 0))
    left.close()
    right.close()
    os.closerange(3, 4096)  # and with them the library's own connection
    show(os.listdir)


def extensions():
    libc = ctypes.CDLL(None, use_errno=True)
    os.mkdir("inheriting")
    entries = (1, 7, 0), (2, 6, os.geteuid()), (4, 5, 0), (16, 6, 0), (32, 4, 0)
    acl = b"\2\0\0\0" + b"".join(struct.pack("<HHI", *entry) for entry in entries)
    show(os.setxattr, "inheriting", "system.posix_acl_default", acl)
    for flags in os.O_EXCL, 0:
        fd = os.open("inheriting", os.O_TMPFILE | os.O_RDWR | flags, 0o666)
        os.write(fd, b"x" * 20_000)
        print(oct(os.fstat(fd).st_mode), os.fstat(fd).st_nlink, os.listdir("inheriting"))
        show(os.getxattr, fd, "system.posix_acl_access")
        print(libc.linkat(-100, b"/proc/self/fd/%d" % fd, -100, b"inheriting/named", 0x400))
        with mmap.mmap(fd, 0) as mapped:
            mapped[4990:5010] = b"y" * 20
            print(libc.fallocate(fd, 3, ctypes.c_long(5000), ctypes.c_long(9000)))
            print(mapped[:].count(0), mapped[4988:5002], os.pread(fd, 20_000, 0) == mapped[:])
        os.close(fd)
    print(os.stat("inheriting/named").st_size)


def large():
    data = bytes(range(256)) * 40_000
    with open("large", "wb", buffering=0) as file:
        show(file.write, data)
    with open("large", "rb", buffering=0) as file, open("copy", "wb") as copy:
        print(file.read(len(data) + 1) == data)
        show(os.copy_file_range, file.fileno(), copy.fileno(), 1000, 7, 3)
        for access in (mmap.ACCESS_READ, mmap.ACCESS_COPY):
            with mmap.mmap(file.fileno(), 5000, access=access, offset=4096) as mapped:
                print(mapped[:] == data[4096:9096])
        show(mmap.mmap, file.fileno(), 0)
    print(os.stat("copy").st_size)


def directories():
    os.mkdir("wide")
    wide = os.open("wide", os.O_RDONLY)
    for number in range(400):
        os.close(os.open(f"{number:0100}", os.O_CREAT, dir_fd=wide))
    print(len(os.listdir(wide)), len(os.listdir(wide)))
    for entry in os.scandir("wide"):
        os.unlink(entry.name, dir_fd=wide)
    show(os.symlink, "target", "link", dir_fd=wide)
    show(os.rename, "link", "moved", src_dir_fd=wide)
    show(os.readlink, "moved")
    show(os.utime, "moved", ns=(-1, 2), follow_symlinks=False)
    print(os.lstat("moved").st_atime_ns, os.lstat("moved").st_mtime_ns)
    for path in ("", "large/", "moved/", "absent/x", "x" * 256, "y/" * 2048):
        show(os.stat, path)
        show(os.rmdir, path)
    show(os.chdir, "large")
    home = os.getcwd()
    os.fchdir(wide)
    print(os.getcwd(), subprocess.check_output("/bin/pwd", cwd=".."))
    os.rmdir("../wide")
    show(os.getcwd)
    show(os.mkdir, "orphan")
    os.chdir(home)
    show(os.setxattr, "large", "user.note", MARKER)
    show(os.getxattr, "large", "user.note")
    show(os.listxattr, "large")
    show(os.removexattr, "large", "user.note")
    show(os.getxattr, "large", "user.note")


def spawning():
    flags = os.O_WRONLY | os.O_CREAT
    actions = [(os.POSIX_SPAWN_OPEN, 7, "spawned", flags, 0o600), (os.POSIX_SPAWN_DUP2, 7, 1)]
    os.waitpid(os.posix_spawnp("echo", ["echo", MARKER], {}, file_actions=actions), 0)
    show(os.posix_spawnp, "absent", ["absent"], {}, file_actions=actions)
    show(os.posix_spawn, "./spawned", ["spawned"], {})
    subprocess.run(["touch", "masked"], umask=0o077, check=True)
    os.mkdir("unmasked")
    print(os.stat("masked").st_mode, os.stat("unmasked").st_mode)
    os.environ.clear()
    os.system("cat spawned >copied")
    with open("copied") as file:
        print(file.read())


def threads_and_signals():
    log = os.open("log", os.O_WRONLY | os.O_CREAT | os.O_APPEND)

    def work(number):
        for _ in range(50):
            with open(f"own{number}", "ab") as own:
                own.write(b"%d" % number)
            os.write(log, b"%d\n" % number)

    signal.signal(signal.SIGALRM, lambda *_: None)
    signal.setitimer(signal.ITIMER_REAL, 0.001, 0.001)
    threads = [threading.Thread(target=work, args=(number,)) for number in range(1, 6)]
    for thread in threads:
        thread.start()
    work(0)
    for thread in threads:
        thread.join()
    signal.setitimer(signal.ITIMER_REAL, 0)
    print([os.stat(f"own{number}").st_size for number in range(6)], os.fstat(log).st_size)


for part in (descriptors, extensions, large, directories, spawning, threads_and_signals):
    part()
