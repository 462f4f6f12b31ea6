"""The judge of every new point: between lifted columns and the user's own constraints.

A constraint may be violated by the tolerance times its scale. With S for the sum of the sizes of
its terms, that scale is max(1, |side|, min(S/100, 10), 1e-5*S), with two exceptions:

- If the side and all terms are below 1, the scale is the largest of them. A variable counts with at
  least the magnitude of its bounds, up to 1.
- Integers with integer coefficients are exact and add nothing to S. So a big M hides nothing, and a
  row of integers holds exactly.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..lifted.scaling import column_units
from ..numerics import Floats, magnitude
from ..primal.local_solver import LocalSolver
from ..primal.point import SEARCH, Point
from .evaluation import Evaluator
from .expressions import expressions_of
from .feasibility import Checker
from .incumbent import inside
from .lifting import Column
from .rays import is_ray
from .reader import Reading

# The default tolerance for the points of the search, of a partner and of the user's start. It is
# that of SCIP and Gurobi.
TOLERANCE = 1e-6
# Times the tolerance, this covers the rounding of a sum of exact terms and others.
_SHARE_OF_EXACT_TERMS = 1e-9


@np.errstate(all="ignore")
def lifted_point(
    columns: list[Column], values: Mapping[int, float], expressions: Any = None
) -> Floats:
    """Each column's value, given the variables' values by id; NaN where it has none."""
    at = Evaluator(values)
    numbers = list[float]()
    expressions = expressions or expressions_of(columns, has_units=False)
    for k, column in enumerate(columns):
        if column.kind == "product":
            numbers.append(numbers[column.operands[0]] * numbers[column.operands[1]])
        else:
            numbers.append(at(column.source if column.kind == "variable" else expressions[k]))
    return np.array(numbers)


class AsWritten(Protocol):
    """The user's model behind a reformulated one. Values are those of the latter, by id."""

    # Whether the reformulated model has points that the user's lacks.
    has_ties: bool

    def check(self, values: Mapping[int, float]) -> tuple[float, str | None]:
        """The user's objective at the point that would be loaded, and its fault or None."""

    def start_of_a_ray(self, values: Mapping[int, float]) -> Mapping[int, float] | None:
        """A point nearby from which any ray is one of the user's model too, or None."""


