"""A time limit that threads share, and that keeps its meaning in another process."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class Deadline:
    """A moment on the clock of time.monotonic.

    One that has a parent passes at the latest `lead` seconds before its parent does.
    """

    def __init__(
        self, at: float = math.inf, parent: Deadline | None = None, lead: float = 0.0
    ) -> None:
        self._at, self._parent, self._lead = at, parent, lead
        self._watcher: Callable[[], None] | None = None

    @property
    def at(self) -> float:
        return self._at if self._parent is None else min(self._at, self._parent.at - self._lead)

    @property
    def seconds_left(self) -> float:
        return max(self.at - time.monotonic(), 0.0)

    @property
    def passed(self) -> bool:
        self._call_the_watcher()
        return time.monotonic() >= self.at

    @contextmanager
    def watched_by(self, watcher: Callable[[], None]) -> Iterator[None]:
        """Call `watcher` whenever work asks whether this deadline, or one within it, has passed.

        All long work asks every few milliseconds, so the watcher can act while it is under way.
        """
        self._watcher = watcher
        try:
            yield
        finally:
            self._watcher = None

    def within(self, seconds: float) -> Deadline:
        return Deadline(time.monotonic() + seconds, self)

    def earlier_by(self, seconds: float) -> Deadline:
        return Deadline(math.inf, self, seconds)

    def renew(self, seconds: float) -> None:
        """Pass that many seconds from now, or with the parent."""
        self._at = time.monotonic() + seconds

    def stop(self) -> None:
        self._at = -math.inf

    def _call_the_watcher(self) -> None:
        if self._watcher is not None:
            self._watcher()
        elif self._parent is not None:
            self._parent._call_the_watcher()

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.seconds_left, time.time() + self.seconds_left)


def _arrived(seconds: float, wall_clock: float) -> Deadline:
    """The wall clock counts the time in a queue; the duration guards against a clock that lags."""
    return Deadline(time.monotonic() + min(seconds, wall_clock - time.time()))
