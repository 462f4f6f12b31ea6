"""The points that the user's own constraints accept, and the best of them."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum
from typing import Protocol

import numpy as np

from ..gaps import is_clearly_less
from ..lifted.problem import Problem
from ..numerics import Floats
from ..runtime.task import Task
from .local_solver import LocalSolver
from .point import SEARCH, START, Point

# A column without a bound is as good as infinite from here on.
FAR = 1e9
# Such a column may not hide a violation of this size.
_PLAIN_VIOLATION = 1e-3
# A better point is put to the check only if that should end within these seconds after the limit.
_GRACE_SECONDS = 0.3
_MOST_PASSED_OVER = 20


class Origin(Enum):
    """Where a start for the search comes from. The value is how many of the latest are kept."""

    # The user's start, a partner's point, or an LP optimum that satisfies every term.
    NEARLY_FEASIBLE = None
    # A solution of the MILP relaxation.
    MILP = 4
    # The LP optimum of some node.
    NODE = 1


class Judge(Protocol):
    """The user's model, as far as the search needs it. Arrays run over the lifted columns."""

    # The user's values, where they gave any; NaN elsewhere.
    start: Floats
    # It works on the model as written. If the user has named it, it replaces our own.
    local_solver: LocalSolver | None
    is_local_solver_users: bool

    def accept(self, columns: Floats) -> Point | None: ...

    def completed(self, columns: Floats) -> Floats:
        """The point with each lifted column at the value that the variables give it."""

    def is_ray(self, point: Point, direction: Floats) -> bool: ...


class Incumbents:
    """Every point that was the incumbent or was handed in, and the best that is not refuted."""

    def __init__(self) -> None:
        self.points: list[Point] = []
        self.best: Point | None = None
        self.bound, self._seconds_to_judge = -math.inf, 0.0

    def reset(
        self, problem: Problem, judge: Judge | None, task: Task, points: list[Point], bound: float
    ) -> None:
        """Hold just these points, which this judge has accepted, under this certified bound."""
        self._problem, self._judge, self._task = problem, judge, task
        self.points, self.bound = points, bound
        # For further plans: the best candidate for each choice of integers, or else of nonzeros.
        self._passed_over: dict[bytes, Floats] = {}
        self._choose_the_best()

    @property
    def judge(self) -> Judge:
        assert self._judge
        return self._judge

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value

    def adopt(self, point: Point) -> bool:
        """Take a point that the judge accepted. Returns whether it is the new incumbent."""
        self.points.append(point)
        if not point.value < self.value or not self._may_lead(point):
            return False
        self.best = point
        self._task.observer.incumbent(point.value, point.heuristic or point.source)
        return True

    def may_check(self) -> bool:
        """On a large model the check is slow, and must not carry the run past its limit."""
        seconds_left = self._task.deadline.seconds_left + _GRACE_SECONDS
        return self.best is None or seconds_left >= self._seconds_to_judge

    def offer(self, columns: Floats, heuristic: str) -> bool | None:
        """Put a candidate to the judge. Returns None if it is refused, or else whether it leads."""
        if not self.may_check():
            return False
        started = time.monotonic()
        point = self.judge.accept(columns)
        self._seconds_to_judge = time.monotonic() - started
        return None if point is None else self.consider(point, heuristic)

    def pass_over(self, columns: Floats) -> None:
        """Keep a candidate that is no better than the incumbent, without checking it yet."""
        problem, kept = self._problem, self._passed_over
        key = np.packbits(np.abs(columns) > _PLAIN_VIOLATION).tobytes()
        key = (columns[problem.integer].round() + 0.0).tobytes() or key
        kept[key] = min(kept.get(key, columns), columns, key=problem.value)
        if len(kept) > _MOST_PASSED_OVER:
            del kept[max(kept, key=lambda key: problem.value(kept[key]))]

    def runners_up(self) -> Iterator[Point]:
        """The candidates that were passed over and that the judge accepts, the best first."""
        candidates = sorted(self._passed_over.values(), key=self._problem.value)
        return filter(None, map(self.judge.accept, candidates))

    def consider(self, point: Point, heuristic: str) -> bool:
        """Take a point of the search that the judge accepted, if it is the best so far."""
        is_better = point.value < self.value and not self._hides_a_violation(point)
        return is_better and self.adopt(replace(point, heuristic=heuristic))

    def refuse_below(self, bound: float) -> None:
        """Let no point be the incumbent that this certified bound refutes, now or later."""
        was_infinite = self.bound == -math.inf
        self.bound = bound
        if was_infinite or is_clearly_less(self.value, bound):
            self._choose_the_best()

    def _choose_the_best(self) -> None:
        before = self.value
        unrefuted = filter(self._may_lead, self.points)
        self.best = min(unrefuted, key=lambda point: point.value, default=None)
        if self.value != before:
            self._task.observer.incumbent(self.value)

    def _hides_a_violation(self, point: Point) -> bool:
        """Whether a plain violation passed the check only as the terms are all but infinite."""
        excess = self._problem.rows.largest_excess(point.columns).max(initial=0)
        return self._is_far_out(point) and bool(excess > _PLAIN_VIOLATION)

    def _may_lead(self, point: Point) -> bool:
        """A partner's point far out would hide the nearer ones, from which a ray is proved."""
        is_partners = point.source not in (SEARCH, START)
        if is_partners and self.bound == -math.inf and self._is_far_out(point):
            return False
        return not is_clearly_less(point.value, self.bound)

    def _is_far_out(self, point: Point) -> bool:
        """Whether a column without a bound is beyond `FAR`, both in our units and in the user's.

        Our unit is only an estimate, which a constant such as 1e-10 in a row can lead far astray.
        """
        problem, x = self._problem, point.columns
        size = np.abs(x) * problem.unit.clip(max=1.0)
        return bool((problem.is_open_towards(x) & (size > FAR)).any())
