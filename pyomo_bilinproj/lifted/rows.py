"""Sparse linear rows that remember how much rounding their coefficients may hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics import ROUNDING, UNIT_ROUNDOFF, Bools, Floats, Ints, grouped, ranges, sum_by


@dataclass(frozen=True)
class Rows:
    """Sparse rows lower <= A x <= upper, with at most one entry for each column in a row.

    `length`, `lower` and `upper` have one element for each row. `column`, `value` and `size` have
    one for each entry, row after row.

    `size` is at least |value|: it is the sum of the absolute parts that were added to get the
    coefficient. The true coefficient is within ROUNDING * size / 2 of `value`, and every
    certificate allows for that error. The class uses plain arrays because a round makes many small
    sets of rows, for which SciPy's input checks would dominate the time.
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
        """The index of each row's first entry."""
        return self.length.cumsum() - self.length

    @cached_property
    def row(self) -> Ints:
        """The row of each entry."""
        return np.arange(len(self.length)).repeat(self.length)

    def entries(self, rows: Ints) -> Ints:
        """Return the indices of all entries of the given rows."""
        return ranges(self.start[rows], self.length[rows])

    def total(self, per_entry: Floats | Bools) -> Floats:
        """Add up one number for each entry, row by row."""
        return sum_by(self.row, per_entry, len(self.length))

    def activity(self, point: Floats) -> Floats:
        """Return A x at the point."""
        return self.total(self.value * point[self.column])

    def excess(self, point: Floats) -> Floats:
        """Return by how much the point violates each row; negative where the row has slack."""
        activity = self.activity(point)
        return np.maximum(self.lower - activity, activity - self.upper)

    def largest_excess(self, point: Floats) -> Floats:
        """Return `excess` plus what rounding may have lost of it, as where huge terms cancel."""
        return self.excess(point) + (self.length + 1) * UNIT_ROUNDOFF * self.term_sizes(point)

    def term_sizes(self, point: Floats) -> Floats:
        """Return the sum of the absolute terms of each row at the point."""
        return self.total(np.abs(self.value * point[self.column]))

    def take(self, rows: Ints) -> Rows:
        kept = self.entries(rows)
        entries = self.column[kept], self.value[kept], self.size[kept]
        return Rows(self.length[rows], *entries, self.lower[rows], self.upper[rows])

    def scaled(self, factor: Floats) -> Rows:
        """Multiply each row by its factor, which may be negative but not zero."""
        each = factor[self.row]
        lower, upper = self.lower * factor, self.upper * factor
        sides = np.where(factor > 0, lower, upper), np.where(factor > 0, upper, lower)
        return Rows(self.length, self.column, self.value * each, self.size * np.abs(each), *sides)

    def in_units(self, unit: Floats) -> Rows:
        """The same rows for columns that are divided by `unit`, which holds powers of two."""
        each = unit[self.column]
        return Rows(
            self.length, self.column, self.value * each, self.size * each, self.lower, self.upper
        )

    def one_sided(self) -> tuple[Rows, Ints]:
        """Return each finite side as a `>=` row, and the index of the row that it came from."""
        below, above = (np.flatnonzero(np.isfinite(side)) for side in (self.lower, self.upper))
        source = np.concatenate([below, above])
        return self.take(source).scaled(np.repeat([1.0, -1.0], [len(below), len(above)])), source

    def pressure(self, used: Ints, y: Floats, width: int) -> Floats:
        """For each column, the sum of |multiplier * coefficient|: what a unit of it is worth."""
        rows = self.take(used)
        return sum_by(rows.column, np.abs(y[rows.row] * rows.value), width)

    def largest(self, per_entry: Floats | Ints) -> Floats:
        """Return the maximum of 0 and the given numbers of the entries, row by row."""
        result = np.zeros(len(self))
        np.maximum.at(result, self.row, per_entry)
        return result

    def terms(self, row: int) -> list[tuple[int, float]]:
        """List (column, coefficient) for each nonzero entry of one row."""
        entries = slice(self.start[row], self.start[row] + self.length[row])
        pairs = zip(self.column[entries].tolist(), self.value[entries].tolist())
        return [pair for pair in pairs if pair[1]]

    @staticmethod
    def stack(parts: Sequence[Rows]) -> Rows:
        fields = [(p.length, p.column, p.value, p.size, p.lower, p.upper) for p in parts]
        return Rows(*map(np.concatenate, zip(*fields))) if parts else NO_ROWS

    @staticmethod
    def at_least(columns: Ints, values: Floats, lower: Floats) -> Rows:
        """Build `>=` rows of equal length from arrays that are indexed [row, entry].

        A row with a number that is not finite becomes 0 >= -inf.
        """
        usable = np.isfinite(values).all(axis=1) & np.isfinite(lower)
        flat = np.where(usable[:, None], values, 0.0).ravel()
        length = np.full(len(lower), columns.shape[1])
        sides = np.where(usable, lower, -np.inf), np.full(len(lower), np.inf)
        return Rows(length, columns.ravel(), flat, np.abs(flat), *sides)

    def with_entries(self, row: Ints, column: Ints, value: Floats) -> Rows:
        """These rows with further entries, each in a column that its row does not have yet."""
        row, size = np.append(self.row, row), np.append(self.size, np.abs(value))
        order = np.argsort(row, kind="stable")
        entries = np.append(self.column, column)[order], np.append(self.value, value)[order]
        length = np.bincount(row, minlength=len(self))
        return Rows(length, *entries, size[order], self.lower, self.upper)

    def merged(self) -> Rows:
        """These `>=` rows with each column once, as HiGHS demands."""
        return Rows.summed(self.row, self.column, self.value, self.size, self.lower)

    @staticmethod
    def summed(row: Ints, column: Ints, value: Floats, size: Floats, lower: Floats) -> Rows:
        """Build `>=` rows from unordered entries, adding those with the same row and column.

        The `size` of a sum grows to cover the rounding of the additions. A sum that is negligible
        against its size is stored as zero.
        """
        width = column.max(initial=0) + 1
        places, place, parts = grouped(row * width + column, len(lower) * int(width))
        value = sum_by(place, value, len(places))
        size = sum_by(place, size, len(places)) * (1 + parts / 64)
        value[np.abs(value) <= ROUNDING / 16 * size] = 0.0
        length = np.bincount(places // width, minlength=len(lower))
        return Rows(length, places % width, value, size, lower, np.full(len(lower), np.inf))


NO_INTS: Ints = np.zeros(0, dtype=np.int64)
NO_FLOATS: Floats = np.zeros(0)
NO_ROWS = Rows(NO_INTS, NO_INTS, NO_FLOATS, NO_FLOATS, NO_FLOATS, NO_FLOATS)
