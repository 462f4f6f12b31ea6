"""A local solver for the lifted problem, made of LPs.

Each step linearises the terms at the present point and solves the LP within a trust region. The
linearised terms may be violated at a penalty. This is fast on a small model whose optimum is near a
vertex.
"""

from __future__ import annotations

import numpy as np

from ..lifted.functions import FUNCTIONS
from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..lifted.scaling import column_scale
from ..lp.milp import SHORT_RUN, solve_milp
from ..lp.safe_bound import Program
from ..lp.solver import LpStatus
from ..numerics import Floats, Ints
from ..runtime.budget import Budget
from .penalty_steps import MILP_PENALTY, Pace, PenaltySteps
from .terms import Terms

# The radius and the penalty for a start that is nearly feasible.
CAREFUL_STEP = 0.05, 50.0
# A point is done when each term holds to this share of max(1, |w|).
_RESIDUAL = 2e-9
# How far, as a share of its scale, an argument stays from a pole: at first, and at most.
_FIRST_CLEARANCE, _LARGEST_CLEARANCE = 1e-6, 1e-3


class SuccessiveLps(PenaltySteps):
    """Penalty SLP in which the linear rows are kept, and each term w = f(x) is made elastic."""

    pace = Pace(
        free_steps=25,
        most_steps=80,
        penalty_growth=4.0,
        stalls=4,
        standstill=2e-6,
        largest_radius=1.0,
    )

    def __init__(self, problem: Problem, budget: Budget, terms: Terms | None = None) -> None:
        super().__init__(problem, budget, terms)
        self._w, self._clearance = self._terms.w, _FIRST_CLEARANCE

    def solve(
        self, start: Floats, box: Box, radius: float, penalty: float, to_beat: float = np.inf
    ) -> tuple[Floats, bool]:
        """The last point, and whether it is a local optimum.

        `radius` is a share of each range. Integers count as continuous.
        """
        box = self._clear_of_poles(box)
        point = np.clip(start, box.lower, box.upper)
        self._scale, width = self._scales(box, point)
        return self._descend(point, box, width, radius, np.full(len(self._w), penalty), to_beat)

    def repair(self, start: Floats, box: Box) -> list[Floats]:
        """A candidate next to a start that is nearly feasible, if there is one."""
        end, is_optimal = self.solve(start, box, radius=1e-3, penalty=1e3)
        return [end] * is_optimal

    def _step(self, point: Floats, box: Box, radii: Floats, penalties: Floats) -> LpStatus:
        self._solver.load(
            self._linearised(point, box, radii, self._scale), self._basis, self._scale
        )
        return self._solver.minimize(*self._costs(box, self._scale, penalties), primal=False)

    def _holds(self, point: Floats) -> bool:
        return bool(self._terms.errors(point).max(initial=0) <= _RESIDUAL)

    def keep_clearer(self) -> None:
        """After a point was refused: near a pole, a tiny residual is a large error."""
        self._clearance = min(10 * self._clearance, _LARGEST_CLEARANCE)

    def step_with_integers(
        self, start: Floats, box: Box, shares: Floats, extra: Rows
    ) -> Floats | None:
        """One step as a MILP. Each argument may move by its share of its range.

        If one factor of each product stays, the tangents are exact and the result is feasible.
        """
        box = self._clear_of_poles(box)
        point = np.clip(start, box.lower, box.upper)
        scale, width = self._scales(box, point)
        integer = np.flatnonzero(self._problem.integer)
        tangents = self._linearised(point, box, shares * width, scale)
        program = Program(Rows.stack([tangents.rows, extra]), tangents.lower, tangents.upper)
        costs = self._costs(box, scale, np.full(len(self._w), MILP_PENALTY))
        # After rougher runs, the violation wanders from step to step and seldom reaches zero.
        found = solve_milp(program, costs, integer, self._solver.budget, SHORT_RUN).points
        return found[0][: len(point)] if found else None

    def _scales(self, box: Box, point: Floats) -> tuple[Floats, Floats]:
        """The scale of each column, the elastic ones too, and a finite width for each argument."""
        width = box.upper - box.lower
        scale = np.where(
            np.isinf(width), column_scale(point, point + 1), column_scale(box.lower, box.upper)
        )
        width = np.minimum(width, np.maximum(2 * scale, np.abs(point)))
        return np.append(scale, np.ones(2 * len(self._w))), width[self._terms.arguments]

    def _costs(self, box: Box, scale: Floats, penalties: Floats) -> tuple[Ints, Floats]:
        columns, costs = self._problem.costs
        costs = costs * (box.lower < box.upper)[columns]
        unit = np.abs(costs * scale[columns]).max(initial=0) or 1.0
        elastic = self._problem.width + np.arange(2 * len(penalties))
        return np.concatenate([columns, elastic]), np.concatenate(
            [costs / unit, penalties, penalties]
        )

    def _clear_of_poles(self, box: Box) -> Box:
        """A divisor stays off zero, where any quotient would fit 0/0."""
        problem = self._problem
        box = box.copy()
        clearance = np.minimum(
            self._clearance * column_scale(box.lower, box.upper), box.upper - box.lower
        )
        divisors = problem.products.y[problem.products.is_quotient]
        for bounds, inward in (box.lower, 1), (box.upper, -1):
            singular = np.zeros(problem.width, dtype=bool)
            singular[divisors] = np.abs(bounds[divisors]) < clearance[divisors]
            for curves in problem.curves:
                ends = bounds[curves.x]
                is_pole = np.isinf(curves.function.value(ends, curves.parameter)) & (
                    np.abs(ends) <= 1
                )
                is_pole |= (ends == 0) & FUNCTIONS[curves.name].is_open_at_zero
                singular[curves.x[is_pole]] = True
            bounds[singular] += inward * clearance[singular]
        return box

    def _linearised(self, point: Floats, box: Box, radii: Floats, scale: Floats) -> Program:
        problem = self._problem
        terms = self._terms
        count = len(self._w)
        inward = np.where(point < box.upper, 1e-4, -1e-4) * scale[: problem.width]
        elastic = np.tile(np.arange(count), 2), problem.width + np.arange(2 * count)
        slack = np.append(scale[self._w], -scale[self._w])
        rows = terms.tangents(point, inward).with_entries(*elastic, slack)
        lower, upper = (
            np.append(box.lower, np.zeros(2 * count)),
            np.append(box.upper, np.full(2 * count, np.inf)),
        )
        arguments = terms.arguments
        lower[arguments] = np.maximum(lower[arguments], point[arguments] - radii)
        upper[arguments] = np.minimum(upper[arguments], point[arguments] + radii)
        return Program(Rows.stack([problem.rows, rows]), lower, upper)
