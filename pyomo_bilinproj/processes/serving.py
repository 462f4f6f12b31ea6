"""The child's side: run a job, and end as soon as the parent does."""

from __future__ import annotations

import ctypes
import io
import logging
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from pyomo.common import dependencies, tee
from pyomo.common.tempfiles import TempfileManager

from .channel import Channel
from .windows import end_programs_with_this_process

# It parts a new interpreter's messages from what that has printed while it started.
GREETING = b"\0bilinproj\0"
_PR_SET_PDEATHSIG = 1
_WATCH_SECONDS = 0.2


def main() -> None:
    """A new interpreter talks over its standard streams, so prints go to the error stream."""
    reading, writing = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    os.write(writing, GREETING)
    end_programs_with_this_process()
    serve(
        lambda channel: channel.receive(None)(channel),
        reading,
        writing,
        int(sys.argv[1]),
        sys.argv[2],
    )


def serve(
    job: Callable[[Channel], None], reading: int, writing: int, parent: int, folder: str
) -> NoReturn:
    """Run the job, with all temporary files in the folder."""

    def leave() -> NoReturn:
        shutil.rmtree(folder, ignore_errors=True)
        if os.name == "posix" and os.getpgrp() == os.getpid():
            os.killpg(0, signal.SIGKILL)
        os._exit(0)

    def watch() -> None:
        # Another child may hold the parent's end of the pipe open.
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        leave()

    if os.name == "posix":
        # In a group of its own it gets no Ctrl-C, and one signal reaches all that it starts.
        os.setpgid(0, 0)
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
        threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":
        # If it is paused when the parent dies, it must wake up to notice.
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGCONT))
    tempfile.tempdir = TempfileManager.tempdir = folder
    _unshare_pyomos_lock()
    _renew_stream_locks()
    channel = Channel(reading, writing, leave)
    try:
        # The thread that forked may hold a solver's workers, such as HiGHS's, which are gone here.
        thread = threading.Thread(target=job, args=(channel,))
        thread.start()
        thread.join()
    finally:
        with suppress(Exception):
            sys.stdout.flush()
        channel.close()
        channel.join(_WATCH_SECONDS)
        # The parent ends it, once it has read all.
        threading.Event().wait()
    leave()


def _renew_stream_locks() -> None:
    """A fork copies a buffer's lock as it is, and not the thread that would release it.

    Initialising the buffer again gives it a new lock, for all who refer to it, and drops the
    bytes that are the parent's to write.
    """
    loggers = [logging.root, *logging.root.manager.loggerDict.values()]
    handlers = [handler for logger in loggers for handler in getattr(logger, "handlers", ())]
    logs = [getattr(handler, "stream", None) for handler in handlers]
    for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__, *logs):
        # It may be closed or detached.
        with suppress(ValueError, OSError):
            buffer: Any = getattr(stream, "buffer", None)
            if type(buffer) in (io.BufferedWriter, io.BufferedRandom):
                buffer.__init__(buffer.raw)


def _unshare_pyomos_lock() -> None:
    """Forks share the lock of `capture_output`. Killed with it, a child would block its parent."""
    for owner, name in (
        (dependencies, "capture_output_lock"),
        (tee.capture_output, "startup_shutdown"),
    ):
        if hasattr(owner, name):
            setattr(owner, name, threading.Lock())
