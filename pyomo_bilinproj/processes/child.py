"""The parent's side of a child process.

This does not use `multiprocessing`, which imports the user's script again and refuses to start from
a pool's worker. A child has a process group and a temporary folder of its own, and removes both
when its parent is gone. On Windows a job object ends it.

On Linux a child is a fork, which needs no copy of the model. It runs its job on a new thread, since
HiGHS's workers do not survive a fork. It takes its own lock for Pyomo's `capture_output`, since it
may be killed while it holds that.
"""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import suppress

from .channel import Channel, pickled_without_rules
from .quota import cpu_quota
from .serving import GREETING, serve

# Only Linux can fork safely. Elsewhere a child is a new interpreter, which takes a second or two.
CAN_FORK = sys.platform == "linux"
_SECONDS_TO_JOIN, _SECONDS_BETWEEN_TRIES = 0.5, 0.02
# On Windows a group of its own keeps Ctrl-C from the child.
_FLAGS = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
# The interpreter gets the parent's path before it imports this package.
_START = (
    f"import sys; sys.path[:] = sys.argv[3:]; import {serve.__module__}; {serve.__module__}.main()"
)


def cores() -> int:
    """How many cores this process may use, by its affinity and by a container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(filter(None, (count, cpu_quota())), default=1)


class Child:
    """Runs `job(channel)` in another process, which with all that it starts ends with this one.

    The user's script is not imported again, and the parent may be a daemonic worker of a pool,
    neither of which holds for multiprocessing. Without fork the job is pickled.
    """

    def __init__(self, job: Callable[[Channel], None], may_fork: bool = True) -> None:
        forks = CAN_FORK and may_fork
        data = b"" if forks else pickled_without_rules(job)
        # Its temporary files go here, so that killing it leaves none.
        self._folder = tempfile.mkdtemp(prefix="bilinproj-")
        self._interpreter: subprocess.Popen[bytes] | None = None
        (reading, its_writing), (its_reading, writing) = os.pipe(), os.pipe()
        try:
            if forks:
                self.pid = self._fork(job, its_reading, its_writing, (reading, writing))
            else:
                command = [sys.executable, "-c", _START, str(os.getpid()), self._folder, *sys.path]
                self._interpreter = subprocess.Popen(
                    command, stdin=its_reading, stdout=its_writing, creationflags=_FLAGS
                )
                self.pid = self._interpreter.pid
        except OSError:
            os.close(reading)
            os.close(writing)
            os.rmdir(self._folder)
            raise
        finally:
            os.close(its_reading)
            os.close(its_writing)
        self._is_closed = False
        self.channel = Channel(reading, writing, greeting=b"" if forks else GREETING)
        if data:
            self.channel.send_pickled(data)

    def pause(self) -> None:
        """Take the processor from it, wherever it is. This needs CAN_FORK."""
        self._signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._signal(signal.SIGCONT)

    def close(self) -> None:
        if self._is_closed:
            return
        if os.name == "posix":
            self._signal(signal.SIGKILL)
        self._is_closed = True
        if self._interpreter is None:
            with suppress(ChildProcessError):
                os.waitpid(self.pid, 0)
        else:
            self._interpreter.kill()
            self._interpreter.wait()
        self.channel.close()
        self.channel.join(_SECONDS_TO_JOIN)
        self._remove_folder()

    def _remove_folder(self) -> None:
        """Windows keeps a file until the programs that have it open are gone, a moment later."""
        until = time.monotonic() + _SECONDS_TO_JOIN
        shutil.rmtree(self._folder, ignore_errors=True)
        while os.path.exists(self._folder) and time.monotonic() < until:
            time.sleep(_SECONDS_BETWEEN_TRIES)
            shutil.rmtree(self._folder, ignore_errors=True)

    def _signal(self, number: int) -> None:
        if not self._is_closed:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, number)

    def _fork(
        self, job: Callable[[Channel], None], reading: int, writing: int, others: tuple[int, int]
    ) -> int:
        parent = os.getpid()
        for stream in (sys.stdout, sys.stderr):
            # It may be None, closed, full or a broken pipe.
            with suppress(Exception):
                stream.flush()
        with warnings.catch_warnings():
            # The child renews the locks that another thread may hold.
            warnings.simplefilter("ignore", DeprecationWarning)
            pid = os.fork()
        if not pid:
            try:
                for descriptor in others:
                    os.close(descriptor)
                serve(job, reading, writing, parent, self._folder)
            finally:
                os._exit(1)
        # The child does this too, but a signal to its group must not come before either.
        with suppress(OSError):
            os.setpgid(pid, pid)
        return pid
