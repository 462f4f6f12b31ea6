"""Sharing the work between methods by their success."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import tuning
from ..runtime.budget import Work


class Portfolio:
    """The next method is the one with the least cost.

    A method's cost starts at its handicap, grows by the ticks that it takes, and shrinks by a
    constant share whenever it makes progress. Methods that fail alike thus get equal ticks.
    """

    def __init__(self, work: Work, handicaps: Sequence[float]) -> None:
        self._work, self._costs = work, np.array(handicaps, dtype=float)
        self._since = 0.0

    def choose(self, is_ready: Sequence[bool] | bool = True) -> int:
        self._since = self._work.ticks
        return int(np.where(is_ready, self._costs, math.inf).argmin())

    def settle(self, method: int, has_progressed: bool, weight: float = 1.0) -> None:
        """Charge the method with the ticks since `choose`, times the weight."""
        self._costs[method] += weight * (self._work.ticks - self._since) + tuning.TICKS_OF_A_NODE
        if has_progressed:
            self._costs[method] *= tuning.COST_AFTER_PROGRESS

    def pass_on(self, method: int) -> None:
        """Let every other method have its turn before this one."""
        self._costs[method] = self._costs[np.isfinite(self._costs)].max()

    def retire(self, method: int) -> None:
        self._costs[method] = math.inf
