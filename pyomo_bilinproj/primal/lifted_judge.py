"""A judge for where the user's model is not at hand. Its word is never the last on a point."""

from __future__ import annotations

import numpy as np

from ..lifted.problem import FEASIBILITY_TOLERANCE, Problem
from ..numerics import Floats
from .local_solver import LocalSolver
from .point import SEARCH, Point
from .terms import Terms

# A divisor that is nearer to zero, in its own units, leaves the quotient undefined.
_LEAST_DIVISOR = 1e-9


class LiftedJudge:
    """Accepts a point at which the problem's rows hold, and its terms within the tolerance.

    The points that it takes and returns are the problem's columns times `unit`.
    """

    local_solver: LocalSolver | None = None
    is_local_solver_users = False

    def __init__(self, problem: Problem, unit: Floats | float = 1.0) -> None:
        self._problem = problem
        self._unit = unit
        self._terms = Terms(problem)
        self.start = np.full(problem.width, np.nan)

    def accept(self, columns: Floats) -> Point | None:
        problem, products = self._problem, self._problem.products
        x = np.clip(columns / self._unit, problem.lower, problem.upper)
        x[problem.integer] = x[problem.integer].round()
        holds = (
            (problem.rows.excess(x) <= 0).all()
            and (self._terms.errors(x) <= FEASIBILITY_TOLERANCE).all()
            and (np.abs(x[products.y[products.is_quotient]]) >= _LEAST_DIVISOR).all()
        )
        return Point(x * self._unit, problem.value(x), (), SEARCH) if holds else None

    def completed(self, columns: Floats) -> Floats:
        return columns

    def is_ray(self, point: Point, direction: Floats) -> bool:
        return False
