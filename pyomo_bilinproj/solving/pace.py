"""Which of two sides on one thread is likelier to close the gap. No result depends on it."""

from __future__ import annotations

import bisect
import math

from ..gaps import absolute_gap


class Pace:
    """One side's progress over the seconds that it has had."""

    def __init__(self) -> None:
        self.seconds, self.bound = 0.0, -math.inf
        # What its points have gained on the incumbents before them, in all.
        self._gained = 0.0
        self._times, self._states = [0.0], [(self.bound, self._gained)]

    def record(self, bound: float, gained: float = 0.0) -> None:
        if bound > self.bound or 0 < gained < math.inf:
            self.bound = max(self.bound, bound)
            self._gained += gained if 0 < gained < math.inf else 0.0
            self._times.append(self.seconds)
            self._states.append((self.bound, self._gained))

    def outlook(self, value: float, rel_gap: float, horizon: float) -> float:
        """The seconds in which it would close the gap to `value`; less is better.

        Its gap is taken to keep falling by the same factor in the same time as in the later half
        of its seconds. If that would not do within the horizon, the result is the horizon plus
        the logarithm of the gap that would be left, in units of the gap that is wanted.
        """
        gap, wanted = value - self.bound, absolute_gap(value, rel_gap)
        if not math.isfinite(gap):
            return math.inf
        if gap <= wanted:
            return 0.0
        # Its first bound came out of nothing, and shows no rate.
        first = next(k for k, (bound, _) in enumerate(self._states) if bound > -math.inf)
        then = max(bisect.bisect_right(self._times, self.seconds / 2) - 1, first)
        bound, gained = self._states[then]
        window = self.seconds - max(self.seconds / 2, self._times[then])
        rate = math.log((value - bound + self._gained - gained) / gap) / max(window, 1e-3)
        left = math.log(gap / wanted)
        return left / rate if left < rate * horizon else horizon + left - rate * horizon
