"""A local solver for large problems, whose every step can end on a feasible point.

Fixing one factor of each product leaves an LP whose solutions are feasible, which is the
alternation that planners use on pooling problems. A step gives that factor a trust region in a
presolved LP, and fixing it again gives the feasible point.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .. import tuning
from ..lifted.estimators import estimators
from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..lp.safe_bound import Program
from ..lp.solver import LpStatus, Solver
from ..numerics import Bools, Floats
from ..runtime.budget import Budget
from .covers import balances, cover, first_statements
from .terms import Terms

# Inequalities with more entries join the LP only once a solution has violated them.
_SHORT_ROW = 10
_VIOLATED, _INWARD = 1e-9, 1e-4
# A column's radius shrinks when it turns back, and at every step by the pace's decay.
_SHRINK, _LEAST_RADIUS = 0.6, 1e-3
_MOST_STEPS, _LAST_RADII = 60, (0.1, 0.003)
# A pace is a decay, and the share of the objective within which two steps in a row end a descent.
# The fine one is for a gap below `_SMALL_GAP`, which the coarse one is too blunt to narrow.
_COARSE, _FINE, _SMALL_GAP = (0.85, 1e-3), (0.92, 2e-5), 0.02
# A descent's end is worth a return to feasibility if it beats the incumbent by this share.
_WORTH_A_POINT = 1e-4
# It is given up if it is short of the incumbent by this many times what its last steps gained.
_HOPELESS, _LAST_STEPS = 3.0, 4
# The restriction is solved after every so many steps.
_STEPS_BETWEEN_POINTS = 4


class Restrictions:
    """Successive LPs with a trust region on a cover, and no penalties.

    With the columns of a cover fixed, the tangents of all terms are exact, so the optimum of the
    LP that remains, the restriction, is feasible. A step lets each of those columns move by its
    radius on the tangents. The restriction at the new values then returns to feasibility. The LPs
    are solved cold, because presolve removes most terms at a vertex, and long inequalities are
    added only when violated.
    """

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem = problem
        self._budget = budget
        self._terms = Terms(problem)
        self._stated = first_statements(problem)
        self._balances = balances(problem)
        self._rows = rows = (
            problem.rows if self._stated.all() else Rows.stack([problem.rows, self._balances])
        )
        self._is_active = (rows.length <= _SHORT_ROW) | (rows.lower == rows.upper)
        self._all = np.ones(len(problem.products), dtype=bool)

    def restate(self, backwards: bool) -> None:
        """Choose which statement is kept of a flow that the model states twice."""
        self._stated = first_statements(self._problem, backwards)

    def cover(self, box: Box, narrow: bool = True) -> Bools:
        return cover(self._problem, box, self._stated, narrow)

    def relaxed_optimum(self, box: Box, costs: Floats) -> Floats | None:
        problem = self._problem
        rows = Rows.stack([problem.rows, self._balances, estimators(problem, box, self._stated)])
        solver = Solver(self._budget, presolve=True)
        solver.load(Program(rows, box.lower, box.upper))
        status = solver.minimize(np.arange(len(costs)), costs, primal=False)
        return solver.point() if status is LpStatus.OPTIMAL else None

    def restore(self, point: Floats, box: Box, narrow: bool = True) -> Floats | None:
        """The best feasible point that agrees with this one on a cover."""
        found = self._step(point, box, self.cover(box, narrow), 0.0, self._stated)
        if found is None or self._stated.all():
            return found
        # The flows of the second statement follow from the first, and leave its shares free.
        fixed = self.cover(box, narrow) | cover(self._problem, box, ~self._stated, narrow=False)
        return self._step(found, box, fixed, 0.0, self._all)

    def descend(
        self, start: Floats, box: Box, radius: float, to_beat: float, bound: float
    ) -> Iterator[Floats]:
        """Feasible points on the way down. `radius` is a share of each range."""
        decay, standstill = _FINE if to_beat - bound < _SMALL_GAP * abs(to_beat) else _COARSE
        point = np.clip(start, box.lower, box.upper)
        moving = self.cover(box)
        width = np.minimum(box.upper - box.lower, np.maximum(1e3, 2 * np.abs(point)))[moving]
        radii = np.full(len(width), radius)
        last_step = np.zeros(len(width))
        values = list[float]()
        for number in range(1, _MOST_STEPS + 1):
            moved = self._step(point, box, moving, radii * width, self._stated)
            if moved is None:
                break
            step = (moved - point)[moving]
            point = moved
            radii *= np.where(step * last_step < 0, _SHRINK, 1.0) * decay
            last_step = np.where(step != 0, step, last_step)
            values.append(value := self._problem.value(point))
            is_still = number > 2 and np.ptp(values[-3:]) <= standstill * abs(value)
            is_hopeless = number > _LAST_STEPS and (
                value - to_beat > _HOPELESS * np.ptp(values[-_LAST_STEPS:])
            )
            if is_still or is_hopeless or radii.max(initial=0) < _LEAST_RADIUS:
                break
            if number % _STEPS_BETWEEN_POINTS == 1 and value < to_beat:
                yield from self._restored(point, box)
        if not values or values[-1] < to_beat - _WORTH_A_POINT * abs(values[-1]):
            # A row that is violated by the error of a tangent can cost a restriction a whole flow.
            # That error is of second order, so two short steps remove it.
            for share in _LAST_RADII:
                moved = self._step(point, box, moving, share * radii * width, self._stated)
                point = point if moved is None else moved
            yield from self._restored(point, box)

    def _restored(self, point: Floats, box: Box) -> list[Floats]:
        return [] if (found := self.restore(point, box)) is None else [found]

    def _step(
        self, point: Floats, box: Box, moving: Bools, radii: Floats | float, products: Bools
    ) -> Floats | None:
        """The optimum on the tangents of the functions and of these products."""
        rows = self._rows
        point = np.clip(point, box.lower, box.upper)
        box = box.copy()
        is_free = box.lower < box.upper
        box.intersect(np.flatnonzero(moving), point[moving] - radii, point[moving] + radii)
        solver = Solver(self._budget, precise=True, presolve=True)
        parts = [rows.take(np.flatnonzero(self._is_active)), self._tangents(point, products)]
        solver.load(Program(self._that_can_move(Rows.stack(parts), is_free), box.lower, box.upper))
        while True:
            status = solver.minimize(*self._problem.costs, primal=False)
            if status is LpStatus.OPTIMAL:
                is_new = rows.excess(found := solver.point()) > _VIOLATED
            else:
                is_new = np.full(len(rows), status is LpStatus.UNBOUNDED)
            new = np.flatnonzero(is_new & ~self._is_active)
            if not len(new):
                return found if status is LpStatus.OPTIMAL else None
            self._is_active[new] = True
            solver.add_rows(rows.take(new))

    def _that_can_move(self, rows: Rows, is_free: Bools) -> Rows:
        """Outside a stretch the incumbent holds only to the judge's tolerance, not to the LP's."""
        if len(self._problem.products) <= tuning.MOST_PRODUCTS_FOR_A_RESTART:
            return rows
        return rows.take(np.flatnonzero(rows.largest(is_free[rows.column].astype(float))))

    def _tangents(self, point: Floats, products: Bools) -> Rows:
        tangents = self._terms.tangents(point, _INWARD)
        is_wanted = np.append(products, np.ones(len(tangents) - len(products), dtype=bool))
        return tangents.take(np.flatnonzero(is_wanted & np.isfinite(tangents.lower)))
