"""The choice between the local solvers."""

from __future__ import annotations

from enum import Enum
from functools import cached_property

import numpy as np

from .. import tuning
from ..lifted.intervals import Box, propagate
from ..lifted.problem import FEASIBILITY_TOLERANCE, Infeasible, Problem
from ..numerics import Floats
from ..runtime.budget import Budget
from ..runtime.scheduler import Bid, Scheduler
from .interior_point import InteriorPoint
from .restrictions import Restrictions
from .row_slp import RowSlp
from .successive_lps import SuccessiveLps
from .terms import Terms

# The radius and the penalty of successive LPs, for a start that is nearly feasible.
_CAREFUL_STEP, _ROW_REPAIR_STEP = (0.05, 50.0), (0.01, 10.0)
# A start of the interior point method is moved by this share of each range, which breaks symmetry.
_JITTER = 0.03
# Rows and terms that hold to this share of their size hold as well as after a precise LP.
_EXACT = 1e-9


class Method(Enum):
    """The local solvers, by their names in the statistics."""

    SUCCESSIVE_LPS = "successive LPs"
    INTERIOR_POINT = "interior point"
    RESTRICTIONS = "restrictions"


class MethodRecord:
    """Shares the work among the local solvers that suit a problem, by what each has gained.

    Successive LPs are the fastest on a small problem whose optimum is near a vertex, the interior
    point method where curvature or many equalities decide, and restrictions on a large problem.
    """

    def __init__(self, problem: Problem) -> None:
        terms, self._scheduler = len(Terms(problem)), Scheduler[Method]()
        self.is_large = len(problem.rows.value) + terms >= tuning.LARGE_FOR_A_SEARCH
        self.can_use_the_interior, self._can_restrict = terms > 0, self.is_large and terms > 0
        # Restrictions hold the arguments of functions, so they suffice only without any.
        self._is_curved, self.have_restrictions_worked = bool(problem.curves), False

    def choose(self) -> Method:
        return self._scheduler.choose(self._bids) or Method.SUCCESSIVE_LPS

    def charge(self, method: Method, ticks: float, gain: float) -> None:
        cost = (ticks + tuning.TICKS_OF_A_STEP) / tuning.TICKS_OF_A_SECOND
        self._scheduler.charge(method, self._bids | {method: Bid()}, cost, gain)

    @property
    def _bids(self) -> dict[Method, Bid]:
        methods = [Method.INTERIOR_POINT] * self.can_use_the_interior
        if not self._can_restrict:
            methods = [Method.SUCCESSIVE_LPS, *methods]
        elif self._is_curved:
            methods = [*methods, Method.RESTRICTIONS, Method.SUCCESSIVE_LPS]
        else:
            others = [] if self.have_restrictions_worked else [*methods, Method.SUCCESSIVE_LPS]
            methods = [Method.RESTRICTIONS, *others]
        return dict.fromkeys(methods, Bid())


class LocalSolvers:
    """One heuristic's local solvers. Each is built when it is first used."""

    def __init__(
        self, problem: Problem, budget: Budget, random: np.random.Generator, record: MethodRecord
    ) -> None:
        self._problem, self._budget, self._random, self._record = problem, budget, random, record
        self._terms = Terms(problem)

    @cached_property
    def _loosened(self) -> Problem:
        return self._problem.loosened(FEASIBILITY_TOLERANCE)

    @cached_property
    def successive_lps(self) -> SuccessiveLps:
        return SuccessiveLps(self._problem, self._budget)

    @cached_property
    def restrictions(self) -> Restrictions:
        return Restrictions(self._problem, self._budget)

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

    def repair_by_rows(self, start: Floats, box: Box) -> list[Floats]:
        """A candidate next to a start that is nearly feasible, if `RowSlp` finds one."""
        end, is_optimal = self.row_slp.solve(start, box, *_ROW_REPAIR_STEP)
        return [end] * is_optimal

    def is_empty(self, box: Box) -> bool:
        """Whether interval propagation shows that no local solver need try this box."""
        try:
            propagate(self._loosened, box.copy(), self._budget.deadline)
        except Infeasible:
            return True
        finally:
            self._budget.charge(tuning.TICKS_OF_A_STEP)
        return False

    def solve(
        self, method: Method, start: Floats, box: Box, is_near: bool, to_beat: float, bound: float
    ) -> tuple[Floats, list[Floats]]:
        """Where it ended, and candidates for the judge. `is_near`: the start is nearly feasible."""
        if method is Method.RESTRICTIONS:
            radius = _CAREFUL_STEP[0] if is_near else self._random.uniform(0.15, 0.5)
            found = self.restrictions.descend(start, box, radius, to_beat, bound)
            self._record.have_restrictions_worked |= found is not None
            return (start, []) if found is None else (found, [found])
        step = _CAREFUL_STEP if is_near else self.random_step()
        if method is Method.SUCCESSIVE_LPS:
            end, is_optimal = self.successive_lps.solve(start, box, *step, to_beat)
            return end, [end] * is_optimal
        end, is_feasible = self._by_interior_point(start, box, is_near)
        if not is_feasible or self._problem.value(end) >= to_beat:
            return end, []
        # Its point is only close to its bounds, where successive LPs end on them.
        candidates = self.successive_lps.repair(end, box) + [end] * self.is_exact(end)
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
            self._record.can_use_the_interior &= not (box.lower < box.upper).any()
            return start, False
        if not is_near:
            lower, upper = _finite_ends(box, start)
            start = flat_start(box, start, random) if random.random() < 0.5 else start
            start = start + _JITTER * (upper - lower) * random.uniform(-1, 1, len(start))
            start = np.clip(start, box.lower, box.upper)
            values = self._terms.values(start)
            start[self._terms.w] = np.where(np.isfinite(values), values, start[self._terms.w])
        return solver.solve(start, 10 ** random.uniform(-2, 0))


def flat_start(box: Box, point: Floats, random: np.random.Generator) -> Floats:
    """All columns at one random share of their ranges, like the flat start of power flow."""
    lower, upper = _finite_ends(box, point)
    return lower + random.uniform(0.5, 0.95) * (upper - lower)


def _finite_ends(box: Box, point: Floats) -> tuple[Floats, Floats]:
    lower = np.where(np.isfinite(box.lower), box.lower, np.minimum(point, box.upper) - 1)
    return lower, np.where(np.isfinite(box.upper), box.upper, np.maximum(point, lower) + 1)
