"""Linear estimators of products and of functions over a box.

A product gets the four inequalities of McCormick. A function gets its secant and tangents, whose
constants `lifted/univariate.py` certifies on the whole range whatever the curvature.
"""

from __future__ import annotations

import numpy as np

from ..numerics import Bools, Floats, Ints
from .intervals import Box
from .problem import Curves, Problem, Products
from .rows import Rows

# Rows with larger numbers harm the LP more than they tighten it.
_LARGEST_NUMBER = 1e13
# Where the first tangents touch, as shares of the range.
_TANGENT_POINTS = np.array([0.0, 0.25, 0.5, 0.75, 1.0])
# On an unbounded range, the tangents are spread over a stretch of twice this width.
_STAND_IN_WIDTH = 100.0
# Chords from each end to these points stand in for the envelope where curvature changes sign.
_CHORD_POINTS = np.linspace(0.0, 1.0, 10)[1:-1, None]


def plane_rows(
    products: Products, terms: Ints, slopes: Floats, constant: Floats, sign: Floats
) -> Rows:
    """Return the row sign*w >= sign*(a*x + b*y + constant) for each of the `terms`.

    `slopes` holds (a, b) for each term. A row with very large numbers gets the side -inf, which
    switches it off.
    """
    columns = np.column_stack([products.w[terms], products.factors[terms]])
    values = sign[:, None] * np.column_stack([np.ones(len(terms)), -slopes])
    return _tame(columns, values, sign * constant)


def mccormick(products: Products, box: Box, under: Bools, over: Bools) -> Rows:
    """Return McCormick's inequalities for the products over `box`.

    At a corner (p, q) of the box, (x - p)*(y - q) has a known sign, so q*x + p*y - p*q bounds x*y
    from one side. A product gets two underestimators if it is marked in `under`, and two
    overestimators if it is marked in `over`. A row whose corner is infinite is kept without any
    effect, so that the number of rows does not depend on the box.
    """
    (lx, ux), (ly, uy) = box.at(products.x), box.at(products.y)
    wanted = np.concatenate([under, under, over, over])
    x, y = np.concatenate([lx, ux, lx, ux])[wanted], np.concatenate([ly, uy, uy, ly])[wanted]
    kind, terms = np.divmod(np.flatnonzero(wanted), max(len(products), 1))
    return plane_rows(
        products, terms, np.column_stack([y, x]), -x * y, np.where(kind < 2, 1.0, -1.0)
    )


def estimators(problem: Problem, box: Box, terms: Bools | None = None) -> Rows:
    """McCormick's inequalities for these products or all, and the first lines of all functions."""
    terms = np.ones(len(problem.products), dtype=bool) if terms is None else terms
    parts = [mccormick(problem.products, box, terms, terms)]
    for curves in problem.curves:
        every = np.ones(len(curves.w), dtype=bool)
        parts.append(first_lines(curves, box, every, every))
    return Rows.stack(parts)


def first_lines(curves: Curves, box: Box, under: Bools, over: Bools) -> Rows:
    """Return the estimators of the `curves` with which the LP starts.

    The slopes are those of the secant and of five evenly spaced tangents. `under` and `over` mark
    the curves that need lines below and above them. `Function.offsets` gives each line a constant
    that is valid on the whole range, whatever the curvature. The number of rows does not depend on
    the box.
    """
    lower, upper = _stand_in_range(curves, box)
    points = lower + _TANGENT_POINTS[:, None] * (upper - lower)
    tangents = curves.function.derivative(points, curves.parameter)
    slopes = np.vstack([_chord(curves, lower, upper), tangents])
    below, above = np.tile(under, (len(slopes), 1)), np.tile(over, (len(slopes), 1))
    if curves.name == "square":
        below[0] = above[1:] = False
    line, term = np.concatenate([np.nonzero(below), np.nonzero(above)], axis=1)
    sign = np.repeat([1.0, -1.0], [below.sum(), above.sum()])
    chosen = curves.take(term)
    slope = slopes[line, term]
    return _line_rows(chosen, slope, _constant(chosen, box, slope, sign), sign)


def separating_lines(curves: Curves, box: Box, point: Floats, sign: Floats) -> Rows:
    """Return for each curve the tightest of several valid lines at `point`.

    The line lies below the curve where `sign` is 1, and above it where `sign` is -1. The candidate
    slopes are the derivative at the point and, except for squares, the derivative nearby and chords
    from both ends of the range. `Function.offsets` certifies each constant.
    """
    lower, upper = _stand_in_range(curves, box)
    x = np.clip(point[curves.x], *box.at(curves.x))
    slopes = curves.function.derivative(x, curves.parameter)[None]
    if curves.name != "square":
        inner = lower + _CHORD_POINTS * (upper - lower)
        # A slope from just inside the range serves where the function is vertical at an end.
        near = curves.function.derivative(x + 0.01 * (inner[[3]] - x), curves.parameter)
        chords = _chord(curves, lower, inner), _chord(curves, inner, upper)
        slopes = np.vstack([slopes, near, *chords])
    count = len(slopes)
    each = np.arange(len(x))
    repeated = curves.take(np.tile(each, count))
    constants = _constant(repeated, box, slopes.ravel(), np.tile(sign, count)).reshape(count, -1)
    height = np.where(np.abs(slopes) < _LARGEST_NUMBER, sign * (slopes * x + constants), -np.inf)
    best = np.fmax(height, -np.inf).argmax(axis=0)
    return _line_rows(curves, slopes[best, each], constants[best, each], sign)


def _stand_in_range(curves: Curves, box: Box) -> tuple[Floats, Floats]:
    """Return the arguments' ranges with infinite ends made finite, for choosing slopes only."""
    lower, upper = box.at(curves.x)
    lower = np.where(
        np.isinf(lower), np.minimum(upper, _STAND_IN_WIDTH) - 2 * _STAND_IN_WIDTH, lower
    )
    return lower, np.where(np.isinf(upper), lower + 2 * _STAND_IN_WIDTH, upper)


def _chord(curves: Curves, left: Floats, right: Floats) -> Floats:
    value, p = curves.function.value, curves.parameter
    return (value(right, p) - value(left, p)) / (right - left)


def _constant(curves: Curves, box: Box, slope: Floats, sign: Floats) -> Floats:
    least, most = curves.function.offsets(slope, curves.parameter, *box.at(curves.x))
    return np.where(sign > 0, least, most)


def _line_rows(curves: Curves, slope: Floats, constant: Floats, sign: Floats) -> Rows:
    values = np.column_stack([sign, -sign * slope])
    return _tame(np.column_stack([curves.w, curves.x]), values, sign * constant)


def _tame(columns: Ints, values: Floats, lower: Floats) -> Rows:
    """Build `>=` rows, and switch off those whose numbers are too large for the LP."""
    moderate = (np.abs(values) < _LARGEST_NUMBER).all(axis=1) & (
        np.abs(lower) < _LARGEST_NUMBER * 1e5
    )
    return Rows.at_least(columns, values, np.where(moderate, lower, -np.inf))
