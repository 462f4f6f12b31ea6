"""Find what rounded data leaves of a row once the equalities are subtracted from it.

With `line[k] == 0.33333333 * feed` for three lines, the balance `sum(line) - feed == 0` comes down
to `-1e-8 * feed == 0`. That term is a *remainder*. The search is Gaussian elimination, from the
shortest equality to the longest, with limits on its work. No certificate rests on what it finds.

The elimination treats what is left below 1e-7 of the parts that cancelled as a remainder. It does
not see one that only several inequalities together leave, and it gives up a row after 30 operations
for each of its entries.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..numerics import NOISE, ROUNDING, Bools, Floats, sum_by
from ..runtime.deadline import Deadline
from .problem import Problem

# Data with eight digits leaves a number of up to this share of the parts that cancelled in it.
_REMAINDER = 1e-7
# A pivot is at least this share of the largest coefficient in its row.
_LEAST_PIVOT = 1e-4
# A row is given up once it has taken so many operations for each of its own entries.
_WORK_OF_AN_ENTRY = 30

# For each column, its coefficient and the sum of the absolute parts that were added to get it.
_Entries = dict[int, tuple[float, float]]


class Reduced(NamedTuple):
    """Where the equalities hold, a row reads `lower <= rest + remainders <= upper`."""

    row: int
    # Coefficients by column.
    rest: dict[int, float]
    remainders: dict[int, float]
    # The lower and the upper side, and for each whether it is a remainder itself.
    sides: tuple[float, float]
    is_remainder: tuple[bool, bool]


class _Pivot(NamedTuple):
    """The equality `x[column] + entries = side`."""

    column: int
    entries: _Entries
    side: float
    side_size: float


def rows_with_remainders(problem: Problem, in_force: Bools, until: Deadline) -> Iterator[Reduced]:
    """Yield the constraints that have any. Only equalities that are `in_force` are subtracted."""
    rows, errors = problem.rows, problem.side_errors_by_row
    lower, upper = rows.lower + errors, rows.upper - errors
    is_equality = in_force & (upper - lower <= ROUNDING * (np.abs(lower) + errors))
    is_equality &= np.isfinite(upper - lower)
    fixed = np.flatnonzero(problem.lower == problem.upper)
    if not _has_long_numbers(np.concatenate([rows.value, lower, upper, problem.lower[fixed]])):
        return
    elimination = _Elimination(sum_by(rows.column, is_equality[rows.row], problem.width))
    for column, value in zip(fixed.tolist(), problem.lower[fixed].tolist()):
        elimination.add({column: (1.0, 1.0)}, value, abs(value))
    columns = rows.column.tolist()
    numbers = list(zip(rows.value.tolist(), rows.size.tolist()))
    order = np.lexsort((rows.length, problem.is_constraint, ~is_equality))
    order = order[(is_equality | problem.is_constraint)[order]]
    table = rows.start, rows.start + rows.length, lower, upper, errors / ROUNDING, is_equality
    for row, start, end, low, high, size, is_equal in zip(
        order.tolist(), *(part[order].tolist() for part in table)
    ):
        if until.passed:
            return
        entries = dict(zip(columns[start:end], numbers[start:end]))
        if (constant := elimination.reduce(entries)) is None:
            continue
        shift = constant[0]
        size = size + constant[1]
        rest = {k: pair for k, pair in entries.items() if abs(pair[0]) > _REMAINDER * pair[1]}
        if is_equal and rest:
            elimination.add(rest, low - shift, size + abs(low))
        remainders = {k: a for k, (a, parts) in entries.items() if _is_remainder(a, parts)}
        low, high = (
            0.0 if abs(side - shift) <= NOISE * size else side - shift for side in (low, high)
        )
        marks = _is_remainder(low, size), _is_remainder(high, size)
        if (remainders or any(marks)) and problem.is_constraint[row]:
            yield Reduced(row, {k: a for k, (a, _) in rest.items()}, remainders, (low, high), marks)


def _is_remainder(number: float, parts: float) -> bool:
    return NOISE * parts < abs(number) <= _REMAINDER * parts


def _has_long_numbers(numbers: Floats) -> bool:
    """Whether any has more than six significant digits."""
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    digits = sizes / 10 ** (np.floor(np.log10(sizes)) - 5)
    return bool((np.abs(digits - digits.round()) > 1e-6).any())


class _Elimination:
    """Equalities in echelon form: none has the column of an earlier one."""

    def __init__(self, degrees: Floats) -> None:
        """`degrees` counts the equalities of each column."""
        # A column in only one equality is taken last, as that pivot would hide its row from others.
        self._costs = np.where(degrees > 1, degrees, np.inf).tolist()
        self._pivots: list[_Pivot] = []
        self._place: dict[int, int] = {}

    def add(self, entries: _Entries, side: float, side_size: float) -> None:
        """Add an equality that was reduced."""
        least = _LEAST_PIVOT * max(abs(a) for a, _ in entries.values())
        large = (k for k, (a, _) in entries.items() if abs(a) >= least)
        column = min(large, key=self._costs.__getitem__)
        pivot = entries[column][0]
        others = {k: (a / pivot, size / abs(pivot)) for k, (a, size) in entries.items()}
        del others[column]
        self._place[column] = len(self._pivots)
        self._pivots.append(_Pivot(column, others, side / pivot, side_size / abs(pivot)))

    def reduce(self, entries: _Entries) -> tuple[float, float] | None:
        """Replace the pivots' columns in place. Return the constant that this adds, and its size.

        Return None if that takes too long.
        """
        place = self._place
        work = _WORK_OF_AN_ENTRY * len(entries)
        waiting = sorted(place[k] for k in entries if k in place)
        constant = constant_size = 0.0
        while waiting:
            column, others, side, side_size = self._pivots[heapq.heappop(waiting)]
            factor, parts = entries[column]
            if abs(factor) <= _REMAINDER * parts:
                continue
            if (work := work - len(others) - 1) < 0:
                return None
            del entries[column]
            constant += factor * side
            constant_size += abs(factor) * side_size
            for k, (a, size) in others.items():
                if k not in entries and k in place:
                    heapq.heappush(waiting, place[k])
                old, old_size = entries.get(k, (0.0, 0.0))
                entries[k] = old - factor * a, old_size + abs(factor) * size
        return constant, constant_size
