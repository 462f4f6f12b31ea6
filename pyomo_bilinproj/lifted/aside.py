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
    """On Ctrl-C the deadline is stopped, and the interrupt goes on once the work has ended."""

    def quietly() -> Result:
        with np.errstate(all="ignore"):
            return work()

    with ThreadPoolExecutor(1, "bilinproj") as thread:
        try:
            future = thread.submit(quietly)
            while not future.done():
                wait([future], _POLL_SECONDS)
        except BaseException:
            deadline.stop()
            raise
    return future.result()
