"""Tasks on an executor, any of which may be refused, fail or come late."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, wait
from typing import Any

from .deadline import Deadline

logger = logging.getLogger(__name__)

# The time that a task gets, past the deadline, to hand in what it has.
_GRACE_SECONDS = 0.3
# Waiting in short slices notices a deadline that was stopped.
_POLL_SECONDS = 0.02


class Collector:
    """Submits and collects one kind of task. `what` names it in the warning of a loss."""

    def __init__(self, executor: Executor | None, what: str) -> None:
        self.executor, self._what = executor, what

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """An executor that refuses a task is given up, and the task is done with no result."""
        try:
            if self.executor is not None:
                return self.executor.submit(function, *arguments)
        except Exception as error:
            logger.warning("The executor takes no more tasks (%r); going on without it", error)
            self.executor = None
        refused: Future[Any] = Future()
        refused.set_result(None)
        return refused

    def collect(self, futures: Sequence[Future[Any]], deadline: Deadline) -> list[Any]:
        """The results in the order of the tasks, with None for each that was lost or is late."""
        try:
            while not deadline.passed and not all(future.done() for future in futures):
                wait(futures, _POLL_SECONDS)
            wait([future for future in futures if not future.cancel()], _GRACE_SECONDS)
        finally:
            late = [future.cancel() or not future.done() for future in futures]
        errors = [is_late or future.exception() for future, is_late in zip(futures, late)]
        for error in errors:
            if isinstance(error, BaseException):
                logger.warning("%s was lost (%r); going on without it", self._what, error)
        return [None if error else future.result() for future, error in zip(futures, errors)]
