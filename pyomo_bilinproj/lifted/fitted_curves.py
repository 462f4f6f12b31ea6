"""Functions of one variable that consist of several terms, such as a polynomial or x*log(c - x).

Lifting gives each term a column, and relaxes each by itself. The terms of a fitted curve largely
cancel, so their separate ranges and estimators say almost nothing of the whole. Here the range of
the variable is cut into pieces, and each column that depends on it alone is enclosed on each piece:

    column = centre + slope * t + error,    with t from -1 to 1 and |error| <= radius.

This is affine arithmetic (Comba and Stolfi) with one noise symbol. The radius falls with the square
of a piece's length, and covers all rounding errors.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics import ROUNDING, UNIT_ROUNDOFF, Bools, Floats, Ints
from .functions import FUNCTIONS
from .intervals import Box
from .problem import Curves, Problem
from .rows import Rows
from .univariate import Function, ScaledFunction

# Where 48 pieces meet, as shares of the range. They are shortest at the ends, where poles are near.
_JOINTS = (1 - np.cos(np.linspace(0, np.pi, 49)))[:, None] / 2
# Terms that are nested deeper than this are relaxed only one by one.
_DEEPEST = 12
# This limits the memory, and the time that each node of a tree takes.
_MOST_COLUMNS = 20_000


class Enclosure(NamedTuple):
    """The centres, slopes and radii, each as [piece, function]. NaN stands for no enclosure."""

    centre: Floats
    slope: Floats
    radius: Floats

    def take(self, chosen: Ints) -> Enclosure:
        return Enclosure(*(part[:, chosen] for part in self))

    @property
    def ends(self) -> tuple[Floats, Floats]:
        """The least and the greatest value on each piece."""
        reach = np.abs(self.slope) + self.radius
        reach = reach + ROUNDING * (reach + np.abs(self.centre))
        return self.centre - reach, self.centre + reach

    def summed(self, rows: Rows) -> Enclosure:
        """The activity of each row, whose entries are those of this enclosure, in order."""
        rounding = ROUNDING + UNIT_ROUNDOFF * rows.length[rows.row]
        sizes = np.abs(self.centre) + np.abs(self.slope) + self.radius
        radius = np.abs(rows.value) * self.radius + rounding * rows.size * sizes
        parts = rows.value * self.centre, rows.value * self.slope, radius
        return Enclosure(*(np.add.reduceat(part, rows.start, axis=1) for part in parts))


@dataclass(frozen=True)
class _Level:
    """The columns whose operands all belong to earlier levels."""

    curves: list[Curves]
    # Indices of products and quotients.
    terms: Ints
    # Rows whose activity is the value of the column in `sums`, less a constant between their sides.
    rows: Rows
    sums: Ints


class FittedCurves:
    """The columns that are functions of a single other column, which is called their root."""

    def __init__(self, problem: Problem) -> None:
        self._products = problem.products
        self.root = np.arange(problem.width)
        # How many nonlinear terms a column consists of, and how often its root occurs in it.
        self.terms = np.zeros(problem.width)
        self.uses = np.ones(problem.width)
        self.is_definition = np.zeros(len(problem.rows), dtype=bool)
        self._levels = self._find_levels(problem) if problem.curves else []
        is_member = self.root != np.arange(problem.width)
        is_member[self.root[is_member]] = True
        self._members = np.flatnonzero(is_member)
        # The place of each column among the members.
        self.place = np.cumsum(is_member) - 1
        is_usable = len(self._members) <= _MOST_COLUMNS
        self.is_member: Bools = is_member & is_usable
        # Interval arithmetic overestimates the range only where the root occurs more than once.
        self._loose = np.flatnonzero(self.is_member & (self.uses > 1))

    def narrow(self, box: Box) -> None:
        """Tighten the range of each column in which its root occurs more than once."""
        if len(self._loose):
            lower, upper = self.enclose(box).take(self.place[self._loose]).ends
            box.intersect(self._loose, lower.min(axis=0), upper.max(axis=0))

    def enclose(self, box: Box) -> Enclosure:
        """The enclosures of all members, at their `place`."""
        lower, upper = box.at(self._members)
        joints = lower + (upper - lower) * _JOINTS
        centre, half = (joints[1:] + joints[:-1]) / 2, np.diff(joints, axis=0) / 2
        # The pieces overlap by their rounding errors, so that together they cover the range.
        slope = half + ROUNDING * (np.abs(lower) + np.abs(upper))
        found = Enclosure(centre, slope, np.zeros_like(centre))
        place = self.place

        def store(columns: Ints, new: Enclosure) -> None:
            for part, values in zip(found, new):
                part[:, place[columns]] = values

        for level in self._levels:
            for curves in level.curves:
                argument = found.take(place[curves.x])
                store(curves.w, _of_function(curves.function, curves.parameter, argument))
            if len(level.terms):
                left, right = map(found.take, place[self._products.operands[level.terms]].T)
                is_quotient = self._products.is_quotient[level.terms]
                if is_quotient.any():
                    inverse = _of_function(FUNCTIONS["odd_power"], np.array(-1.0), right)
                    right = Enclosure(*np.where(is_quotient, inverse, right))
                store(self._products.own[level.terms], _product(left, right))
            if len(rows := level.rows):
                centre, slope, radius = found.take(place[rows.column]).summed(rows)
                radius += (rows.upper - rows.lower) / 2 + ROUNDING * np.abs(rows.upper)
                store(level.sums, Enclosure(centre - (rows.lower + rows.upper) / 2, slope, radius))
        return found

    def _find_levels(self, problem: Problem) -> list[_Level]:
        """Give each column a level and a root, in the order of the columns.

        Lifting puts the operands of a column before it. So an equality whose last column is no term
        counts as the definition of that column.
        """
        products, width = problem.products, problem.width
        operands: dict[int, list[int]] = dict(
            zip(products.own.tolist(), products.operands.tolist())
        )
        for curves in problem.curves:
            operands.update(zip(curves.w.tolist(), curves.x[:, None].tolist()))
        is_term = np.isin(np.arange(width), list(operands))
        rows, source, sums = _definitions(problem, is_term)
        columns = np.split(rows.column, rows.start[1:])
        operands.update((k, own.tolist()) for k, own in zip(sums.tolist(), columns))
        level = np.zeros(width, dtype=np.int64)
        root = self.root
        for k, own in sorted(operands.items()):
            first = root[own[0]]
            if max(own) < k and all(root[j] == first and level[j] < _DEEPEST for j in own):
                root[k] = first
                level[k] = 1 + max(level[j] for j in own)
                self.terms[k] = is_term[k] + sum(self.terms[j] for j in own)
                self.uses[k] = sum(self.uses[j] for j in own)
        self.is_definition[source[level[sums] > 0]] = True
        levels = []
        for number in range(1, level.max() + 1):
            is_in = level == number
            chosen = (c.take(np.flatnonzero(is_in[c.w])) for c in problem.curves)
            terms, rest = np.flatnonzero(is_in[products.own]), np.flatnonzero(is_in[sums])
            levels.append(
                _Level([c for c in chosen if len(c.w)], terms, rows.take(rest), sums[rest])
            )
        return levels


def _definitions(problem: Problem, is_term: Bools) -> tuple[Rows, Ints, Ints]:
    """Solve equalities for their last column. Returns the rest of each, its index, and that column.

    The column then equals the activity of the new row, less a number between that row's sides.
    """
    rows = problem.rows
    is_last = rows.column == rows.largest(rows.column)[rows.row]
    is_pivot = is_last & ~is_term[rows.column] & (rows.size < 2 * np.abs(rows.value))
    is_equality = rows.upper - rows.lower < 1e-5 * (1 + np.fmin(abs(rows.lower), abs(rows.upper)))
    pivots = np.flatnonzero(is_pivot & (is_equality & (rows.length > 1))[rows.row])
    # The rows that lifting has added come last, and are preferred.
    pivots = pivots[::-1][np.unique(rows.column[pivots[::-1]], return_index=True)[1]]
    own = rows.take(rows.row[pivots]).scaled(-1 / rows.value[pivots])
    rest = own.column != rows.column[pivots][own.row]
    # The pivot's own error moves to the other entries and to the sides.
    margin = 2 * ROUNDING * np.maximum(np.abs(own.lower), np.abs(own.upper))
    entries = own.column[rest], own.value[rest], 4 * own.size[rest]
    solved = Rows(own.length - 1, *entries, own.lower - margin, own.upper + margin)
    return solved, rows.row[pivots], rows.column[pivots]


def _of_function(function: Function | ScaledFunction, p: Floats, x: Enclosure) -> Enclosure:
    """Enclose f(x) through the line whose slope is that of f at the centre."""
    lower, upper = x.ends
    slope = np.nan_to_num(function.derivative(x.centre, p), posinf=0, neginf=0)
    least, most = function.offsets(slope, p + np.zeros_like(slope), lower, upper)
    sizes = np.abs(slope) * np.maximum(np.abs(lower), np.abs(upper)) + np.abs(least) + np.abs(most)
    radius = np.abs(slope) * x.radius + (most - least) / 2 + ROUNDING * sizes
    return Enclosure(slope * x.centre + (least + most) / 2, slope * x.slope, radius)


def _product(x: Enclosure, y: Enclosure) -> Enclosure:
    """Multiply out. The term in t**2 lies between zero and its coefficient."""
    x_size, y_size = np.abs(x.centre) + np.abs(x.slope), np.abs(y.centre) + np.abs(y.slope)
    bend = x.slope * y.slope / 2
    radius = np.abs(bend) + x.radius * y_size + y.radius * x_size + x.radius * y.radius
    radius += ROUNDING * (radius + x_size * y_size)
    return Enclosure(x.centre * y.centre + bend, x.centre * y.slope + x.slope * y.centre, radius)
