"""Turn the rows that have one entry into bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..runtime.deadline import Deadline
from .inexact import Inexact
from .reduction import LiftedReduction


def singleton_rows(problem: Problem, deadline: Deadline) -> LiftedReduction | None:
    """A side divided by the coefficient is a bound, which moves outward by its error.

    The row of an integer first gets the slack that the engine would give it. Otherwise rounding the
    bound would take n = 30000 from 0.3333333333 * n >= 10000.
    """
    rows = problem.rows
    entries = Inexact.of_entries(problem.rows)
    is_single = (rows.length == 1) & (rows.total(1.0 * is_pivot(entries)) == 1)
    if not is_single.any():
        return None
    first = rows.start[is_single]
    box = Box(problem.lower, problem.upper)
    inverse = entries.take(first).inverse()
    ends = []
    is_integer = problem.integer[rows.column[first]]
    wide = problem.with_slack(for_solvers=False).rows if is_integer.any() else rows
    for exact, loose in (rows.lower, wide.lower), (rows.upper, wide.upper):
        side = np.where(is_integer, loose[is_single], exact[is_single])
        value, error = Inexact.between(*[np.nan_to_num(side, posinf=0, neginf=0)] * 2).times(
            inverse
        )
        ends += [np.where(np.isinf(side), side * inverse.value, value + s * error) for s in (1, -1)]
    box.intersect(rows.column[first], np.min(ends, axis=0), np.max(ends, axis=0))
    box.settle(problem)
    kept = np.flatnonzero(~is_single)
    reduced = replace(problem.with_rows(kept), lower=box.lower, upper=box.upper)
    return LiftedReduction.of_rows(reduced, kept)


def is_pivot(entries: Inexact) -> np.ndarray:
    """Mark the coefficients that are known well enough to divide by."""
    return entries.error < 1e-10 * np.abs(entries.value)
