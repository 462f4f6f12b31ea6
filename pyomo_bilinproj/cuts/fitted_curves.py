"""The envelopes of a function of one variable that consists of several terms.

A polynomial, or a revenue such as x*log((c - x)/x), may be convex although none of its terms is.
`lifted/fitted_curves.py` encloses the whole function piece by piece, and the lines here touch the
convex hull of that enclosure.
"""

from __future__ import annotations

import numpy as np

from ..lifted.fitted_curves import Enclosure
from ..lifted.intervals import Box
from ..lifted.optimum import Optimum
from ..lifted.problem import Problem
from ..lifted.rows import NO_ROWS, Rows
from ..lifted.structure import Structure
from ..numerics import ROUNDING, Floats
from .family import NOTHING, Derived, Family

# A row with larger numbers harms the LP more than it tightens it.
_LARGEST_NUMBER = 1e10
# The first lines touch the envelope at these shares of the range.
_FIRST_POINTS = 0.1, 0.5, 0.9
# The slope of a line is improved this often.
_STEPS = 8


class CurveCuts(Family):
    """Rows g(x) >= s*x + c, and their mirror images, where g is a sum of columns that depend on x.

    Such a g is the part of one row that depends on x alone, or the operand of a term with another
    variable. The constant c is the least g(x) - s*x over the enclosures of g on the pieces of x's
    range, so the row holds for any slope.
    """

    name = "fitted curves"
    constraint_list = "curve_cuts"
    source = "envelope of the function of {1} that holds {0}"
    is_early = is_written_whole = needs_projections = is_costly = True
    needs_projectable_terms, is_written_at_any_degree = False, True

    def __init__(self, problem: Problem, structure: Structure) -> None:
        super().__init__(problem, structure)
        self._fitted = structure.fitted_curves
        # Each function once for each side that matters, as a row that is to be bounded from below.
        self._sums = (
            self._find_sums() if (self._fitted.terms * self._fitted.is_member).any() else NO_ROWS
        )
        self._roots = self._fitted.root[self._sums.column[self._sums.start]]

    def _find_sums(self) -> Rows:
        problem, fitted, width = self.problem, self._fitted, self.problem.width
        rows, source = problem.inequalities
        rows = rows.take(np.flatnonzero(~fitted.is_definition[source])).scaled(
            -np.ones((~fitted.is_definition[source]).sum())
        )
        products = problem.products
        outer = products.operands[fitted.root[products.own] == products.own].ravel()
        ones = np.repeat([1.0, -1.0], len(outer))[:, None]
        operands = Rows.at_least(np.tile(outer, 2)[:, None], ones, np.zeros(len(ones)))
        rows = Rows.stack([rows, operands, *filter(None, [problem.objective])])
        kept = fitted.is_member[rows.column] & (fitted.terms[rows.column] > 0) & (rows.value != 0)
        row, column, value = rows.row[kept], rows.column[kept], rows.value[kept]
        group = np.unique(row * width + fitted.root[column], return_inverse=True)[1]
        sums = Rows.summed(group, column, value, np.abs(value), np.zeros(group.max(initial=-1) + 1))
        sums = sums.take(np.flatnonzero(sums.total(fitted.terms[sums.column]) > 1))
        sums = sums.scaled(1 / sums.largest(np.abs(sums.value)))
        marks = np.random.default_rng(0).uniform(1, 2, width)
        return sums.take(np.unique(sums.activity(marks).round(12), return_index=True)[1])

    def permanent(self, box: Box) -> Derived:
        """Return a few distinct lines for each function, which a MILP or a solver's tree needs."""
        if not len(self._sums):
            return NOTHING
        (lower, upper) = box.at(self._roots)
        enclosures = self._enclose(box)
        parts = []
        known = np.full((1, len(lower)), np.nan)
        for share in _FIRST_POINTS:
            found, slopes = self._lines(*enclosures, lower + share * (upper - lower))
            is_new = ~np.isclose(slopes, known, rtol=1e-6, atol=0).any(axis=0)
            parts.append(found.take(np.flatnonzero(is_new & np.isfinite(found.rows.lower))))
            known = np.vstack([known, slopes])
        return Derived.stack(parts)

    def separate(self, optimum: Optimum) -> Derived:
        """Return the line that touches each function's envelope at the optimum."""
        if not len(self._sums):
            return NOTHING
        return self._lines(*self._enclose(optimum.box), optimum.point[self._roots])[0]

    def _enclose(self, box: Box) -> tuple[Enclosure, Enclosure]:
        """The enclosures of the functions, and those of their variables."""
        found = self._fitted.enclose(box)
        place = self._fitted.place
        sums = found.take(place[self._sums.column]).summed(self._sums)
        return sums, found.take(place[self._roots])

    def _lines(self, g: Enclosure, x: Enclosure, at: Floats) -> tuple[Derived, Floats]:
        """The rows that are highest at these values of the variables, and their slopes."""
        places = np.vstack([x.centre - x.slope, x.centre + x.slope])
        heights = np.vstack([g.centre - g.slope, g.centre + g.slope]) - np.tile(g.radius, (2, 1))
        slope = _slope_of_hull(places, heights, at)
        error = ROUNDING * (np.abs(heights) + np.abs(slope * places))
        error += ROUNDING * np.tile(np.abs(g.centre) + np.abs(g.slope) + g.radius, (2, 1))
        error += ROUNDING * np.abs(slope * places).max(axis=0)
        side = (heights - slope * places - error).min(axis=0)
        is_tame = np.abs(slope) + np.abs(side) < _LARGEST_NUMBER
        sums = self._sums
        each = np.arange(len(at))
        rows = Rows(
            sums.length,
            sums.column,
            sums.value,
            sums.size,
            np.where(is_tame, side, -np.inf),
            sums.upper,
        )
        rows = rows.with_entries(each, self._roots, np.where(is_tame, -slope, 0.0))
        return Derived(rows, np.column_stack([sums.column[sums.start], self._roots])), slope


def _slope_of_hull(x: Floats, y: Floats, at: Floats) -> Floats:
    """For each set of points [point, set], the slope of their lower convex hull at `at`.

    A chord joins a point on either side of `at`. Each step moves both ends to the points on their
    sides that lie furthest below the chord, which is the simplex method for this small LP.
    """
    each = np.arange(len(at))
    span = x.max(axis=0) - x.min(axis=0)
    is_left = x < np.clip(at, x.min(axis=0) + 1e-6 * span, x.max(axis=0) - 1e-6 * span)
    left, right = x.argmin(axis=0), x.argmax(axis=0)
    for _ in range(_STEPS):
        # Each end in turn takes the place from which the chord to the other end is lowest.
        chords = (y - y[left, each]) / (x - x[left, each])
        right = np.where(is_left | ~(x - x[left, each] > 1e-4 * span), np.inf, chords).argmin(
            axis=0
        )
        chords = (y[right, each] - y) / (x[right, each] - x)
        left = np.where(is_left & (x[right, each] - x > 1e-4 * span), chords, -np.inf).argmax(
            axis=0
        )
    return chords[left, each]
