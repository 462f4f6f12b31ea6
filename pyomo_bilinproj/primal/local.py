"""The choice between the local solvers."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .. import tuning
from ..lifted.intervals import Box, propagate
from ..lifted.problem import FEASIBILITY_TOLERANCE, Infeasible, Problem
from ..numerics import Floats
from ..runtime.budget import Budget
from .interior_point import InteriorPoint
from .portfolio import Portfolio
from .restrictions import Restrictions
from .row_slp import RowSlp
from .successive_lps import SuccessiveLps
from .terms import Terms

# The radius and the penalty of successive LPs, for a start that is nearly feasible.
_CAREFUL_STEP, _REPAIR_STEP, _ROW_REPAIR_STEP = (0.05, 50.0), (1e-3, 1e3), (0.01, 10.0)
SUCCESSIVE_LPS, INTERIOR_POINT, RESTRICTIONS = range(3)
METHODS = "successive LPs", "interior point", "restrictions"
# A start of the interior point method is moved by this share of each range, which breaks symmetry.
_JITTER = 0.03
# Rows and terms that hold to this share of their size hold as well as after a precise LP.
_EXACT = 1e-9


class LocalSolvers:
    """Successive LPs, the interior point method and restrictions, each with a share of the work.

    Successive LPs are the fastest on a small problem whose optimum is near a vertex, the interior
    point method where curvature or many equalities decide, and restrictions on a large problem.
    """

    def __init__(self, problem: Problem, budget: Budget, random: np.random.Generator) -> None:
        self._problem, self._budget, self._random = problem, budget, random
        self._loosened, self._terms = problem.loosened(FEASIBILITY_TOLERANCE), Terms(problem)
        self.successive_lps = SuccessiveLps(problem, budget)
        self.restrictions = Restrictions(problem, budget)
        self.is_large = len(problem.rows.value) + len(self._terms) >= tuning.LARGE_FOR_A_SEARCH
        handicaps = tuning.HANDICAPS_IF_LARGE if self.is_large else tuning.HANDICAPS_IF_SMALL
        if self.is_large and problem.curves:
            handicaps = tuning.HANDICAPS_IF_LARGE_AND_CURVED
        self.portfolio = Portfolio(budget.work, handicaps)
        if not len(self._terms):
            self.portfolio.retire(INTERIOR_POINT)
            self.portfolio.retire(RESTRICTIONS)

    @cached_property
    def row_slp(self) -> RowSlp:
        return RowSlp(self._problem, self._budget)

    def random_step(self) -> tuple[float, float]:
        """A radius and a penalty for successive LPs."""
        return 10 ** self._random.uniform(-1.3, 0), 10 ** self._random.uniform(-1, 1.5)

    def holds(self, point: Floats) -> bool:
        """Whether all terms hold at the point, as far as a MILP's solution can tell."""
        return bool((self._terms.errors(point) <= FEASIBILITY_TOLERANCE).all())

    def is_exact(self, point: Floats) -> bool:
        """Whether all rows and terms hold, with no help from the judge's tolerance."""
        rows = self._problem.rows
        excess = rows.excess(point) / np.maximum(1, rows.term_sizes(point))
        return bool((np.append(excess, self._terms.errors(point)) <= _EXACT).all())

    def repair(self, start: Floats, box: Box) -> list[Floats]:
        """A candidate next to a start that is nearly feasible, if there is one."""
        end, is_optimal = self.successive_lps.solve(start, box, *_REPAIR_STEP)
        return [end] * is_optimal

    def repair_by_rows(self, start: Floats, box: Box) -> list[Floats]:
        """The same by `RowSlp`."""
        end, is_optimal = self.row_slp.solve(start, box, *_ROW_REPAIR_STEP)
        return [end] * is_optimal

    def is_empty(self, box: Box) -> bool:
        """Whether interval propagation shows that no local solver need try this box."""
        try:
            propagate(self._loosened, box.copy(), self._budget.deadline)
        except Infeasible:
            return True
        finally:
            self._budget.work.ticks += tuning.TICKS_OF_A_PROPAGATION
        return False

    def solve(
        self, method: int, start: Floats, box: Box, is_near: bool, to_beat: float, bound: float
    ) -> tuple[Floats, list[Floats]]:
        """Where it ended, and candidates for the judge. `is_near`: the start is nearly feasible."""
        if method == RESTRICTIONS:
            radius = _CAREFUL_STEP[0] if is_near else self._random.uniform(0.15, 0.5)
            found = self.restrictions.descend(start, box, radius, to_beat, bound)
            if found is None and to_beat == np.inf:
                self.portfolio.pass_on(RESTRICTIONS)
            return (start, []) if found is None else (found, [found])
        step = _CAREFUL_STEP if is_near else self.random_step()
        if method == SUCCESSIVE_LPS:
            end, is_optimal = self.successive_lps.solve(start, box, *step, to_beat)
            return end, [end] * is_optimal
        end, is_feasible = self._by_interior_point(start, box, is_near)
        if not is_feasible or self._problem.value(end) >= to_beat:
            return end, []
        # Its point is only close to its bounds, where successive LPs end on them.
        candidates = self.repair(end, box) + [end] * self.is_exact(end)
        return next(iter(candidates), end), candidates

    def _by_interior_point(self, start: Floats, box: Box, is_near: bool) -> tuple[Floats, bool]:
        problem, random, own = self._problem, self._random, self._terms.own
        box = box.copy()
        try:
            # This finds the columns that the integers switch off, which have no interior.
            propagate(problem, box, self._budget.deadline)
        except Infeasible:
            return start, False
        # A term's bounds follow from those of its arguments, and would only block steps.
        is_implied = ~np.isin(own, problem.arguments) & (box.lower < box.upper)[own]
        implied = own[is_implied]
        box.lower[implied], box.upper[implied] = problem.lower[implied], problem.upper[implied]
        solver = InteriorPoint(problem, box, self._budget)
        if not solver.is_affordable:
            if (box.lower < box.upper).any():
                self.portfolio.retire(INTERIOR_POINT)
            return start, False
        if not is_near:
            lower = np.where(np.isfinite(box.lower), box.lower, np.minimum(start, box.upper) - 1)
            upper = np.where(np.isfinite(box.upper), box.upper, np.maximum(start, lower) + 1)
            if random.random() < 0.5:
                # All columns at the same share of their ranges, like the flat start of power flow.
                start = lower + random.uniform(0.5, 0.95) * (upper - lower)
            start = start + _JITTER * (upper - lower) * random.uniform(-1, 1, len(start))
            start = np.clip(start, box.lower, box.upper)
            values = self._terms.values(start)
            start[self._terms.w] = np.where(np.isfinite(values), values, start[self._terms.w])
        return solver.solve(start, 10 ** random.uniform(-2, 0))
