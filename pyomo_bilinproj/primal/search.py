"""Look for feasible points, and keep the best that the user's own constraints accept."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .. import tuning
from ..gaps import is_clearly_less
from ..lifted.budget import Budget
from ..lifted.intervals import INTEGER_TOLERANCE, Box
from ..lifted.problem import Problem
from ..numerics import Floats, Ints
from ..tightening.relaxation import Relaxation
from ..tightening.task import Task
from .rays import directions
from .starts import Starts
from .successive_lps import SuccessiveLps

SEARCH, START = "search", "start"
_SEED = 0
_POINTS_FOR_A_RAY = 2
# A point must be better by this share to replace the incumbent, and by the second to be progress.
_BETTER, _PROGRESS = 1e-7, 1e-4
# The radius and the penalty for a start that is nearly feasible.
_CAREFUL_STEP, _REPAIR_STEP = (0.05, 50.0), (1e-3, 1e3)


@dataclass(frozen=True)
class Point:
    """A point that the user's own constraints accept."""

    # Its value in each lifted column, and the user's objective there, for minimising.
    columns: Floats
    value: float
    # The values of the user's variables, in the judge's order.
    values: tuple[float, ...]
    # Who found it: `SEARCH`, `START`, or a partner's name.
    source: str


class Judge(Protocol):
    """The user's model, as far as the search needs it. Arrays run over the lifted columns."""

    # The user's values, where they gave any; NaN elsewhere.
    start: Floats
    # Takes a start and a box to a local optimum, in place of our successive LPs.
    local_solver: Callable[[Floats, Box], Floats | None] | None

    def accept(self, columns: Floats) -> Point | None: ...

    def is_ray(self, point: Point, direction: Floats) -> bool: ...


