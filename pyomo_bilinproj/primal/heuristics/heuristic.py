"""The contract that every heuristic keeps."""

from __future__ import annotations

import math
from functools import cached_property
from typing import ClassVar

from ... import tuning
from ...numerics import Floats
from ..neighbourhoods import Windows
from ..workspace import Workspace


class Heuristic:
    """A way to find feasible points. An instance keeps what it has learnt of one problem."""

    # Its name in the log and in the statistics.
    name: ClassVar[str]
    # Once there is an incumbent, its ticks count this many times.
    weight: ClassVar[float] = 1.0
    # The ticks by which it starts behind the others: with few integers, and with many.
    handicaps: ClassVar[tuple[float, float]] = math.inf, math.inf

    def __init__(self, space: Workspace) -> None:
        self.space, self.calls = space, 0

    @property
    def suits_continuous(self) -> bool:
        """Whether it takes turns on the problem, given that it has no integers."""
        return False

    @property
    def handicap(self) -> float:
        """inf if it runs only on request."""
        problem, count = self.space.problem, int(self.space.problem.integer.sum())
        is_long = count >= tuning.INTEGERS_OF_A_HORIZON and len(problem.rows.value) > 0
        return self.handicaps[is_long] if count else 0.0 if self.suits_continuous else math.inf

    def is_ready(self, tries: int) -> bool:
        """Whether it may take the next turn, after so many tries of all heuristics."""
        return True

    @cached_property
    def windows(self) -> Windows:
        return Windows(self.space.problem, self.space.random)

    def run(self, given: list[Floats]) -> None:
        """Try once, and offer the candidates to the workspace. A request may give points."""
        raise NotImplementedError
