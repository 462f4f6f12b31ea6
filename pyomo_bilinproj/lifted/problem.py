"""The lifted problem: linear rows, products and functions of one column, as plain arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics import Bools, Floats, Ints
from .functions import FUNCTIONS
from .rows import NO_FLOATS, NO_INTS, Rows
from .univariate import Function

# Infeasibility is reported only if it is proved with constraints widened by this much.
FEASIBILITY_TOLERANCE = 1e-6
_ROUNDING_SLACK = 1e-9
# Solvers' tolerances are absolute. Divided by a small coefficient, they let a variable stray far.
_SMALL_COEFFICIENT, _SOLVER_SLACK = 1e-2, 1e-7


class Infeasible(Exception):
    """Proved: no point satisfies the problem. `column` is where it showed, if in one."""

    def __init__(self, column: int | None = None) -> None:
        super().__init__(column)
        self.column = column


@dataclass(frozen=True)
class Products:
    """w = x*y, by column. A quotient x = w/y is the same relation, with x as its own column."""

    x: Ints
    y: Ints
    w: Ints
    is_quotient: Bools

    def __len__(self) -> int:
        return len(self.w)

    @cached_property
    def factors(self) -> Ints:
        return np.stack([self.x, self.y], axis=1)

    @cached_property
    def own(self) -> Ints:
        return np.where(self.is_quotient, self.x, self.w)


@dataclass(frozen=True)
class Curves:
    """w = f(x; parameter), by column, for one function f."""

    name: str
    x: Ints
    w: Ints
    parameter: Floats

    @property
    def function(self) -> Function:
        return FUNCTIONS[self.name]

    def take(self, chosen: Ints) -> Curves:
        return Curves(self.name, self.x[chosen], self.w[chosen], self.parameter[chosen])


@dataclass(frozen=True)
class Problem:
    """Minimise `objective` (one row; its lower side holds a safe constant term) over `rows`."""

    lower: Floats
    upper: Floats
    integer: Bools
    rows: Rows
    # Rows of the user's constraints, as opposed to those that define lifted columns.
    is_constraint: Bools
    # For a row that equates a product of sums with its expansion, that product's column; or -1.
    expands: Ints
    products: Products
    curves: tuple[Curves, ...]
    objective: Rows | None
    # The same constraints with no product multiplied out, for intervals. With it come the columns
    # that both have: their indices here, and their indices there.
    as_written: tuple[Problem, Ints] | None = None

    @property
    def width(self) -> int:
        return len(self.lower)

    @cached_property
    def arguments(self) -> Ints:
        """The columns whose bounds shape an estimator."""
        return np.unique(
            np.concatenate([self.products.factors.ravel(), *(c.x for c in self.curves)])
        )

    @cached_property
    def squares(self) -> Curves:
        found = (curves for curves in self.curves if curves.name == "square")
        return next(found, Curves("square", NO_INTS, NO_INTS, np.zeros(0)))

    @cached_property
    def inequalities(self) -> tuple[Rows, Ints]:
        return self.rows.one_sided()

    @property
    def costs(self) -> tuple[Ints, Floats]:
        objective = self.objective
        return (objective.column, objective.value) if objective else (NO_INTS, NO_FLOATS)

    def value(self, point: Floats) -> float:
        return (
            float((self.objective.activity(point) + self.objective.lower)[0])
            if self.objective
            else 0.0
        )

    def with_cutoff(self, cutoff: float) -> Problem:
        """With a last row that keeps the objective at most a little above the cutoff."""
        assert self.objective is not None
        objective = self.objective
        # A solver's objective value may undercut the true optimum by its tolerance.
        cutoff += FEASIBILITY_TOLERANCE * max(1.0, abs(cutoff))
        row = replace(objective, lower=np.array([-np.inf]), upper=cutoff - objective.lower)
        return replace(
            self,
            rows=Rows.stack([self.rows, row]),
            is_constraint=np.append(self.is_constraint, True),
            expands=np.append(self.expands, -1),
        )

    def loosened(self, tolerance: float) -> Problem:
        """With each constraint widened by tolerance * max(1, |side|)."""
        return self._widened(lambda rows, side: tolerance * np.clip(np.abs(side), 1, 1e300))

    def widened_by(self, amounts: Floats) -> Problem:
        """With each of the first rows widened by its own amount."""
        return self._widened(lambda rows, side: np.pad(amounts, (0, len(rows) - len(amounts))))

    def with_slack(self) -> Problem:
        """Widened just enough to keep the points that solvers return as feasible."""

        def margin(rows: Rows, side: Floats) -> Floats:
            is_small = (rows.value != 0) & (np.abs(rows.value) < _SMALL_COEFFICIENT)
            least = _SOLVER_SLACK * rows.largest(is_small.astype(float))
            # Other sides of zero are spared: they give bounds of exactly zero, which solvers need.
            return np.maximum(
                _ROUNDING_SLACK * np.clip(np.abs(side), 1, 1e300) * (side != 0), least
            )

        return self._widened(margin)

    def _widened(self, margin: Callable[[Rows, Floats], Floats]) -> Problem:
        rows, twin = self.rows, self.as_written
        lower = rows.lower - margin(rows, rows.lower) * self.is_constraint
        upper = rows.upper + margin(rows, rows.upper) * self.is_constraint
        return replace(
            self,
            rows=replace(rows, lower=lower, upper=upper),
            as_written=twin and (twin[0]._widened(margin), twin[1]),
        )