class Search:
    """A local solver from many starts. The same problem gets the same starts.

    They are optima of the relaxation under a noisy objective, and blends of those with the
    incumbent. Integers come from dives, from the MILP relaxation, or from a MILP on the tangents.
    """

    def __init__(self, problem: Problem, judge: Judge, task: Task) -> None:
        self._problem, self._judge, self._task = problem, judge, task
        # Every point that was the incumbent or was handed in, and the best that is not refuted.
        self.points: list[Point] = []
        self.best: Point | None = None
        self._bound = -math.inf
        self._points_without_ray = 0
        self._has_ray = False
        self.budget = Budget(task.deadline)
        self._random = np.random.default_rng(_SEED)
        self._starts = Starts(problem, self.budget, self._random)
        self._slp = SuccessiveLps(problem, self.budget)
        self._box = Box(problem.lower, problem.upper)
        self._optimum: Floats | None = None
        self._tries = 0
        self._ticks_by_way = np.zeros(3)
        self._stepped_from: Point | None = None
        # The ticks at which the last progress was made.
        self.last_progress = 0.0

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value

    def adopt(self, point: Point) -> bool:
        """Take a point that the judge accepted. Returns whether it is the new incumbent."""
        self.points.append(point)
        if not point.value < self.value or is_clearly_less(point.value, self._bound):
            return False
        self.best = point
        self._task.observer.incumbent(point.value)
        return True

    def refuse_below(self, bound: float) -> None:
        """Let no point be the incumbent that this certified bound refutes, now or later."""
        self._bound, before = bound, self.best
        unrefuted = [point for point in self.points if not is_clearly_less(point.value, bound)]
        self.best = min(unrefuted, key=lambda point: point.value, default=None)
        if self.best is not before:
            self._task.observer.incumbent(self.value)

    def finds_ray(self) -> bool:
        """Whether the objective is proved to fall without limit along a ray from some point."""
        untried, self._points_without_ray = (
            self.points[self._points_without_ray :],
            len(self.points),
        )
        # The latest points tend to lie far out, where they hold only to the full tolerance.
        for point in untried[:1] + untried[1:][-_POINTS_FOR_A_RAY:]:
            candidates = directions(self._problem, point.columns, self.budget)
            self._has_ray = self._has_ray or any(self._judge.is_ray(point, d) for d in candidates)
        return self._has_ray

    def repair(self, columns: Floats) -> Point | None:
        """A point that the judge accepts near one that it refused, with the integers rounded."""
        start = np.nan_to_num(columns)
        box = self._with_integers_of(start, Box(self._problem.lower, self._problem.upper))
        found = self._slp.solve(start, box, *_REPAIR_STEP)
        return None if found is None else self._judge.accept(found)

    def use(self, relaxation: Relaxation) -> None:
        """Draw the next starts from this relaxation, and stay in its box."""
        self._starts.use(relaxation.program, relaxation.solver.basis())
        # The relaxation may have new products after the problem's own columns.
        own, box, point = slice(self._problem.width), relaxation.box, relaxation.point
        self._box = Box(box.lower[own], box.upper[own])
        self._optimum = None if point is None else point[own]

    def from_users_values(self) -> None:
        start = self._judge.start if self.best is None else self.best.columns
        given = ~np.isnan(start)
        # HiGHS solves no LP without columns.
        if not self._problem.width:
            self.offer(start)
        if given[self._problem.arguments].any():
            default = np.zeros(len(start)) if self._optimum is None else self._optimum
            self.improve(np.where(given, start, default), _CAREFUL_STEP)

    def run(self, limit: tuning.StallLimit, seconds: float, bound: float) -> bool:
        """Try starts until the stall limit, the time or the dual bound is met.

        Returns whether the incumbent improved.
        """
        budget, first, (tries, ticks) = self.budget, self.value, limit
        failures, since, budget.deadline = 0, budget.work.ticks, self._task.deadline.within(seconds)
        while failures < tries and budget.work.ticks - since < ticks and not self._is_done(bound):
            self._task.observer.advance("search", failures, tries)
            failures += 1
            if self.try_once():
                failures, since = 0, budget.work.ticks
        budget.deadline = self._task.deadline
        return _is_better(self.value, first, _PROGRESS)

    def try_once(self) -> bool:
        """Returns whether it made progress."""
        number, self._tries, before = self._tries, self._tries + 1, self.value
        costs = self._starts.costs(0.0 if number == 0 else 10 ** self._random.uniform(-2, 0.5))
        if not self._problem.integer.any():
            start = self._blend(self._starts.optimum(costs), number)
        elif number == 0:
            start = self._starts.by_diving(costs)
        else:
            start = self._with_integers(costs)
        if start is not None:
            self.improve(start)
        return _is_better(self.value, before, _PROGRESS)

    def _blend(self, vertex: Floats | None, number: int) -> Floats | None:
        anchor = self.best.columns if self.best and number % 3 else self._optimum
        if vertex is None or anchor is None or number % 2 == 0:
            return vertex
        return anchor + self._random.uniform(0.2, 0.8) * (vertex - anchor)

    def _with_integers(self, costs: tuple[Ints, Floats]) -> Floats | None:
        """The way that has had the least of its share of the ticks."""
        work, ways = self.budget.work, (self._dive, self._follow_relaxed_optimum, self._solve_milp)
        way, before = int(self._ticks_by_way.argmin()), work.ticks
        start = ways[way](costs)
        # The local solve that follows costs about as much as any.
        self._ticks_by_way[way] += work.ticks - before + work.ticks / self._tries / 2
        return start

    def _dive(self, costs: tuple[Ints, Floats]) -> Floats | None:
        guide = None
        if self.best and self._random.random() < 0.5:
            guide = np.where(self._random.random(len(costs[0])) < 0.7, self.best.columns, 0.5)
        return self._starts.by_diving(costs, guide)

    def _solve_milp(self, costs: tuple[Ints, Floats]) -> Floats | None:
        near = self.best.columns if self.best and self._random.random() < 0.5 else None
        noise = 10 ** self._random.uniform(-3, -1) if self._ticks_by_way[2] else 0.0
        start = self._starts.by_milp(self._starts.costs(noise), near)
        if start is None or self.improve(start):
            return None
        return self._step_from(self._slp.last_point)

    def _follow_relaxed_optimum(self, costs: tuple[Ints, Floats]) -> Floats | None:
        """Choose integers on the tangents at the incumbent, or at a point with fractional ones."""
        if self._judge.local_solver is not None:
            return self._dive(costs)
        if self.best and self._stepped_from is not self.best:
            self._stepped_from = self.best
            return self._step_from(self.best.columns)
        start = self._starts.optimum(costs)
        if start is None:
            return None
        self._slp.solve(start, self._box, *self._random_step())
        return self._step_from(self._slp.last_point)

    def _step_from(self, point: Floats | None) -> Floats | None:
        """The factor of each product that is in more products moves little or not at all."""
        if point is None:
            return None
        problem, random = self._problem, self._random
        factors = problem.products.factors
        degree = np.bincount(factors.ravel(), minlength=problem.width) + random.random(
            problem.width
        )
        shares = np.ones(problem.width)
        shares[factors[np.arange(len(factors)), degree[factors].argmax(axis=1)]] = random.choice(
            [0.0, 0.1, 0.4]
        )
        return self._slp.step_with_integers(point, self._box, shares[problem.arguments])

    def _random_step(self) -> tuple[float, float]:
        """A radius and a penalty."""
        return 10 ** self._random.uniform(-1.3, 0), 10 ** self._random.uniform(-1, 1.5)

    def from_node(self, optimum: Floats) -> bool:
        optimum = optimum[: self._problem.width]
        integers = optimum[self._problem.integer]
        if (np.abs(integers - integers.round()) <= INTEGER_TOLERANCE).all():
            return self.improve(optimum, _CAREFUL_STEP)
        start = self._starts.by_diving(self._starts.costs(0.0), optimum)
        return start is not None and self.improve(start)

    def improve(self, start: Floats, step: tuple[float, float] | None = None) -> bool:
        """Solve locally with the start's integers. Returns whether that made progress."""
        box = self._with_integers_of(start, self._box)
        if self._judge.local_solver is None:
            found = self._slp.solve(start, box, *(step or self._random_step()), self.value)
        else:
            found = self._judge.local_solver(start, box)
            self.budget.work.ticks += tuning.TICKS_OF_A_LOCAL_SOLVE * (self._problem.width + 100)
        return found is not None and self.offer(found)

    def _with_integers_of(self, point: Floats, box: Box) -> Box:
        box, integer = box.copy(), self._problem.integer
        lower, upper = np.ceil(box.lower[integer]), np.floor(box.upper[integer])
        box.lower[integer] = box.upper[integer] = np.clip(point[integer].round(), lower, upper)
        return box

    def offer(self, columns: Floats) -> bool:
        """Put a candidate to the judge. Returns whether it improves clearly on the incumbent."""
        columns = columns[: self._problem.width]
        if not _is_better(self._problem.value(columns), self.value, _BETTER):
            return False
        point = self._judge.accept(columns)
        if point is None:
            self._slp.keep_clearer()
        if point is None or not point.value < self.value:
            return False
        is_progress = _is_better(point.value, self.value, _PROGRESS)
        is_progress &= self.adopt(point)
        if is_progress:
            self.last_progress = self.budget.work.ticks
        return is_progress

    def _is_done(self, bound: float) -> bool:
        if self.best is not None and not self._problem.objective:
            return True
        return self.budget.out_of_time or bound >= self._task.target(
            self.best.value if self.best else None
        )


def _is_better(value: float, than: float, share: float) -> bool:
    return value < than - share * abs(value) - 1e-9
