"""Searches from other starts, as tasks on an executor."""

from __future__ import annotations

import logging
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from ..lifted.deadline import Deadline
from ..numerics import Floats
from ..tightening.task import Task

logger = logging.getLogger(__name__)

# The time that a task gets, past the deadline, to hand in its point.
_GRACE_SECONDS, _POLL_SECONDS = 0.2, 0.02


class RemoteSearches:
    """One task for each worker but the one that stands for this process, each with its own seed.

    Results are taken in the order of their seeds and only when all have come, so they do not
    depend on timing.
    """

    def __init__(self, task: Task) -> None:
        self._executor, self._count, self._seed = task.executor, task.workers - 1, 0
        self._futures: list[Future[Floats | None]] = []

    @property
    def is_idle(self) -> bool:
        return self._executor is not None and self._count > 0 and not self._futures

    def start(self, search: Callable[..., Floats | None], *arguments: Any) -> None:
        """Submit `search(seed, *arguments)`."""
        assert self._executor
        try:
            for _ in range(self._count):
                self._seed += 1
                self._futures.append(self._executor.submit(search, self._seed, *arguments))
        except Exception as error:
            logger.warning("The executor takes no more searches (%r); going on without it", error)
            self._executor = None

    def collect(self, deadline: Deadline, is_needed: bool) -> list[Floats]:
        """The tasks' best points, which nobody has checked on the user's constraints yet."""
        futures, self._futures = self._futures, []
        while futures and is_needed and not deadline.passed:
            if not wait(futures, _POLL_SECONDS).not_done:
                break
        done = wait(futures, _GRACE_SECONDS * is_needed).done
        found = []
        for future in futures:
            if future not in done or future.cancelled():
                future.cancel()
            elif future.exception() is not None:
                logger.warning("A search was lost (%r)", future.exception())
            elif (point := future.result()) is not None:
                found.append(point)
        return found
