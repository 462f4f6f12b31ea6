"""Whether the gap still closes fast enough to go on."""

from __future__ import annotations

import bisect
import math
import time

# Over the patience plus this share of the time so far, the gap must fall to this share.
_WINDOW_SHARE, _FALL = 0.3, 0.6


class Pace:
    def __init__(self, patience: float) -> None:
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
        return then >= 0 and not gap < _FALL * self._gaps[then]
