"""Good points beside the best one, which differ in their integers or in which flows are on.

The search for them gets 30% of the time limit, and for each plan at most as long as the solve took,
or 2 s. What it does not need goes back to the solve.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from ..lifted.integer_rows import no_goods
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..numerics import Bools, Floats, Ints
from ..primal.incumbents import Judge
from ..primal.local_solver import LocalSolver
from ..primal.point import Point
from ..runtime.deadline import Deadline
from ..runtime.task import Task, Unobserved
from .loop import Engine

# Against the lesser of 1 and its upper bound, a flow is off below the first and on from the second.
_OFF, _ON = 1e-6, 1e-3
# Nothing is proved of an alternative, so its run may stop early.
_LEAST_GAP = 1e-3


class Alternatives:
    """A pool of points, which grows by solving the problem under restrictions that exclude them.

    Binaries are excluded by no-good rows, one for each point so far, so a run that ends in time
    gives the next best choice. Other integers are moved up or down one at a time, and flows are
    switched off or on one at a time, from each of the best points. Flows count only if the integers
    give too few points. A flow is a continuous variable from 0 on that is linear in some row.
    """

    def __init__(
        self, problem: Problem, variables: list[int], judge: Judge, task: Task, gap: float | None
    ) -> None:
        """A point may be worse than the best by the share `gap` of its value, if that is given."""
        self._gap = gap
        self._problem, self._judge, self._deadline = problem, judge, task.deadline
        self._task = replace(task, observer=Unobserved(), rel_gap=max(task.rel_gap, _LEAST_GAP))
        is_variable = np.isin(np.arange(problem.width), variables)
        is_free = is_variable & (problem.lower < problem.upper)
        rows = problem.rows
        is_linear = np.isin(np.arange(problem.width), rows.column[rows.length[rows.row] > 1])
        is_flow = is_free & is_linear & ~problem.integer & (problem.lower == 0)
        self._integers, self._all_flows = map(np.flatnonzero, (is_free & problem.integer, is_flow))
        self._flows = self._all_flows[:0]
        self.points: list[Point] = []

    def find(self, count: int, deadline: Deadline) -> None:
        """Add to `points` until the best `count` have had their turn, or the time is over."""
        self._deadline = deadline
        self._by_no_goods(count)
        self._by_single_changes(count, self._integers[~self._is_binary(self._integers)])
        if len(self.best(count)) < count:
            self._flows = self._all_flows
            self._by_single_changes(count, self._flows)

    def best(self, count: int) -> list[Point]:
        """The best points that differ from all better ones."""
        chosen: list[Point] = []
        worst = self._worst_allowed
        for point in sorted((p for p in self.points if p.value <= worst), key=lambda p: p.value):
            if len(chosen) < count and all(self._differ(point.columns, p.columns) for p in chosen):
                chosen.append(point)
        return chosen

    @property
    def _worst_allowed(self) -> float:
        if self._gap is None or not self.points:
            return math.inf
        least = min(point.value for point in self.points)
        return least + self._gap * abs(least)

    def _by_no_goods(self, count: int) -> None:
        columns = self._integers[self._is_binary(self._integers)]
        known: list[Floats] = []
        while len(columns) and len(known) < count - 1 and not self._deadline.passed:
            choices = (p.columns[columns].round() for p in self.best(len(self.points)))
            if (new := next((c for c in choices if not _is_among(c, known)), None)) is None:
                return
            known.append(new)
            rows = no_goods(columns, np.array(known), self._problem.lower[columns])
            self._solve(rows, self.best(1)[0], count, 1 / (count - len(known)))

    def _by_single_changes(self, count: int, columns: Ints) -> None:
        done: list[Point] = []
        while len(columns) and not self._deadline.passed:
            waiting = [p for p in self.best(count - 1) if all(p is not other for other in done)]
            if not waiting or len(done) >= count:
                return
            done.append(parent := waiting[0])
            changes = list(self._changes(parent.columns, columns))
            for k, row in enumerate(changes):
                # A run needs some time to find anything, so on a large model few get a turn.
                self._solve(row, parent, count, 1 / min(len(changes) - k, 2 * count))

    def _changes(self, point: Floats, columns: Ints) -> Iterator[Rows]:
        """A row for each change of one column. The smallest flows that are on come first."""
        problem = self._problem
        x = point[columns]
        if problem.integer[columns].all():
            moves = [
                (k, sign, sign * v + 1) for k, v in zip(columns, x.round()) for sign in (1, -1)
            ]
        else:
            least = _ON * self._unit(columns)
            moves = [(columns[k], -1, 0.0) for k in np.argsort(x) if x[k] >= least[k]]
            # A mere trickle would give the same plan.
            usual = np.median(x[x >= least]) if moves else 1.0
            start = np.maximum(np.minimum(usual, problem.upper[columns]) / 10, 2 * least)
            moves += [(columns[k], 1, start[k]) for k in np.flatnonzero(x < least)]
        for column, sign, side in moves:
            if side <= max(sign * problem.lower[column], sign * problem.upper[column]):
                yield Rows.at_least(
                    np.array([[column]]), np.array([[1.0 * sign]]), np.array([side])
                )

    def _solve(self, rows: Rows, parent: Point, count: int, share: float) -> None:
        if self._deadline.passed:
            return
        problem = self._problem.with_more_rows(rows, is_constraint=True)
        best = self.best(count)
        cutoff = best[-1].value if len(best) == count else self._worst_allowed
        if cutoff < math.inf and problem.objective:
            problem = problem.with_cutoff(cutoff)
        deadline = self._deadline.within(share * self._deadline.seconds_left)
        judge = _Within(self._judge, rows, parent.columns, self.points)
        with closing(Engine(problem, replace(self._task, deadline=deadline), judge)) as engine:
            engine.run()

    def _is_binary(self, columns: Ints) -> Bools:
        lower, upper = self._problem.lower[columns], self._problem.upper[columns]
        return (upper - lower == 1) & (lower == lower.round())

    def _unit(self, flows: Ints) -> Floats:
        return np.minimum(self._problem.upper[flows], 1.0)

    def _differ(self, a: Floats, b: Floats) -> bool:
        less, more = np.sort([a[self._flows], b[self._flows]], axis=0) / self._unit(self._flows)
        is_switched = (less <= _OFF) & (more >= _ON)
        return bool(is_switched.any() or (a.round() != b.round())[self._integers].any())


def _is_among(choice: Floats, known: list[Floats]) -> bool:
    return any(np.array_equal(choice, other) for other in known)


class _Within:
    """The judge, for the points that also satisfy some rows. All that it accepts join the pool."""

    def __init__(self, judge: Judge, rows: Rows, start: Floats, pool: list[Point]) -> None:
        self._judge, self._rows, self._pool = judge, rows, pool
        self.start = start
        self.local_solver: LocalSolver | None = None
        self.is_local_solver_users = False

    def accept(self, columns: Floats) -> Point | None:
        if (point := self._judge.accept(columns)) is None:
            return None
        self._pool.append(point)
        return point if self._rows.excess(point.columns).max() <= _OFF else None

    def completed(self, columns: Floats) -> Floats:
        return self._judge.completed(columns)

    def is_ray(self, point: Point, direction: Floats) -> bool:
        return False
