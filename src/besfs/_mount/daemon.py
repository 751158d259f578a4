"""Going to the background.

A volume must not cross a fork, so the fork comes first. Until the mount is ready the
child speaks on the caller's standard error, and the parent waits to pass on its status.
"""

import os
import signal
import stat
import syslog
from collections.abc import Callable
from contextlib import suppress

_STDERR = 2


class Daemon:
    def __init__(self) -> None:
        self.detached = False
        self._ready = -1
        self._inherited: list[int] = []

    def start(self, run: Callable[[], int], fail: Callable[[BaseException], int]) -> int:
        """Calls `run` in a child. Gives 0 once that has detached, or else its exit status."""
        self._inherited = _open_descriptors()
        waiting, self._ready = os.pipe()
        child = os.fork()
        if child == 0:
            status = 1
            try:
                os.close(waiting)
                os.setsid()
                status = run()
            except Exception as error:
                status = fail(error)
            finally:
                os._exit(status)
        os.close(self._ready)
        try:
            if os.read(waiting, 1):
                return 0
        except BaseException:
            os.kill(child, signal.SIGTERM)
            raise
        finally:
            os.close(waiting)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status < 0:
            raise OSError(f"the mount's process was killed by signal {-status} as it started")
        return status

    def detach(self) -> None:
        """Lets go of all that the caller might wait for, and then lets the caller go."""
        os.chdir("/")
        syslog.openlog("besfs", syslog.LOG_PID, syslog.LOG_DAEMON)
        keeps_stderr = os.isatty(_STDERR) or stat.S_ISREG(os.fstat(_STDERR).st_mode)
        null = os.open(os.devnull, os.O_RDWR)
        for fd in self._inherited:
            if not (fd == _STDERR and keeps_stderr):
                os.dup2(null, fd, inheritable=fd <= _STDERR)
        os.close(null)
        self.detached = True
        os.write(self._ready, b"+")
        os.close(self._ready)

    def log(self, message: str, to_stderr: Callable[[str], None]) -> None:
        if self.detached:
            syslog.syslog(syslog.LOG_ERR, message.encode(errors="backslashreplace").decode())
        with suppress(OSError):  # The terminal may be long gone.
            to_stderr(message)


def _open_descriptors() -> list[int]:
    """Standard ones that are closed get filled, or a file of the store could land on them."""
    while (fd := os.open(os.devnull, os.O_RDWR)) <= _STDERR:
        pass
    os.close(fd)
    # The listing's own descriptor is in it, and closed by the time of the check.
    names = os.listdir("/proc/self/fd")
    return [int(name) for name in names if os.path.lexists(f"/proc/self/fd/{name}")]
