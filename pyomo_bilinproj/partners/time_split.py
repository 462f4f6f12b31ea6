"""How a partner in this process and the engine take turns."""

from __future__ import annotations

import math
from typing import NamedTuple


class Duration(NamedTuple):
    """So many seconds, or this share of the time limit if that is less."""

    seconds: float
    share: float

    def under(self, time_limit: float) -> float:
        return min(self.seconds, self.share * time_limit) if self.share else 0.0


class TimeSplit(NamedTuple):
    """The partner goes first for `head_start`.

    The engine then runs until its gap has hardly fallen for `stall`, but at most for `engine`.
    """

    head_start: Duration = Duration(0, 0)
    stall: Duration = Duration(2, 0.05)
    engine: Duration = Duration(math.inf, 0.5)
