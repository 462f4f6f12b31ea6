"""Whether a gap still closes fast enough to wait for it."""

from __future__ import annotations

import bisect

from .. import tuning


class GapHistory:
    """The gap that one side has left, over the seconds that it has worked."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._times: list[float] = []
        self._gaps: list[float] = []

    def record(self, seconds: float, gap: float) -> None:
        self.seconds += seconds
        self._times.append(self.seconds)
        self._gaps.append(gap)

    def has_stalled(self, least_window: float) -> bool:
        """Whether the gap would outlast a few more windows at the rate of the last one."""
        window = least_window + tuning.STALL_WINDOW_SHARE * self.seconds
        then = bisect.bisect_right(self._times, self.seconds - window) - 1
        gaps = self._gaps
        return then >= 0 and not gaps[-1] < tuning.WINDOWS_TO_CLOSE * (gaps[then] - gaps[-1])
