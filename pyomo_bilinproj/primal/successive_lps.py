"""A local solver for the lifted problem, made of LPs."""

from __future__ import annotations

import numpy as np

from .. import tuning
from ..lifted.functions import FUNCTIONS
from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..lifted.scaling import column_scale
from ..lp.milp import MilpLimits, solve_milp
from ..lp.safe_bound import Program
from ..lp.solver import Basis, LpStatus, Solver
from ..numerics import Floats, Ints
from ..runtime.budget import Budget
from .starts import with_stand_in_bounds
from .terms import Terms

_MOST_STEPS = 80
# After this many steps every radius shrinks, so that the steps end.
_FREE_STEPS, _DECAY = 25, 0.75
_SHRINK, _GROW = 0.5, 1.6
# Penalties are in units of the largest scaled cost.
_PENALTY_GROWTH, _LARGEST_PENALTY = 4.0, 1e5
_MILP_PENALTY = 100.0
# A point is done when each term holds to this share of max(1, |w|), and the objective stands still.
_RESIDUAL, _STANDSTILL = 2e-9, 2e-6
# It is given up after this many steps at the largest penalty that left the violation as it was.
_STALLS = 3
# How far, as a share of its scale, an argument stays from a pole: at first, and at most.
_FIRST_CLEARANCE, _LARGEST_CLEARANCE = 1e-6, 1e-3


class SuccessiveLps:
    """Penalty SLP with a trust region.

    Linear rows are kept. Each term w = f(x) becomes its tangent at the present point plus two
    elastic columns, whose cost grows while they are in use. Each argument may move by its own
    radius, which shrinks when it turns back and grows while it keeps its direction. The error of
    a tangent is of second order in the step, so small steps end on a feasible point. Nothing here
    is certified: the caller checks that point on the user's constraints.
    """

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem, self._solver = problem, Solver(budget, precise=True)
        self._terms = Terms(problem)
        self._w = self._terms.w
        self._basis: Basis | None = None
        self._clearance = _FIRST_CLEARANCE

    def solve(
        self, start: Floats, box: Box, radius: float, penalty: float, to_beat: float = np.inf
    ) -> tuple[Floats, bool]:
        """The last point, and whether it is a local optimum.

        `radius` is a share of each range. Integers count as continuous.
        """
        problem, arguments, count = self._problem, self._problem.arguments, len(self._w)
        box = self._clear_of_poles(box)
        point = np.clip(start, box.lower, box.upper)
        scale, width = self._scales(box, point)
        radii, last_step = radius * width, np.zeros(len(arguments))
        penalties, value, violation, stalls = np.full(count, penalty), np.inf, np.inf, 0

        for step_number in range(_MOST_STEPS):
            program = self._linearised(point, box, radii, scale)
            self._solver.load(program, self._basis, scale)
            status = self._solver.minimize(*self._costs(box, scale, penalties), primal=False)
            if status is LpStatus.INFEASIBLE and step_number < 2:
                # The start is far from the linear rows.
                radii = np.maximum(radii, width) * 1e3**step_number
                continue
            if status is LpStatus.UNBOUNDED and np.isinf([box.lower, box.upper]).any():
                box = with_stand_in_bounds(box, point)
                continue
            if status is not LpStatus.OPTIMAL:
                self._basis = None
                return point, False
            self._basis, solution = self._solver.basis(), self._solver.point()
            moved = np.clip(solution[: problem.width], box.lower, box.upper)
            step, point = (moved - point)[arguments], moved
            elastic = solution[problem.width :].reshape(2, count).sum(axis=0)

            before, value = value, problem.value(point)
            # A large constant in the objective must not end the steps early.
            extent = float(np.abs(problem.costs[1] * point[problem.costs[0]]).sum())
            errors = self._terms.errors(point)
            is_still = abs(value - before) <= _STANDSTILL * min(abs(value), extent) + 1e-9
            if is_still and errors.max(initial=0) <= _RESIDUAL:
                return point, True
            in_use = elastic > 1e-10
            is_stuck = in_use.any() and elastic.sum() > 0.9 * violation
            stalls = stalls + 1 if is_stuck and penalties.max() >= _LARGEST_PENALTY else 0
            # What is left to gain after a step is seldom many times that step.
            is_hopeless = (
                not in_use.any()
                and value - to_beat > 30 * abs(value - before) > 0
                and step_number > 5
            )
            if stalls >= _STALLS or is_hopeless:
                return point, False
            violation = elastic.sum()
            penalties = np.minimum(
                np.where(in_use, _PENALTY_GROWTH, 1) * penalties, _LARGEST_PENALTY
            )

            at_radius = np.abs(step) > 0.9 * radii
            factor = np.where(step * last_step < 0, _SHRINK, np.where(at_radius, _GROW, 1.0))
            if step_number >= _FREE_STEPS or (is_still and not in_use.any()):
                factor = np.minimum(factor, 1) * (0.2 if is_still else _DECAY)
            radii = np.minimum(radii * factor, np.maximum(width, radii))
            last_step = np.where(step != 0, step, last_step)
        return point, bool(violation < 1e-7)

    def keep_clearer(self) -> None:
        """After a point was refused: near a pole, a tiny residual is a large error."""
        self._clearance = min(10 * self._clearance, _LARGEST_CLEARANCE)

    def step_with_integers(self, start: Floats, box: Box, shares: Floats) -> Floats | None:
        """One step as a MILP. Each argument may move by its share of its range.

        If one factor of each product stays, the tangents are exact and the result is feasible.
        """
        box = self._clear_of_poles(box)
        point = np.clip(start, box.lower, box.upper)
        scale, width = self._scales(box, point)
        integer = np.flatnonzero(self._problem.integer)
        program = self._linearised(point, box, shares * width, scale)
        costs = self._costs(box, scale, np.full(len(self._w), _MILP_PENALTY))
        limits = MilpLimits(*tuning.MILP_OF_A_SEARCH)
        found = solve_milp(program, costs, integer, self._solver.budget, limits).points
        return found[0][: len(point)] if found else None

    def _scales(self, box: Box, point: Floats) -> tuple[Floats, Floats]:
        """The scale of each column, the elastic ones too, and a finite width for each argument."""
        width = box.upper - box.lower
        scale = np.where(
            np.isinf(width), column_scale(point, point + 1), column_scale(box.lower, box.upper)
        )
        width = np.minimum(width, np.maximum(2 * scale, np.abs(point)))
        return np.append(scale, np.ones(2 * len(self._w))), width[self._problem.arguments]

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
        problem, box = self._problem, box.copy()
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
        problem, terms, count = self._problem, self._terms, len(self._w)
        inward = np.where(point < box.upper, 1e-4, -1e-4) * scale[: problem.width]
        elastic = np.tile(np.arange(count), 2), problem.width + np.arange(2 * count)
        slack = np.append(scale[self._w], -scale[self._w])
        rows = terms.tangents(point, inward).with_entries(*elastic, slack)
        lower, upper = (
            np.append(box.lower, np.zeros(2 * count)),
            np.append(box.upper, np.full(2 * count, np.inf)),
        )
        arguments = problem.arguments
        lower[arguments] = np.maximum(lower[arguments], point[arguments] - radii)
        upper[arguments] = np.minimum(upper[arguments], point[arguments] + radii)
        return Program(Rows.stack([problem.rows, rows]), lower, upper)
