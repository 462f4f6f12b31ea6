"""Run a long job in slices, so that several jobs can share one processor and lose no work.

A job runs on a thread of its own, but never at the same time as its caller. Whenever it charges
work to a budget, it may be paused there: between two LPs, or inside a callback of HiGHS. The next
slice goes on from that very place, so even HiGHS's MILP solver keeps its tree.

So no work may be charged while a lock is held that another job needs. Before Python 3.12 that
includes the body of a `functools.cached_property`, whose lock is shared by all instances.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .deadline import Deadline

# On Windows a wait without a timeout does not notice Ctrl-C.
_POLL_SECONDS = 0.02


class Slice(NamedTuple):
    """The budget of one step. It ends after so many ticks, or at this time of time.monotonic."""

    ticks: float
    until: float = math.inf


class Turn(Deadline):
    """The deadline of one worker's jobs. It counts their work, and pauses them after each slice."""

    def __init__(self, parent: Deadline) -> None:
        super().__init__(math.inf, parent)
        # The work and the time of all slices so far.
        self.ticks = self.seconds = self._paused_seconds = 0.0
        self._last_tick = self._until = math.inf
        self._thread: threading.Thread | None = None
        self._error: BaseException | None = None
        self._may_run, self._has_yielded = threading.Event(), threading.Event()
        self._is_done = True

    @property
    def is_paused(self) -> bool:
        """Whether a job has begun and not ended."""
        return self._thread is not None

    def clock(self) -> float:
        return time.monotonic() - self._paused_seconds

    def run(self, job: Callable[[], None], budget: Slice) -> None:
        """Go on with the paused job, or else begin this one. The job's exceptions are raised."""
        self._last_tick = self.ticks + budget.ticks
        self._until = budget.until
        started = time.monotonic()
        self._has_yielded.clear()
        self._may_run.set()
        if self._thread is None:
            # HiGHS must never be called from the user's thread; see `lp_thread`.
            self._thread = threading.Thread(target=self._work, args=[job], name="bilinproj")
            self._is_done = False
            self._thread.start()
        try:
            while not self._has_yielded.wait(_POLL_SECONDS):
                pass
        except BaseException:
            self._wind_up()
            raise
        self.seconds += time.monotonic() - started
        if self._is_done:
            self._collect()

    def end_job(self) -> None:
        """Let the present job run to its end as if the time were over."""
        if self._thread is not None:
            self._wind_up()
            self.renew(math.inf)
            self._collect()

    def _wind_up(self) -> None:
        self.stop()
        while self._thread and self._thread.is_alive():
            # A job that was left running would go on changing what the caller now reads.
            with suppress(KeyboardInterrupt):
                self._may_run.set()
                self._thread.join(_POLL_SECONDS)

    def would_pause(self, ticks: float) -> bool:
        is_over = self.ticks + ticks >= self._last_tick or time.monotonic() >= self._until
        return not self._is_done and (not self._may_run.is_set() or (is_over and not self.passed))

    def spend(self, ticks: float) -> None:
        self.ticks += ticks
        if not self.would_pause(0.0):
            return
        started = time.monotonic()
        is_first = self._may_run.is_set()
        if is_first:
            self._may_run.clear()
            self._has_yielded.set()
        self._may_run.wait()
        self._paused_seconds += is_first * (time.monotonic() - started)

    def end_slice(self) -> None:
        """Pause the job at the next charge of work."""
        self._last_tick = -math.inf

    def _work(self, job: Callable[[], None]) -> None:
        try:
            with np.errstate(all="ignore"):
                job()
        except BaseException as error:
            self._error = error
        self._is_done = True
        self._has_yielded.set()

    def _collect(self) -> None:
        assert self._thread
        if self._thread.ident is not None:
            self._thread.join()
        error = self._error
        self._thread = None
        self._error = None
        self._is_done = True
        if error is not None:
            raise error
