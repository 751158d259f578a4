"""Prints how locks behave between processes. Run in an empty directory."""

import errno
import fcntl
import os
import random
import signal
import struct
import subprocess
import sys
from fcntl import F_GETLK, F_OFD_SETLK, F_RDLCK, F_SETLK, F_SETLKW, F_UNLCK, F_WRLCK
from functools import partial

FLOCK = struct.Struct("hhqqi4x")


def lock(fd, command, mode, start=0, length=0):
    try:
        return FLOCK.unpack(fcntl.fcntl(fd, command, FLOCK.pack(mode, 0, start, length, 0)))[:4]
    except OSError as error:
        return errno.errorcode[error.errno]


def whole(fd, operation):
    try:
        return fcntl.flock(fd, operation)
    except OSError as error:
        return errno.errorcode[error.errno]


def opened(flags=os.O_RDWR):
    return os.open("file", flags | os.O_CREAT)


class Other:
    """A process that evaluates what it is told to."""

    def __init__(self):
        orders, self.orders = os.pipe()
        answers, writer = os.pipe()
        self.pid = os.fork()
        if self.pid == 0:
            for line in open(orders):
                os.write(writer, b"%a\n" % (eval(line),))
        self.answers = open(answers)

    def tell(self, order):
        os.write(self.orders, f"{order}\n".encode())

    def hear(self):
        return self.answers.readline().strip()

    def ask(self, order):
        self.tell(order)
        return self.hear()

    def kill(self):
        os.kill(self.pid, signal.SIGKILL)
        os.waitpid(self.pid, 0)


def interrupt(*_):
    raise InterruptedError(errno.EINTR, "")


fd = opened()
other = Other()
chance = random.Random(2020)
for _ in range(400):
    command, mode = chance.choice([F_SETLK, F_SETLK, F_GETLK]), chance.choice([F_RDLCK, F_WRLCK])
    mode = F_UNLCK if command == F_SETLK and chance.random() < 0.4 else mode
    arguments = fd, command, mode, chance.randrange(30), chance.randrange(-4, 9)
    print(lock(*arguments) if chance.random() < 0.5 else other.ask(f"lock{arguments}"))

print("closing any descriptor lets go", other.ask("os.close(opened())"), lock(fd, F_SETLK, F_WRLCK))
print("a mode needs its access", lock(opened(os.O_RDONLY), F_SETLK, F_WRLCK))
other.tell("lock(fd, F_SETLKW, F_WRLCK, 0, 1)")
lock(fd, F_SETLK, F_UNLCK, 0, 1)
print("the wait ends", other.hear())

signal.signal(signal.SIGALRM, interrupt)
signal.setitimer(signal.ITIMER_REAL, 0.2, 0.2)
try:
    outcome = lock(fd, F_SETLKW, F_WRLCK, 0, 1)
except InterruptedError:
    outcome = "EINTR"
signal.setitimer(signal.ITIMER_REAL, 0)
print("a signal interrupts it", outcome)

# Whichever of the two waits second is refused, and lets go.
other.tell("(lock(fd, F_SETLKW, F_WRLCK, 1, 1), lock(fd, F_SETLK, F_UNLCK))")
ours = lock(fd, F_SETLKW, F_WRLCK, 0, 1), lock(fd, F_SETLK, F_UNLCK)
print("deadlocks", f"{ours} {other.hear()}".count("EDEADL"))

print(other.ask("lock(fd, F_SETLK, F_WRLCK)"), lock(fd, F_SETLK, F_RDLCK))
other.kill()
print("death lets go", lock(fd, F_SETLK, F_RDLCK), lock(fd, F_SETLK, F_UNLCK))

first, second = opened(), opened()
copy = os.dup(first)
print(lock(first, F_OFD_SETLK, F_WRLCK), whole(first, fcntl.LOCK_EX))
for closed in (first, copy):
    os.close(closed)
    print(lock(second, F_OFD_SETLK, F_RDLCK), whole(second, fcntl.LOCK_SH | fcntl.LOCK_NB))

# A lock outlasts an exec, and the new program's first closes must still let go of it.
HEIR = """
import os, sys
os.close(os.open(".", os.O_RDONLY))
os.close(os.open("kept", os.O_RDONLY))
print(flush=True)
sys.stdin.read()
"""
os.set_inheritable(kept := os.open("kept", os.O_RDWR | os.O_CREAT), True)
locking = partial(lock, kept, F_SETLK, F_WRLCK)
pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "close_fds": False}
with subprocess.Popen([sys.executable, "-c", HEIR], preexec_fn=locking, **pipes) as heir:
    heir.stdout.readline()
    print("after an exec", locking())
