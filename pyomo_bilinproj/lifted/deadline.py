"""A time limit that threads share, and that keeps its meaning in another process."""

from __future__ import annotations

import math
import time
from typing import Any


class Deadline:
    """`at` is on the clock of time.monotonic. One that has a parent passes with it too."""

    def __init__(self, at: float = math.inf, parent: Deadline | None = None) -> None:
        self._at, self._parent = at, parent

    @property
    def at(self) -> float:
        return self._at if self._parent is None else min(self._at, self._parent.at)

    @property
    def seconds_left(self) -> float:
        return max(self.at - time.monotonic(), 0.0)

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self.at

    def within(self, seconds: float) -> Deadline:
        return Deadline(time.monotonic() + seconds, self)

    def stop(self) -> None:
        self._at = -math.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.seconds_left, time.time() + self.seconds_left)


def _arrived(seconds: float, wall_clock: float) -> Deadline:
    """The wall clock counts the time in a queue; the duration guards against a clock that lags."""
    return Deadline(time.monotonic() + min(seconds, wall_clock - time.time()))
