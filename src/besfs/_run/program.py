"""The program's life: its environment, its start, the signals meant for it, and its end."""

import ctypes
import os
import resource
import signal
import subprocess
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from .._variables import all_others

_FORWARDED = {
    signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2,
    signal.SIGALRM, signal.SIGWINCH, signal.SIGPWR, *range(signal.SIGRTMIN, signal.SIGRTMAX + 1),
}  # fmt: skip
_FROM_TERMINAL = {signal.SIGINT, signal.SIGQUIT, signal.SIGWINCH}
_SI_KERNEL = 0x80
_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36
_TUNABLE = "glibc.rtld.optional_static_tls=4096"  # as in preload/exec.c, which says why
_libc = ctypes.CDLL(None)


def _joined(*items: str | None) -> str:
    return ":".join(filter(None, items))


def environment(prefix: str, address: str, library: str) -> dict[str, str]:
    """Ours, less every BESFS_ variable, and with what the preloaded library needs."""
    variables = all_others()
    with suppress(OSError):  # Python sets this for itself in the C locale.
        if b"\0LC_CTYPE=" not in b"\0" + Path("/proc/self/environ").read_bytes():
            variables.pop("LC_CTYPE", None)
    return variables | {
        "BESFS_RUN_PREFIX": prefix,
        "BESFS_RUN_SOCKET": address,
        "BESFS_RUN_LIBRARY": library,
        "LD_PRELOAD": _joined(variables.get("LD_PRELOAD"), library),
        "LD_AUDIT": _joined(variables.get("LD_AUDIT"), library),
        "GLIBC_TUNABLES": _joined(_TUNABLE, variables.get("GLIBC_TUNABLES")),
    }


def die_of(number: int) -> NoReturn:
    """Ends this process by a signal, from any thread."""
    _libc.signal(number, None)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {number})
    signal.raise_signal(number)
    os._exit(128 + number)


def _prctl(option: int, value: int) -> bool:
    return not _libc.prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))


def _parents() -> dict[int, int]:
    """The parent of each process that is still running."""
    found = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, ValueError):
            state, parent = path.read_bytes().rpartition(b")")[2].split()[:2]
            if state != b"Z":
                found[int(path.parent.name)] = int(parent)
    return found


def _can_follow_descendants() -> bool:
    """Makes orphans our children, where an alarm can find them. A library OS may not have that."""
    if not _prctl(_PR_SET_CHILD_SUBREAPER, 1):
        return False
    shown = _parents()
    return os.getpid() in shown and (len(shown) > 1 or os.getpid() == 1)


def _children() -> set[int]:
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return set()
    return {pid for pid, parent in _parents().items() if parent == os.getpid()}


class Program:
    """Make it before any other thread starts, so that each has the signals blocked."""

    def __init__(self) -> None:
        # A core dump would put the key, or the program's plaintext, on the host.
        resource.setrlimit(resource.RLIMIT_CORE, (0, resource.getrlimit(resource.RLIMIT_CORE)[1]))
        self.status: int | None = None  # as subprocess gives it: negative for a signal
        self.ended, self._announce_end = os.pipe()
        self._pid: int | None = None
        self._lock = threading.Lock()  # A pid is not signalled once it has been reaped.
        self._strangers = _children()  # left by a shell that made way for us with exec
        self.can_be_followed = _can_follow_descendants()
        self._ignored = {n for n in _FORWARDED if signal.getsignal(n) == signal.SIG_IGN}
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        self._mask = signal.pthread_sigmask(signal.SIG_BLOCK, {*_FORWARDED, signal.SIGCHLD})
        threading.Thread(target=self._hear_signals, name="besfs-signals", daemon=True).start()

    def start(self, command: Sequence[str], variables: dict[str, str]) -> None:
        with self._lock:
            child = subprocess.Popen(
                command, env=variables, close_fds=False, preexec_fn=self._prepare_child
            )
            child.returncode = 0  # It is reaped here, with the orphans.
            self._pid = child.pid
        # Each of its processes, and each file that one has mapped, takes our descriptors.
        with suppress(OSError, ValueError):
            most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

    def _prepare_child(self) -> None:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # the one signal that cannot be forwarded
        for number in _FORWARDED - self._ignored:
            signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, self._mask)

    def kill(self, tethered: Iterable[int]) -> None:
        """Ends all its processes, parents first, so that none acts on another's death."""
        with self._lock:
            if self._pid is None:
                return
            if self.status is None:
                with suppress(OSError):
                    os.kill(self._pid, signal.SIGKILL)
            for pid in tethered:
                with suppress(ProcessLookupError, PermissionError):  # It has ended, or will itself.
                    os.kill(pid, signal.SIGKILL)
            doomed: set[int] = set()
            while found := [pid for pid in self._descendants() if pid not in doomed]:
                doomed.update(found)
                for pid in found:
                    with suppress(OSError):
                        os.kill(pid, signal.SIGKILL)

    def _descendants(self) -> list[int]:
        children: dict[int, list[int]] = {}
        for pid, parent in _parents().items():
            if pid not in self._strangers:
                children.setdefault(parent, []).append(pid)
        found = [os.getpid()]
        for pid in found:
            found += children.pop(pid, [])
        return found[1:]

    def _hear_signals(self) -> None:
        while True:
            info = signal.sigwaitinfo({*_FORWARDED, signal.SIGCHLD})
            number = info.si_signo
            with self._lock:
                if number == signal.SIGCHLD:
                    self._reap()
                elif self._pid is None:
                    if number not in (*self._ignored, signal.SIGWINCH):
                        die_of(number)  # The volume is still opening, and nothing is lost.
                elif self.status is None and not self._has_had(info, self._pid):
                    with suppress(OSError):
                        os.kill(self._pid, number)

    def _has_had(self, info: signal.struct_siginfo, pid: int) -> bool:
        """A terminal signals the whole group. And what the program sends is not sent back."""
        from_terminal = info.si_code == _SI_KERNEL and info.si_signo in _FROM_TERMINAL
        return info.si_pid == pid or (from_terminal and os.getpgid(pid) == os.getpgrp())

    def _reap(self) -> None:
        with suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                self._strangers.discard(ended[0])
                if ended[0] == self._pid and self.status is None:
                    self.status = os.waitstatus_to_exitcode(ended[1])
                    os.write(self._announce_end, b"\0")
