"""Remove the columns that an equality defines."""

from __future__ import annotations

import numpy as np

from ..lifted.problem import Problem
from ..numerics import ROUNDING, Ints
from ..runtime.deadline import Deadline
from .fixed_columns import NARROW
from .inexact import Inexact
from .reduction import LiftedReduction
from .singleton_rows import is_pivot
from .substitution import ONE, Definitions, is_replaceable, substitute

# In a longer row, a pivot's term must be at least this share of the largest.
_LEAST_PIVOT = 1e-3


def aggregation(problem: Problem, deadline: Deadline) -> LiftedReduction | None:
    """Solve equalities for one continuous column each, and substitute those.

    A factor is replaced only by a*y + b. McCormick's inequalities do not change under such a map,
    and products that then coincide only gain. Any other column is replaced if the matrix does not
    grow, which leaves the LP the same set. So the relaxation never gets weaker.
    """
    rows, width = problem.rows, problem.width
    entries = Inexact.of_entries(rows)
    span = rows.upper - rows.lower
    is_equality = span <= 2 * problem.side_errors_by_row + 4 * ROUNDING * np.abs(rows.lower)
    is_equality &= np.isfinite(span) & (rows.length > 1) & (problem.expands < 0)
    is_factor, is_value = np.zeros((2, width), dtype=bool)
    is_factor[problem.arguments] = True
    is_value[np.concatenate([problem.products.w, *(curves.w for curves in problem.curves)])] = True

    length = rows.length[rows.row]
    column = rows.column
    degree = np.bincount(np.append(column, problem.costs[0]), minlength=width)[column]
    has_bounds = (np.isfinite(problem.lower) | np.isfinite(problem.upper))[column]
    growth = (length - 1) * (degree - 1 + has_bounds) - (length + degree - 1)
    sizes = np.abs(rows.value) * (1.0 if problem.magnitudes is None else problem.magnitudes[column])
    is_large = sizes >= _LEAST_PIVOT * rows.largest(sizes)[rows.row]
    # An error in the constant would be multiplied by the other factor, which may have no bounds.
    is_tie = (rows.length == 2) & (span <= NARROW * np.abs(rows.lower))
    is_tie &= (rows.total(1.0 * is_value[column]) == 0) & (rows.total(1.0 * is_pivot(entries)) == 2)
    # A flow keeps its column beside a lifted sum such as flow + 0.001, which no balance would show.
    is_tie &= problem.is_constraint | (rows.lower == 0)
    suits = np.where(
        is_factor[column], is_tie[rows.row], (length == 2) | (is_large & (growth <= 0))
    )
    suits &= (
        is_equality[rows.row]
        & is_pivot(entries)
        & (is_replaceable(problem) & ~problem.integer)[column]
    )
    candidates = np.flatnonzero(suits)
    order = np.lexsort((degree[candidates], is_factor[column[candidates]], length[candidates]))
    if not len(pivots := _independent(problem, candidates[order])):
        return None

    used = rows.row[pivots]
    others = np.setdiff1d(rows.entries(used), pivots)
    owner = np.append(np.searchsorted(used, rows.row[others]), np.arange(len(used)))
    constants = Inexact.between(rows.lower[used], rows.upper[used])
    summands = Inexact.stack([Inexact(-entries.value[others], entries.error[others]), constants])
    coefficient = summands.times(entries.take(pivots).inverse().take(owner))
    source = np.append(column[others], np.full(len(used), ONE))
    order = np.argsort(owner, kind="stable")
    definitions = Definitions(column[pivots][owner[order]], source[order], coefficient.take(order))
    return substitute(problem, definitions, used[owner[order]])


def _independent(problem: Problem, candidates: Ints) -> Ints:
    """Greedily, entries of which none is in the column or the row of another's row."""
    rows = problem.rows
    chosen = []
    columns, starts, lengths = rows.column.tolist(), rows.start.tolist(), rows.length.tolist()
    targets, sources = set[int](), set[int]()
    for entry, row in zip(candidates.tolist(), rows.row[candidates].tolist()):
        if columns[entry] not in sources:
            own = columns[starts[row] : starts[row] + lengths[row]]
            if targets.isdisjoint(own):
                chosen.append(entry)
                targets.add(columns[entry])
                sources.update(own)
    return np.sort(np.array(chosen, dtype=np.int64))
