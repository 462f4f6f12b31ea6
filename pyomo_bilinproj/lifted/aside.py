"""Run LPs on a thread of their own, which ends with them.

HiGHS keeps a scheduler for each thread that has called it, and refuses a later call from that
thread with another `threads`. So no thread of the user's, or of their executor, may call it for us.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from .deadline import Deadline

Result = TypeVar("Result")
# On Windows a wait without a timeout does not notice Ctrl-C.
_POLL_SECONDS = 0.2


def run_aside(work: Callable[[], Result], deadline: Deadline) -> Result:
    result, is_interrupted = run_until_interrupted(work, deadline)
    if is_interrupted:
        raise KeyboardInterrupt
    return result


def run_until_interrupted(work: Callable[[], Result], deadline: Deadline) -> tuple[Result, bool]:
    """Ctrl-C stops the deadline, so that the work ends as at a time limit; and is told of."""

    def quietly() -> Result:
        with np.errstate(all="ignore"):
            return work()

    is_interrupted = False
    with ThreadPoolExecutor(1, "bilinproj") as thread:
        try:
            future = thread.submit(quietly)
            while not future.done():
                try:
                    wait([future], _POLL_SECONDS)
                except KeyboardInterrupt:
                    deadline.stop()
                    is_interrupted = True
        except BaseException:
            deadline.stop()
            raise
    return future.result(), is_interrupted
