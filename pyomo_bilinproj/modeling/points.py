"""Between points of the lifted problem and values of the user's variables."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..lifted.intervals import Box
from ..numerics import Floats
from ..primal.search import Point
from .evaluation import Evaluator
from .expressions import expressions_of
from .feasibility import Checker
from .incumbent import inside
from .reader import Reading

# The default of SCIP and Gurobi.
TOLERANCE = 1e-6


class ModelJudge:
    """Accepts a point only by the user's own constraints: in the lifted problem 0/0 is anything."""

    def __init__(self, reading: Reading, checker: Checker) -> None:
        self._reading, self._checker = reading, checker
        self.variables = {
            k: c.source for k, c in enumerate(reading.columns) if c.kind == "variable"
        }
        self._expressions = expressions_of(reading.columns, has_units=False)
        self.local_solver: Callable[[Floats, Box], Floats | None] | None = None
        # Why the last point was refused.
        self.last_fault: str | None = None
        self.start = self.lifted({})

    def lifted(self, values: dict[int, float]) -> Floats:
        """Each column's value; NaN where it has none."""
        at = Evaluator(values)
        return np.array([at(self._expressions[k]) for k in range(self._reading.problem.width)])

    def values(self, columns: Floats) -> dict[int, float]:
        """By id. A variable that the lifted problem lacks keeps its value, as far as it can."""
        numbers = {id(variable): columns[k] for k, variable in self.variables.items()}
        return {
            id(v): inside(v, numbers.get(id(v), v.value or 0.0)) + 0.0
            for v in self._checker.variables
        }

    def accept(self, columns: Floats) -> Point | None:
        if not all(math.isfinite(columns[k]) for k in self.variables):
            return None
        values = self.values(columns)
        check = self._checker.check(values, TOLERANCE)
        if check.fault:
            self.last_fault = check.fault
            return None
        return Point(self.lifted(values), self._reading.sense * check.objective)

    def assignments(self, point: Point) -> list[tuple[Any, float]]:
        values = self.values(point.columns)
        return [(variable, values[id(variable)]) for variable in self._checker.variables]
