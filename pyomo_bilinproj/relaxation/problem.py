"""The lifted problem: linear rows, products and functions of one column, as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics import Bools, Floats, Ints
from .functions import FUNCTIONS, Function
from .rows import NO_INTS, Rows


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

    def with_cutoff(self, cutoff: float) -> Problem:
        assert self.objective is not None
        objective = self.objective
        row = replace(objective, lower=np.array([-np.inf]), upper=cutoff - objective.lower)
        return replace(
            self,
            rows=Rows.stack([self.rows, row]),
            is_constraint=np.append(self.is_constraint, True),
            expands=np.append(self.expands, -1),
        )

    def loosened(self, tolerance: float, zero_too: bool = True) -> Problem:
        """With each constraint widened by tolerance * max(1, |side|)."""

        def margin(side: Floats) -> Floats:
            widened = self.is_constraint & (zero_too | (side != 0))
            return widened * tolerance * np.clip(np.abs(side), 1, 1e300)

        lower, upper = self.rows.lower, self.rows.upper
        rows = replace(self.rows, lower=lower - margin(lower), upper=upper + margin(upper))
        return replace(self, rows=rows)
