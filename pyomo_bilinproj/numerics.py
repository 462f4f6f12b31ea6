"""Array types and the rounding model that every certificate shares."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

UNIT_ROUNDOFF = 2.0**-53
# The relative error allowed for a short computation. It covers 512 roundings, and no formula in the
# package takes as many as 200.
ROUNDING = 512 * UNIT_ROUNDOFF
# A rounding error in the coefficient of an unbounded column is charged as if the column ended this
# far past its other bound.
UNBOUNDED_REACH = 1e5
# On such a column, a reduced cost below this share of the terms that cancelled in it is taken as a
# rounding error. A larger one voids a dual bound.
NOISE = 1e-12


def down(value: Floats) -> Floats:
    """Return a lower bound on the exact result that `value` approximates.

    The error of `value` must be relative and at most ROUNDING, so nothing may have cancelled in it.
    NaN stands for an unknown result and gives -inf.
    """
    return np.fmax(np.minimum(value, 1e300) - ROUNDING * np.abs(value), -np.inf)


def up(value: Floats) -> Floats:
    """Return an upper bound on the exact result; this is the mirror image of `down`."""
    return -down(-value)


def times(a: Floats, b: Floats) -> Floats:
    """Multiply as in interval arithmetic, where zero times infinity is zero."""
    product = a * b
    product[np.isnan(product)] = 0.0
    return product


def interval_product(lx: Floats, ux: Floats, ly: Floats, uy: Floats) -> tuple[Floats, Floats]:
    """Return the range of x*y for x in [lx, ux] and y in [ly, uy], rounded outward."""
    corners = times(np.array([lx, lx, ux, ux]), np.array([ly, uy, ly, uy]))
    return down(corners.min(axis=0)), up(corners.max(axis=0))


def magnitude(lower: Floats, upper: Floats) -> Floats:
    """Return the largest absolute value in each interval."""
    return np.maximum(np.abs(lower), np.abs(upper))


def reach(lower: Floats, upper: Floats) -> Floats:
    """Return the magnitude at which rounding errors on each interval are charged.

    For a bounded interval this is its largest absolute value. If a bound is missing, it is
    UNBOUNDED_REACH plus the absolute value of the other bound, if any, so it is always finite.
    """
    sides = np.abs([lower, upper])
    missing = np.isinf(sides)
    sides[missing] = 0.0
    return sides.max(axis=0) + UNBOUNDED_REACH * missing.any(axis=0)


def sum_by(group: Ints, values: Floats | Bools, count: int) -> Floats:
    """Add up `values` by their `group` number, for the groups 0 to `count` - 1."""
    return np.bincount(group, values, count).astype(float, copy=False)


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Concatenate arange(start, start + length) for each pair of a start and a length."""
    ends = lengths.cumsum()
    return np.arange(ends[-1] if len(ends) else 0) + (starts - ends + lengths).repeat(lengths)


def grouped(keys: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    """Return the distinct keys, the place of each key among them, and how often each occurs.

    The keys lie below `count`. If that is small, counting them is faster than `np.unique`'s sort.
    """
    if count > 8 * len(keys):
        return np.unique(keys, return_inverse=True, return_counts=True)
    counts = np.bincount(keys, minlength=count)
    distinct = counts.nonzero()[0]
    return distinct, ((counts > 0).cumsum() - 1)[keys], counts[distinct]
