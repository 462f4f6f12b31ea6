"""The MILPs by which heuristics choose integers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import tuning
from ..lifted.estimators import estimators
from ..lifted.integer_rows import no_goods
from ..lifted.intervals import Box, propagate
from ..lifted.problem import Infeasible
from ..lifted.rows import NO_ROWS, Rows
from ..lp.milp import ROUGH_RUN, SHORT_RUN, MilpLimits, MilpResult, solve_milp
from ..lp.safe_bound import Program
from ..milp.refinement import Refinement
from ..numerics import Bools, Floats, Ints
from .starts import with_stand_in_bounds
from .successive_lps import SuccessiveLps
from .workspace import Workspace

# A sub-MILP must hold a point that beats the incumbent by this share of its value.
_LEAST_GAIN = 2e-4
# The shares of their ranges by which the columns of a cover may move.
RADII = 0.0, 0.1, 0.4


def solve_relaxation(
    space: Workspace,
    box: Box,
    costs: tuple[Ints, Floats],
    to_beat: Floats | None = None,
    limits: MilpLimits | None = None,
) -> MilpResult:
    """The MILP relaxation, with the early rows, of the box's points that clearly beat `to_beat`.

    The box is tightened in place.
    """
    problem, budget = space.problem, space.budget
    if problem.objective and to_beat is not None:
        value = problem.value(to_beat)
        limit = value - _LEAST_GAIN * max(abs(value), 1e-2)
        problem = replace(problem, cutoff_margin=0.0).with_cutoff(limit)
    budget.charge(tuning.TICKS_OF_A_STEP)
    try:
        propagate(problem, box, budget.deadline)
    except Infeasible:
        return MilpResult([], np.inf, True)
    rows = Rows.stack([problem.rows, estimators(problem, box), space.early_rows])
    box = with_stand_in_bounds(box, np.zeros(problem.width))
    encoding = Refinement().encode(problem, Program(rows, box.lower, box.upper))
    limits = limits or (SHORT_RUN if space.best else ROUGH_RUN)
    result = solve_milp(encoding.program, costs, encoding.integer, budget, limits)
    return replace(result, points=[point[: problem.width] for point in result.points])


def follow_tangents(space: Workspace, point: Floats, box: Box, extra: Rows = NO_ROWS) -> Floats:
    """Choose integers by a MILP on the tangents at the point, and return where they lead."""
    solver = space.local.successive_lps
    # The linear rows may leave no solution within a small radius.
    for radius in space.random.choice(RADII), 1.0:
        if (found := step_on_tangents(space, solver, point, box, radius, extra)) is not None:
            return space.follow(found)
    return point


def step_on_tangents(
    space: Workspace, solver: SuccessiveLps, point: Floats, box: Box, radius: float, extra: Rows
) -> Floats | None:
    """The best solution of the MILP on the tangents at the point, with the `extra` rows.

    Of each product, the factor that is in more products moves by at most the radius, which is a
    share of its range. Ties are broken at random.
    """
    factors, width = space.problem.products.factors, space.problem.width
    degree = np.bincount(factors.ravel(), minlength=width) + space.random.random(width)
    shares = np.ones(width)
    shares[factors[np.arange(len(factors)), degree[factors].argmax(axis=1)]] = radius
    return solver.step_with_integers(point, box, shares[space.problem.arguments], extra)


def follow_twice(space: Workspace, solutions: list[Floats], box: Box) -> None:
    """A relaxation's integers often admit no point, but others do near where they led."""
    if solutions:
        end = space.follow(solutions[0])
        if not space.local.holds(end):
            follow_tangents(space, end, box)
        space.follow_all(solutions[1:])


def no_good(point: Floats, window: Bools, box: Box) -> Rows:
    """The row that at least one integer in the window differs from the point, if all are binary."""
    columns = np.flatnonzero(window & (box.lower < box.upper))
    if not len(columns) or (box.upper - box.lower)[columns].max() > 1:
        return NO_ROWS
    return no_goods(columns, point[None, columns].round(), box.lower[columns])
