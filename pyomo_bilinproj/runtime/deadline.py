"""A time limit that threads share, and that keeps its meaning in another process."""

from __future__ import annotations

import math
import time
from typing import Any


class Deadline:
    """A moment on the clock of time.monotonic.

    One that has a parent passes at the latest `lead` seconds before its parent does.
    """

    def __init__(
        self, at: float = math.inf, parent: Deadline | None = None, lead: float = 0.0
    ) -> None:
        self._at, self._parent, self._lead = at, parent, lead

    @property
    def at(self) -> float:
        return self._at if self._parent is None else min(self._at, self._parent.at - self._lead)

    @property
    def seconds_left(self) -> float:
        return max(self.at - time.monotonic(), 0.0)

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self.at

    def within(self, seconds: float) -> Deadline:
        return Deadline(time.monotonic() + seconds, self)

    def earlier_by(self, seconds: float) -> Deadline:
        return Deadline(math.inf, self, seconds)

    def renew(self, seconds: float) -> None:
        """Pass that many seconds from now, or with the parent."""
        self._at = time.monotonic() + seconds

    def follow(self, parent: Deadline) -> None:
        """Take another parent. The deadlines that were derived from this one come along."""
        self._parent = parent

    def stop(self) -> None:
        self._at = -math.inf

    def shared(self) -> Deadline:
        """The same deadline for other threads, whose work must not pause anyone."""
        return _Shared(math.inf, self)

    # Each deadline within a worker's job leads up to that worker's `Turn`, which overrides these.

    def spend(self, ticks: float) -> None:
        """Count this work towards the present slice. If that is over, wait here for the next."""
        if self._parent is not None:
            self._parent.spend(ticks)

    def would_pause(self, ticks: float) -> bool:
        """Whether the job would wait for its next slice if it spent these ticks now."""
        return self._parent is not None and self._parent.would_pause(ticks)

    def clock(self) -> float:
        """A time in seconds that stands still while the job is paused."""
        return time.monotonic() if self._parent is None else self._parent.clock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.seconds_left, time.time() + self.seconds_left)


class _Shared(Deadline):
    def spend(self, ticks: float) -> None:
        pass

    def would_pause(self, ticks: float) -> bool:
        return False


def _arrived(seconds: float, wall_clock: float) -> Deadline:
    """The wall clock counts the time in a queue; the duration guards against a clock that lags."""
    return Deadline(time.monotonic() + min(seconds, wall_clock - time.time()))
