"""The bounds that each value of each binary implies, found for all binaries at once."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics import Floats, Ints, ranges
from .intervals import Box, narrow_by_rows
from .problem import Problem

# A chain of so many rows is followed, and only from bounds that moved by this share of the range.
_PASSES, _LEAST_MOVE = 3, 0.01
# This limits the memory and the time of a pass. The shortest rows come first.
_MOST_ENTRIES = 500_000


@dataclass(frozen=True)
class Implications:
    """Bounds on columns in cases. Case 2*z + v is that in which column z has the value v."""

    width: int
    # The sorted numbers case * width + column, and a range for each.
    keys: Ints
    ranges: Box

    def at(self, cases: Ints, columns: Ints, box: Box) -> Floats:
        """Return the [lower or upper, ...] bounds of the columns in their cases, within `box`."""
        keys = cases * self.width + columns
        place = np.minimum(self.keys.searchsorted(keys), len(self.keys) - 1)
        known = np.where(self.keys[place] == keys, self.ranges.at(place), np.nan)
        lower, upper = box.at(columns)
        return np.array([np.fmax(lower, known[0]), np.fmin(upper, known[1])])


def probe(problem: Problem, box: Box, binaries: Ints) -> Implications:
    """Fix each of the binaries at 0 and at 1, and propagate that through the nearby rows.

    Each case works on its own copy of the rows that it reaches, so one call of the propagation
    serves all cases. A case that turns out empty implies nothing: whether it is empty within a
    solver's tolerance is not known, and a tree will find out.
    """
    rows, width = problem.inequalities[0], problem.width
    degree = np.bincount(rows.column, minlength=width)
    first, row_of = np.cumsum(degree) - degree, rows.row[np.argsort(rows.column, kind="stable")]
    values, columns = np.tile([0, 1], len(binaries)), np.repeat(binaries, 2)
    moved = (2 * columns + values) * width + columns
    found = fixed = Implications(width, moved, Box(values * 1.0, values * 1.0))
    is_empty = np.zeros(2 * width, dtype=bool)
    for _ in range(_PASSES):
        cases, columns = np.divmod(moved[np.cumsum(degree[moved % width]) <= _MOST_ENTRIES], width)
        near = row_of[ranges(first[columns], degree[columns])]
        pairs = np.unique(np.repeat(cases, degree[columns]) * len(rows) + near)
        pairs = pairs[np.argsort(rows.length[pairs % len(rows)], kind="stable")]
        pairs = pairs[np.cumsum(rows.length[pairs % len(rows)]) <= _MOST_ENTRIES]
        if not len(pairs):
            break
        cases, copies = pairs // len(rows), rows.take(pairs % len(rows))
        reached = cases[copies.row] * width + copies.column
        keys = np.union1d(found.keys, reached)
        own = Box(*found.at(keys // width, keys % width, box))
        before = own.copy()
        violated = narrow_by_rows(replace(copies, column=keys.searchsorted(reached)), own)
        is_empty[cases[violated]] = True
        is_empty[keys[own.round(problem.integer[keys % width])] // width] = True
        kept = own.shrinkage(Box(*box.at(keys % width))) > _LEAST_MOVE
        kept = np.isin(keys, fixed.keys) | (kept & ~is_empty[keys // width])
        moved = keys[kept & (own.shrinkage(before) > _LEAST_MOVE) & ~is_empty[keys // width]]
        found = Implications(width, keys[kept], Box(*own.at(np.flatnonzero(kept))))
    return found
