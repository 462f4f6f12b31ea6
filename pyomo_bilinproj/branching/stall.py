"""Whether the gap still closes fast enough to go on."""

from __future__ import annotations

import bisect
import math
import time

# The pace is taken over the patience plus this share of the time so far.
_WINDOW_SHARE = 0.3
# At that pace the gap must close within this many such windows.
_WINDOWS_TO_CLOSE = 1.5
# Without integers a solver's cuts gain little on us, and our bound rises more evenly.
_WINDOWS_WITHOUT_INTEGERS = 5.0


class StallDetector:
    def __init__(self, patience: float, has_integers: bool) -> None:
        self._windows = _WINDOWS_TO_CLOSE if has_integers else _WINDOWS_WITHOUT_INTEGERS
        self._patience, self._started = patience, time.monotonic()
        self._times: list[float] = []
        self._gaps: list[float] = []

    def has_stalled(self, bound: float, cutoff: float) -> bool:
        if math.isinf(self._patience):
            return False
        now, gap = time.monotonic() - self._started, cutoff - bound
        self._times.append(now)
        self._gaps.append(gap)
        then = bisect.bisect_right(self._times, now - self._patience - _WINDOW_SHARE * now) - 1
        return then >= 0 and not gap < self._windows * (self._gaps[then] - gap)