class ModelJudge:
    """Accepts a point only by the user's own constraints: in the lifted problem 0/0 is anything.

    A point is first moved into its bounds, with its integers rounded. Each constraint must then
    hold to `tolerance` times its scale, which is below 1 for a row whose terms are all small.
    With a `cutoff`, which is for minimising, a point that is worse than it is refused as well.
    """

    def __init__(self, reading: Reading, checker: Checker, cutoff: float | None = None) -> None:
        self._reading, self._checker, self._cutoff = reading, checker, cutoff
        # The user's variables that have a column, by that column.
        self.variables = {
            k: c.source for k, c in enumerate(reading.columns) if c.kind == "variable"
        }
        # The values of a point run over these, which include those without a column.
        self.all_variables = checker.variables
        self._expressions = expressions_of(reading.columns, has_units=False)
        self.local_solver: LocalSolver | None = None
        self.is_local_solver_users = False
        self.as_written: AsWritten | None = None
        self.tolerance = TOLERANCE
        # Why the last point was refused.
        self.last_fault: str | None = None
        self.start = self.lifted({})

    def lifted(self, values: Mapping[int, float]) -> Floats:
        return lifted_point(self._reading.columns, values, self._expressions)

    def values(self, columns: Floats) -> dict[int, float]:
        """The variables' values by id. One without a column keeps its own, as far as it can."""
        numbers = {id(variable): columns[k] for k, variable in self.variables.items()}
        return self.moved_inside([numbers.get(id(v), v.value) for v in self._checker.variables])

    def moved_inside(self, values: Sequence[float | None]) -> dict[int, float]:
        """Values along the checker's variables, each moved into its domain, by id."""
        return {id(v): inside(v, x or 0.0) + 0.0 for v, x in zip(self._checker.variables, values)}

    def accept(self, columns: Floats) -> Point | None:
        """The search's candidate as a point, or None if the user's constraints refuse it."""
        if not all(math.isfinite(columns[k]) for k in self.variables):
            return None
        return self.accept_values(self.values(columns), SEARCH)

    @np.errstate(all="ignore")
    def accept_values(self, values: dict[int, float], source: str) -> Point | None:
        """The same for values from `moved_inside`. After a refusal, `last_fault` says why."""
        columns = self.lifted(values)
        problem = self._reading.problem
        check = self._checker.check(values, self.tolerance, self._small_scales(columns))
        objective = check.objective
        fault = self._checker.uncheckable or check.fault
        if not fault and self.as_written:
            objective, fault = self.as_written.check(values)
        value = self._reading.weight * objective
        if not fault and self._cutoff is not None:
            # The rows of the relaxation admit a point just past the limit.
            is_worse = value > problem.cutoff_limit(problem.cutoff_limit(self._cutoff))
            fault = "it is worse than the cutoff" if is_worse else None
        if fault:
            self.last_fault = fault
            return None
        return Point(columns, value, tuple(values.values()), source)

    def completed(self, columns: Floats) -> Floats:
        return self.lifted(self.values(columns))

    def is_ray(self, point: Point, direction: Floats) -> bool:
        if not is_ray(self._reading, point.columns, direction):
            return False
        if self.as_written is None:
            return True
        values = dict(zip(map(id, self._checker.variables), point.values))
        start = self.as_written.start_of_a_ray(values)
        return start is not None and is_ray(self._reading, self.lifted(start), direction)

    def assignments(self, point: Point) -> list[tuple[Any, float]]:
        return list(zip(self._checker.variables, point.values))

    def _small_scales(self, columns: Floats) -> dict[int, float]:
        """By id, the scale of each constraint that is held tighter than its side suggests.

        That is one whose side and terms are all below 1 in magnitude, or one with integer multiples
        of integers, which are exact and so lend no tolerance to the rest of the row.
        A column counts with its value, but at least with its typical magnitude, so that a row is
        not held to a tighter tolerance merely because its variables are near zero.
        """
        constraints, problem = self._reading.constraints, self._reading.problem
        rows = problem.rows.take(np.arange(len(constraints)))
        sizes = np.fmax(np.abs(columns), self._typical_magnitudes)
        sides = np.nan_to_num(np.abs([rows.lower, rows.upper]), posinf=0).max(axis=0)
        terms = rows.largest(rows.size * sizes[rows.column])
        scales = np.maximum(terms, sides)
        is_exact = problem.is_exact_entry[: len(rows.value)]
        is_small = (terms > 0) & (scales < 1)
        parts = np.nan_to_num(np.abs(rows.value * columns[rows.column]))
        rest = rows.total(parts * np.where(is_exact, _SHARE_OF_EXACT_TERMS, 1.0))
        scales = np.where(is_small, scales, np.maximum(rest, 1))
        small = np.flatnonzero(is_small | (rows.total(is_exact.astype(float)) > 0))
        return {id(constraints[k]): float(scales[k]) for k in small}

    @cached_property
    def _typical_magnitudes(self) -> Floats:
        """For each column 1, or less if its variables' bounds or units keep it smaller."""
        problem = self._reading.problem
        sizes = np.minimum(
            magnitude(problem.lower, problem.upper), column_units(problem).clip(max=1)
        )
        sizes[sizes == 0] = 1.0
        if (sizes < 1).any():
            for k, column in enumerate(self._reading.columns):
                operands = sizes[list(column.operands)]
                if column.kind in ("product", "square"):
                    sizes[k] = operands[0] * operands[-1]
                elif column.kind == "sum":
                    sizes[k] = operands.max(initial=0) or 1.0
        return sizes
