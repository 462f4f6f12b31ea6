"""A first dual bound for a large problem, long before the simplex method has one.

A few hundred steps of HiGHS's first-order method, PDLP, give rough multipliers. The safe bound
turns any multipliers into a certified bound.
"""

from __future__ import annotations

import math

import numpy as np

from ..lifted.estimators import estimators
from ..lifted.intervals import Box, propagate
from ..lifted.problem import Infeasible, Problem
from ..lifted.rows import NO_FLOATS, NO_INTS, Rows
from ..lp.safe_bound import Program, safe_minimum
from ..lp.solver import Solver
from ..numerics import ROUNDING, Floats, Ints
from ..runtime.budget import Budget


@np.errstate(all="ignore")
def interval_bound(problem: Problem) -> float:
    """The least objective over the declared bounds, which needs no LP."""
    program = Program(problem.rows, problem.lower, problem.upper)
    return _certified(problem, program, (NO_INTS, NO_FLOATS))


def first_order_bound(problem: Problem, budget: Budget) -> float:
    """The safe bound of McCormick's relaxation, for multipliers from a few hundred steps of PDLP.

    A step costs two products with the matrix. The safe bound holds for any multipliers, so they
    need not have converged: on a bounded box each reduced cost that is left only lowers it.
    """
    box = Box(problem.lower, problem.upper)
    try:
        propagate(problem, box, budget.deadline)
    except Infeasible:
        # The root proves this again, and knows what it means.
        return -math.inf
    if budget.out_of_time:
        return -math.inf
    program = Program(Rows.stack([problem.rows, estimators(problem, box)]), box.lower, box.upper)
    solver = Solver(budget)
    solver.load(program)
    return _certified(problem, program, solver.rough_multipliers(*problem.costs))


def _certified(problem: Problem, program: Program, multipliers: tuple[Ints, Floats]) -> float:
    if not problem.objective:
        return -math.inf
    constant = float(problem.objective.lower[0])
    least = float(safe_minimum(program, problem.objective, [multipliers])[0])
    return least + constant - ROUNDING * (abs(least) + abs(constant))
