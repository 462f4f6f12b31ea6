"""What a run is asked to do, and whom it tells."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Protocol

from ..lifted.deadline import Deadline
from .settings import Settings

# The gap of an objective near zero.
_ABSOLUTE_GAP = 1e-6


def absolute_gap(value: float, relative_gap: float) -> float:
    return max(relative_gap * abs(value), _ABSOLUTE_GAP)


class Observer(Protocol):
    """Objective values are for minimising."""

    def advance(self, phase: str, done: int, total: int) -> None: ...

    def round(self, number: int, lps: int, bounds: int, cuts: int, bound: float) -> None: ...

    def incumbent(self, value: float) -> None: ...

    def tree(self, nodes: int, open_nodes: int, bound: float, is_last: bool) -> None: ...


@dataclass(frozen=True)
class Task:
    """Everything but the problem that a run needs: what to do, its limits, and who does it."""

    settings: Settings
    deadline: Deadline
    observer: Observer
    iteration_limit: float | None
    workers: int
    executor: Executor | None
    nodes: float = 1
    relative_gap: float = 1e-4
    patience: float = math.inf
    # For minimising.
    cutoff: float | None = None

    def target(self, cutoff: float | None) -> float:
        """The bound from which on the cutoff counts as met."""
        if cutoff is None:
            return math.inf
        return cutoff - absolute_gap(cutoff, self.relative_gap)
