"""Our own local solvers, behind the protocol that the NLP solvers keep too."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from .. import tuning
from ..lifted.intervals import Box, propagate
from ..lifted.problem import FEASIBILITY_TOLERANCE, Infeasible, Problem
from ..numerics import Floats
from ..runtime.budget import Budget
from .interior_point import InteriorPoint
from .local_solver import Nearness, Request, Result
from .methods import Method, MethodRecord
from .neighbourhoods import fixed_at
from .restrictions import Restrictions
from .row_slp import RowSlp
from .successive_lps import CAREFUL_STEP, SuccessiveLps
from .terms import Terms

# The radius and the penalty of successive LPs on the rows, for a start that is nearly feasible.
_ROW_REPAIR_STEP = 0.01, 10.0
# A start of the interior point method is moved by this share of each range, which breaks symmetry.
_JITTER = 0.03
# Rows and terms that hold to this share of their size hold as well as after a precise LP.
_EXACT = 1e-9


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

    def propagated(self, box: Box) -> Box | None:
        """The box after interval propagation, or None if no local solver need try it."""
        self._budget.charge(tuning.TICKS_OF_A_STEP)
        try:
            propagate(self._loosened, box := box.copy(), self._budget.deadline)
        except Infeasible:
            return None
        return box

    def solve(self, method: Method, request: Request) -> Result:
        if method is Method.AS_WRITTEN:
            solver = self._record.as_written
            return solver.solve(request) if solver else Result(request.start)
        (start, box) = request[:2]
        to_beat = request.to_beat
        is_near = request.nearness is Nearness.NEAR
        if method is Method.RESTRICTIONS:
            radius = CAREFUL_STEP[0] if is_near else self._random.uniform(0.15, 0.5)
            best = None
            for found in self.restrictions.descend(start, box, radius, to_beat, request.bound):
                self._record.have_restrictions_worked = True
                request.offer([found])
                best = found if best is None else min(best, found, key=self._problem.value)
            return Result(start if best is None else best, has_converged=best is not None)
        step = CAREFUL_STEP if is_near else self.random_step()
        if method is Method.SUCCESSIVE_LPS:
            end, is_optimal = self.successive_lps.solve(start, box, *step, to_beat)
            request.offer([end] * is_optimal)
            return Result(end, has_converged=is_optimal)
        end, is_feasible = self._by_interior_point(start, box, is_near)
        if not is_feasible or self._problem.value(end) >= to_beat:
            return Result(end, has_converged=is_feasible)
        # Its point is only close to its bounds, where successive LPs end on them.
        candidates = self.successive_lps.repair(end, box) + [end] * self.is_exact(end)
        request.offer(candidates)
        return Result(next(iter(candidates), end), has_converged=True)

    def with_what_integers_fix(self, box: Box) -> Box:
        """The model's own box, with this one's integers and the columns that those switch off."""
        problem = self._problem
        is_held = self._problem.integer | (box.lower == box.upper)
        own = Box(
            np.where(is_held, box.lower, problem.lower), np.where(is_held, box.upper, problem.upper)
        )
        if is_held.any():
            with suppress(Infeasible):
                propagate(problem, implied := own.copy(), self._budget.deadline)
                is_narrow = implied.upper - implied.lower <= _EXACT
                values = np.clip(0.0, implied.lower, implied.upper)
                return fixed_at(own, values, is_narrow)
        return own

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


def random_start(box: Box, random: np.random.Generator) -> Floats:
    """A random point of the box, drawn towards zero since most bounds are far too wide."""
    nearest = np.clip(0.0, box.lower, box.upper)
    lower, upper = _finite_ends(box, nearest)
    point = lower + random.random(len(lower)) * (upper - lower)
    return nearest + 10 ** random.uniform(-2, 0) * (point - nearest)


def _finite_ends(box: Box, point: Floats) -> tuple[Floats, Floats]:
    lower = np.where(np.isfinite(box.lower), box.lower, np.minimum(point, box.upper) - 1)
    return lower, np.where(np.isfinite(box.upper), box.upper, np.maximum(point, lower) + 1)
