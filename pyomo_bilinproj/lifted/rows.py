"""Sparse linear rows that remember how much rounding their coefficients may hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics import ROUNDING, Floats, Ints, ranges, sum_by


@dataclass(frozen=True)
class Rows:
    """lower <= A x <= upper, row by row, with at most one entry a column in each row.

    `size` is at least |value|: the sum of the absolute parts that were added to get it. The
    true coefficient is within ROUNDING * size / 2 of `value`, and each certificate allows for that.
    Plain arrays, not SciPy's: a round makes many small sets, and checks would dominate.
    """

    length: Ints
    column: Ints
    value: Floats
    size: Floats
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.length)

    @cached_property
    def start(self) -> Ints:
        return np.cumsum(self.length) - self.length

    @cached_property
    def row(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(len(self)), self.length)

    def entries(self, rows: Ints) -> Ints:
        return ranges(self.start[rows], self.length[rows])

    def total(self, per_entry: Floats) -> Floats:
        return sum_by(self.row, per_entry, len(self))

    def activity(self, point: Floats) -> Floats:
        return self.total(self.value * point[self.column])

    def take(self, rows: Ints) -> Rows:
        kept = self.entries(rows)
        entries = self.column[kept], self.value[kept], self.size[kept]
        return Rows(self.length[rows], *entries, self.lower[rows], self.upper[rows])

    def scaled(self, factor: Floats) -> Rows:
        """Each row times its factor, which may be negative but not zero."""
        each = factor[self.row]
        lower, upper = self.lower * factor, self.upper * factor
        sides = np.where(factor > 0, lower, upper), np.where(factor > 0, upper, lower)
        return Rows(self.length, self.column, self.value * each, self.size * np.abs(each), *sides)

    def one_sided(self) -> tuple[Rows, Ints]:
        """Each finite side as a `>=` row, and the row that it came from."""
        below, above = (np.flatnonzero(np.isfinite(side)) for side in (self.lower, self.upper))
        source = np.concatenate([below, above])
        return self.take(source).scaled(np.repeat([1.0, -1.0], [len(below), len(above)])), source

    def combined(self, used: Ints, y: Floats) -> Rows:
        """The one `>=` row sum(y * row). A row whose sign asks for a missing side is left out."""
        sides = y * np.where(y > 0, self.lower[used], self.upper[used])
        valid = np.isfinite(sides)
        rows, sides = self.take(used[valid]).scaled(y[valid]), sides[valid]
        lower = sides.sum() - ROUNDING * (1 + len(sides) / 256) * np.abs(sides).sum()
        entries = rows.column, rows.value, 2 * rows.size
        return Rows.summed(np.zeros_like(rows.column), *entries, np.array([lower]))

    def largest(self, per_entry: Floats) -> Floats:
        result = np.zeros(len(self))
        np.maximum.at(result, self.row, per_entry)
        return result

    def terms(self, row: int) -> list[tuple[int, float]]:
        """(column, coefficient) for each entry that is not zero."""
        entries = slice(self.start[row], self.start[row] + self.length[row])
        pairs = zip(self.column[entries].tolist(), self.value[entries].tolist())
        return [pair for pair in pairs if pair[1]]

    @staticmethod
    def stack(parts: Sequence[Rows]) -> Rows:
        fields = [(p.length, p.column, p.value, p.size, p.lower, p.upper) for p in parts]
        return Rows(*map(np.concatenate, zip(*fields))) if parts else NO_ROWS

    @staticmethod
    def at_least(columns: Ints, values: Floats, lower: Floats) -> Rows:
        """Rows of equal length from [row, entry] arrays. A row that overflowed says nothing."""
        usable = np.isfinite(values).all(axis=1) & np.isfinite(lower)
        flat = np.where(usable[:, None], values, 0.0).ravel()
        length = np.full(len(lower), columns.shape[1])
        sides = np.where(usable, lower, -np.inf), np.full(len(lower), np.inf)
        return Rows(length, columns.ravel(), flat, np.abs(flat), *sides)

    @staticmethod
    def summed(row: Ints, column: Ints, value: Floats, size: Floats, lower: Floats) -> Rows:
        """`>=` rows from loose entries; those that share a place are added up."""
        width = column.max(initial=0) + 1
        places, place, parts = np.unique(
            row * width + column, return_inverse=True, return_counts=True
        )
        value = sum_by(place, value, len(places))
        size = sum_by(place, size, len(places)) * (1 + parts / 64)
        value[np.abs(value) <= ROUNDING / 16 * size] = 0.0
        length = np.bincount(places // width, minlength=len(lower))
        return Rows(length, places % width, value, size, lower, np.full(len(lower), np.inf))


NO_INTS: Ints = np.zeros(0, dtype=np.int64)
NO_FLOATS: Floats = np.zeros(0)
NO_ROWS = Rows(NO_INTS, NO_INTS, NO_FLOATS, NO_FLOATS, NO_FLOATS, NO_FLOATS)
