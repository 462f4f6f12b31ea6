"""The work that LPs have taken, and how much they may take."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from .deadline import Deadline


@dataclass
class Work:
    solves: int = 0
    iterations: int = 0
    # Iterations weighted by the size of their LP: like time, but the same on every run.
    ticks: float = 0.0
    seconds: float = 0.0

    def add(self, other: Work) -> None:
        self.solves += other.solves
        self.iterations += other.iterations
        self.ticks += other.ticks
        self.seconds += other.seconds


@dataclass
class Budget:
    deadline: Deadline
    iteration_limit: float = math.inf
    tick_limit: float = math.inf
    work: Work = field(default_factory=Work)
    # The ticks that one LP for the objective bound may take, though the budget is spent.
    overdraft: float = math.inf

    @property
    def iterations_left(self) -> float:
        return self.iteration_limit - self.work.iterations

    @property
    def ticks_left(self) -> float:
        return self.tick_limit - self.work.ticks

    @property
    def out_of_time(self) -> bool:
        return self.deadline.passed

    @property
    def spent(self) -> bool:
        return self.iterations_left <= 0 or self.ticks_left <= 0 or self.out_of_time

    def share(self, fraction: float) -> Budget:
        """A budget of its own for part of what is left. Its work must be added back."""
        return Budget(self.deadline, fraction * self.iterations_left, fraction * self.ticks_left)
