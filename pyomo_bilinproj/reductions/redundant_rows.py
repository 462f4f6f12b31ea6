"""Drop the rows that the bounds imply."""

from __future__ import annotations

import numpy as np

from ..lifted.problem import Infeasible, Problem
from ..numerics import ROUNDING, interval_product, times
from ..runtime.deadline import Deadline
from .reduction import LiftedReduction


def redundant_rows(problem: Problem, deadline: Deadline) -> LiftedReduction | None:
    """The bounds are the declared ones and those that they give the products, as no row can."""
    rows = problem.rows
    products = problem.products
    lower = problem.lower.copy()
    upper = problem.upper.copy()
    least, most = interval_product(
        *(end[k] for k in (products.x, products.y) for end in (lower, upper))
    )
    lower[products.w], upper[products.w] = (
        np.maximum(lower[products.w], least),
        np.minimum(upper[products.w], most),
    )
    ends = np.array([times(rows.value, end[rows.column]) for end in (lower, upper)])
    # Dropping a row is safe whatever the rounding, so a row that is just tight goes too.
    is_implied = rows.total(ends.min(axis=0)) >= rows.lower - ROUNDING * np.abs(rows.lower)
    is_implied &= rows.total(ends.max(axis=0)) <= rows.upper + ROUNDING * np.abs(rows.upper)
    if (~is_implied & (rows.length == 0)).any():
        raise Infeasible
    kept = np.flatnonzero(~is_implied)
    return LiftedReduction.of_rows(problem.with_rows(kept), kept) if is_implied.any() else None
