"""Where parallel tasks run: on an executor, on threads, or one after the other on this thread."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from .budget import Budget, Work
from .deadline import Deadline
from .lp_thread import on_own_thread

logger = logging.getLogger(__name__)

Job = TypeVar("Job")
Result = TypeVar("Result")
# The time that a task gets, past the deadline, to hand in what it has.
_GRACE_SECONDS = 0.3
# Waiting in short slices notices a deadline that was stopped.
_POLL_SECONDS = 0.02


class Pool:
    """Runs `size` tasks at a time. On an executor, any task may be refused, fail or come late.

    In each method, `what` names the task in the warning of its loss.
    """

    def __init__(self, size: int, executor: Executor | None) -> None:
        self.size, self.executor = size, executor
        self._threads: ThreadPoolExecutor | None = None

    @property
    def is_parallel(self) -> bool:
        return self.size > 1 or self.executor is not None

    def map(
        self,
        function: Callable[[Job, Budget], Result],
        jobs: Sequence[Job],
        budget: Budget,
        what: str,
    ) -> list[Result | None]:
        """Call the function on each job, with an equal share of the budget. None marks a loss."""
        is_here = self.executor is None and (self.size == 1 or len(jobs) == 1)
        shares = [budget.share(1 / len(jobs), is_here) for _ in jobs]
        outcomes: list[Any]
        if is_here:
            outcomes = [_with_work(function, *pair) for pair in zip(jobs, shares)]
        elif self.executor is None:
            outcomes = list(self._own_threads.map(_with_work, [function] * len(jobs), jobs, shares))
        else:
            futures = [self.submit(_remotely, function, *pair) for pair in zip(jobs, shares)]
            outcomes = self.collect(futures, budget.deadline, what)
        for _, work in filter(None, outcomes):
            budget.work.add(work)
            budget.deadline.spend(0.0 if is_here else work.ticks / self.size)
        return [outcome and outcome[0] for outcome in outcomes]

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """An executor that refuses a task is given up, and the task is done with no result."""
        if self.executor is None:
            return self._own_threads.submit(function, *arguments)
        try:
            return self.executor.submit(function, *arguments)
        except Exception as error:
            logger.warning("The executor takes no more tasks (%r); going on without it", error)
            self.size, self.executor = 1, None
        refused: Future[Any] = Future()
        refused.set_result(None)
        return refused

    def collect(self, futures: Sequence[Future[Any]], deadline: Deadline, what: str) -> list[Any]:
        """The results in the order of the tasks, with None for each that was lost or is late."""
        try:
            while not deadline.passed and not all(future.done() for future in futures):
                wait(futures, _POLL_SECONDS)
                deadline.spend(0.0)
            wait([future for future in futures if not future.cancel()], _GRACE_SECONDS)
        finally:
            late = [future.cancel() or not future.done() for future in futures]
        errors = [is_late or future.exception() for future, is_late in zip(futures, late)]
        for error in errors:
            if isinstance(error, BaseException):
                logger.warning("%s was lost (%r); going on without it", what, error)
        return [None if error else future.result() for future, error in zip(futures, errors)]

    def close(self) -> None:
        """End the threads. A later task starts them again."""
        if self._threads:
            self._threads.shutdown(cancel_futures=True)
            self._threads = None

    @property
    def _own_threads(self) -> ThreadPoolExecutor:
        self._threads = self._threads or ThreadPoolExecutor(self.size)
        return self._threads


def _with_work(
    function: Callable[[Job, Budget], Result], job: Job, budget: Budget
) -> tuple[Result, Work]:
    with np.errstate(all="ignore"):
        return function(job, budget), budget.work


def _remotely(
    function: Callable[[Job, Budget], Result], job: Job, budget: Budget
) -> tuple[Result, Work]:
    return on_own_thread(lambda: _with_work(function, job, budget), budget.deadline)
