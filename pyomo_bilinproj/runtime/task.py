"""What a run is asked to do, and whom it tells of its progress."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from ..gaps import target_bound
from ..numerics import Ints
from ..tuning import Settings
from .deadline import Deadline
from .mode import Mode


class Observer(Protocol):
    """Receives the progress of a run, for the log. Objective values are for minimising."""

    def say(self, text: str) -> None: ...

    def advance(self, phase: str, done: int, total: int) -> None: ...

    def round(self, number: int, lps: int, bounds: int, cuts: int, bound: float) -> None: ...

    def blocks(self, count: int, passes: int, bound: float) -> None: ...

    def incumbent(self, value: float, finder: str = "") -> None: ...

    def tree(self, nodes: int, open_nodes: int, bound: float, is_last: bool) -> None: ...


class Unobserved:
    """The observer of a run that nobody watches."""

    def say(self, text: str) -> None:
        pass

    def advance(self, phase: str, done: int, total: int) -> None:
        pass

    def round(self, number: int, lps: int, bounds: int, cuts: int, bound: float) -> None:
        pass

    def blocks(self, count: int, passes: int, bound: float) -> None:
        pass

    def incumbent(self, value: float, finder: str = "") -> None:
        pass

    def tree(self, nodes: int, open_nodes: int, bound: float, is_last: bool) -> None:
        pass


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
    rel_gap: float = 1e-4
    # The option `patience`: branching stops once the gap has hardly fallen for this long.
    stall_seconds: float = math.inf
    # For minimising. Points that are worse may be cut off.
    cutoff: float | None = None
    # Whether the findings go into the user's model. They must then hold for the points that
    # a solver accepts by its absolute tolerances in the model's own units.
    is_for_writing: bool = True
    # Whether the executor is the solver's own, which serves only long searches and trees.
    has_own_executor: bool = False
    # Whether HiGHS's word on a MILP or a QP must not end the run.
    is_certified_only: bool = False
    has_presolve: bool = False
    # By how much the constraints are widened if they have no point as they are.
    room: float = 0.0
    # For each of the first rows, the number of the user's Block that it stands in, or -1.
    row_blocks: Ints | None = None
    abs_gap: float = 0.0
    seed: int = 0
    # Whether the user's model has an objective, even one that the problem leaves out.
    has_objective: bool = True

    @cached_property
    def mode(self) -> Mode:
        return Mode.of(self.nodes, self.iteration_limit is not None, self.is_for_writing)

    def target(self, cutoff: float | None) -> float:
        """The dual bound from which on the cutoff counts as met."""
        return target_bound(cutoff, self.rel_gap, self.abs_gap)
