"""Whether the gap still closes fast enough to go on branching."""

from __future__ import annotations

import bisect
import math
import time

from .. import tuning


class StallDetector:
    """Extrapolates the fall of the gap over a window of at least `stall_seconds`.

    The tree has stalled if, at that rate, the gap would not close within a few such windows.
    """

    def __init__(self, stall_seconds: float, has_integers: bool) -> None:
        self._windows = (
            tuning.WINDOWS_TO_CLOSE_WITH_INTEGERS if has_integers else tuning.WINDOWS_TO_CLOSE
        )
        self._stall_seconds, self._started = stall_seconds, time.monotonic()
        self._times: list[float] = []
        self._gaps: list[float] = []

    def has_stalled(self, bound: float, cutoff: float) -> bool:
        """Record the present gap, and compare it with the gap at the start of the window."""
        if math.isinf(self._stall_seconds):
            return False
        now, gap = time.monotonic() - self._started, cutoff - bound
        self._times.append(now)
        self._gaps.append(gap)
        window = self._stall_seconds + tuning.STALL_WINDOW_SHARE * now
        then = bisect.bisect_right(self._times, now - window) - 1
        return then >= 0 and not gap < self._windows * (self._gaps[then] - gap)
