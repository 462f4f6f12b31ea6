"""Directions along which the objective may fall without limit. The judge decides if it does."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..lp.safe_bound import Program
from ..lp.solver import LpStatus, Solver
from ..numerics import Floats, Ints
from ..runtime.budget import Budget
from .terms import Terms

# Single columns are tried as directions up to this often.
_MOST_AXES = 40
# A direction is stretched by up to this factor for each integer column, to make its steps whole.
_LARGEST_DENOMINATOR = 1000
# Entries this small are the LP's rounding, and would tilt a ray out of the feasible set.
_NOISE = 1e-11


def directions(problem: Problem, point: Floats, budget: Budget) -> Iterator[Floats]:
    """Candidates for a ray from a feasible point, over the lifted columns.

    With one factor of each product and the argument of each function held, the problem is linear,
    and an LP over its recession cone finds a ray if there is one. That is tried for either factor,
    and with both free on the tangent planes. Then come the axes of unbounded arguments, along which
    a term such as -x**2 falls.
    """
    if not problem.objective or not problem.width:
        return
    products, arguments = problem.products, problem.arguments
    in_functions = [curves.x for curves in problem.curves]
    is_bounded = np.isfinite(problem.upper - problem.lower)
    is_open = ~is_bounded[products.factors].any(axis=1)
    for held in products.x[is_open], products.y[is_open], products.x[:0]:
        direction = _steepest(problem, point, np.concatenate([held, *in_functions]), budget)
        if direction is not None:
            yield _with_whole_steps(direction, problem)
    for sign, ends in (1.0, problem.upper), (-1.0, problem.lower):
        for column in arguments[np.isinf(ends[arguments])][:_MOST_AXES]:
            yield sign * (np.arange(problem.width) == column)


def _steepest(problem: Problem, point: Floats, held: Ints, budget: Budget) -> Floats | None:
    """The direction in the unit cube that the tangents allow and the objective favours most."""
    products, rows = problem.products, problem.rows
    lower, upper = -1.0 * np.isinf(problem.lower), 1.0 * np.isinf(problem.upper)
    held = np.concatenate([held, *(curves.w for curves in problem.curves)])
    lower[held] = upper[held] = 0.0
    cone = Rows.stack([rows, Terms(problem).tangents(point, 0.0).take(np.arange(len(products)))])
    sides = [np.where(np.isfinite(side), 0.0, side) for side in (cone.lower, cone.upper)]
    solver = Solver(budget, precise=True)
    solver.load(Program(replace(cone, lower=sides[0], upper=sides[1]), lower, upper))
    if solver.minimize(*problem.costs, primal=False) is not LpStatus.OPTIMAL:
        return None
    direction = solver.point()
    return np.where(np.abs(direction) > _NOISE, direction, 0.0)


def _with_whole_steps(direction: Floats, problem: Problem) -> Floats:
    steps = direction[problem.integer]
    if not steps.any() or not np.abs(steps).max() < 2:
        return direction
    direction = direction / np.abs(steps).max()
    fractions = map(Fraction, direction[problem.integer].tolist())
    stretch = math.lcm(*(f.limit_denominator(_LARGEST_DENOMINATOR).denominator for f in fractions))
    direction *= min(stretch, 1e9)
    return np.where(problem.integer, direction.round(), direction)
