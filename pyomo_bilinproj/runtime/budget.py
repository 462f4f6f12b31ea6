"""The work that LPs have taken, and how much they may take."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..numerics import Floats
from .deadline import Deadline


@dataclass
class Work:
    """Counts of LP work. Ticks weigh each iteration by the size of its LP (see `tuning`)."""

    solves: int = 0
    iterations: int = 0
    ticks: float = 0.0
    seconds: float = 0.0
    # By the kind and the name of a step, a heuristic or a family of cuts: its calls, its seconds,
    # the points or cuts that it found, and what they gained in the objective.
    statistics: dict[tuple[str, str], Floats] = field(default_factory=dict)

    def add(self, other: Work) -> None:
        self.solves += other.solves
        self.iterations += other.iterations
        self.ticks += other.ticks
        self.seconds += other.seconds
        for key, row in other.statistics.items():
            self.count(key, *row)

    def count(
        self, key: tuple[str, str], calls: float, seconds: float, found: float, gain: float
    ) -> None:
        """A gain from or to infinity counts as none."""
        row = np.array([calls, seconds, found, gain if 0 < gain < math.inf else 0.0])
        self.statistics[key] = self.statistics.get(key, 0.0) + row


class Budget:
    """A deadline, and limits on iterations and ticks. Only its own methods move the limits."""

    def __init__(
        self,
        deadline: Deadline,
        iterations: float = math.inf,
        ticks: float = math.inf,
        work: Work | None = None,
    ) -> None:
        self.deadline = deadline
        self.work = work or Work()
        self._iteration_limit, self._tick_limit = iterations, ticks
        self._overdraft = math.inf

    @property
    def iterations_left(self) -> float:
        return self._iteration_limit - self.work.iterations

    @property
    def ticks_left(self) -> float:
        return self._tick_limit - self.work.ticks

    @property
    def ticks_for_the_bound(self) -> float:
        """The ticks for one LP that gives the objective bound, which may overdraw the budget."""
        return max(self.ticks_left, self._overdraft)

    @property
    def out_of_time(self) -> bool:
        return self.deadline.passed

    @property
    def spent(self) -> bool:
        return self.iterations_left <= 0 or self.ticks_left <= 0 or self.out_of_time

    def charge(self, ticks: float) -> None:
        """Enter this work. The job that does it may be paused here."""
        self.work.ticks += ticks
        self.deadline.spend(ticks)

    def allow(self, ticks: float) -> None:
        """Leave exactly this many ticks."""
        self._tick_limit = self.work.ticks + ticks

    def allow_at_least(self, ticks: float) -> None:
        self.allow(max(self.ticks_left, ticks))

    def grant(self, ticks: float) -> None:
        """Add to the ticks that are left. An overdraft is forgiven."""
        self.allow(max(self.ticks_left, 0.0) + ticks)

    def allow_overdraft(self, ticks: float) -> None:
        self._overdraft = ticks

    def allow_iterations(self, iterations: float) -> None:
        """Leave this many iterations, in place of any limit on ticks."""
        self._iteration_limit = self.work.iterations + iterations
        self.allow(math.inf)

    def share(self, fraction: float, is_here: bool = True) -> Budget:
        """A budget of its own for part of what is left, for this thread or for another.

        Its work must be added back.
        """
        deadline = self.deadline if is_here else self.deadline.shared()
        return Budget(deadline, fraction * self.iterations_left, fraction * self.ticks_left)
