"""Array types and the rounding model that every certificate shares."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

UNIT_ROUNDOFF = 2.0**-53
# Relative error granted to a short computation: 512 roundings, where no formula takes 200.
ROUNDING = 512 * UNIT_ROUNDOFF
# Rounding in the coefficient of an unbounded column is charged this far past its other bound.
UNBOUNDED_REACH = 1e5


def down(value: Floats) -> Floats:
    """A number safely below a result that carries only relative error. NaN means unknown."""
    return np.fmax(np.minimum(value, 1e300) - ROUNDING * np.abs(value), -np.inf)


def up(value: Floats) -> Floats:
    return -down(-value)


def times(a: Floats, b: Floats) -> Floats:
    """The product in interval arithmetic, where zero times infinity is zero."""
    product = a * b
    product[np.isnan(product)] = 0.0
    return product


def interval_product(lx: Floats, ux: Floats, ly: Floats, uy: Floats) -> tuple[Floats, Floats]:
    corners = times(np.array([lx, lx, ux, ux]), np.array([ly, uy, ly, uy]))
    return down(corners.min(axis=0)), up(corners.max(axis=0))


def magnitude(lower: Floats, upper: Floats) -> Floats:
    return np.maximum(np.abs(lower), np.abs(upper))


def reach(lower: Floats, upper: Floats) -> Floats:
    """The magnitude at which rounding errors are charged: finite even without bounds."""
    sides = np.abs([lower, upper])
    missing = np.isinf(sides)
    sides[missing] = 0.0
    return sides.max(axis=0) + UNBOUNDED_REACH * missing.any(axis=0)


def sum_by(group: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(group, values, count).astype(float, copy=False)


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The concatenation of arange(start, start + length) for each pair."""
    ends = np.cumsum(lengths)
    return np.arange(ends[-1] if len(ends) else 0) + np.repeat(starts - ends + lengths, lengths)
