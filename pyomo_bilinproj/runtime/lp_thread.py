"""Run LPs on a thread of their own, which ends with them.

HiGHS keeps a scheduler for each thread that has called it, and refuses a later call from that
thread with a different value of its option `threads`. So this package never calls HiGHS from a
thread that belongs to the user or to the user's executor.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from .deadline import Deadline

Result = TypeVar("Result")
# On Windows a wait without a timeout does not notice Ctrl-C.
_POLL_SECONDS = 0.02


def on_own_thread(work: Callable[[], Result], deadline: Deadline) -> Result:
    """Return `work()`, run on a new thread. After Ctrl-C, raise once the work has ended."""
    result, is_interrupted = run_until_interrupted(work, deadline)
    if is_interrupted:
        raise KeyboardInterrupt
    return result


def run_until_interrupted(
    work: Callable[[], Result], deadline: Deadline, supervise: Callable[[], object] = bool
) -> tuple[Result, bool]:
    """Run `work` on a new thread, and return its result and whether Ctrl-C was pressed.

    Ctrl-C stops `deadline`, so the work ends as it would at a time limit and still has a result.
    While the work runs, this thread calls `supervise` now and then.
    """

    def quietly() -> Result:
        with np.errstate(all="ignore"):
            return work()

    is_interrupted = False
    with ThreadPoolExecutor(1, "bilinproj") as thread:
        try:
            future = thread.submit(quietly)
            while not future.done():
                try:
                    if wait([future], _POLL_SECONDS).not_done:
                        supervise()
                except KeyboardInterrupt:
                    deadline.stop()
                    is_interrupted = True
        except BaseException:
            deadline.stop()
            raise
    return future.result(), is_interrupted
