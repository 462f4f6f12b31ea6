"""Round certified bounds and rows to numbers that suit a solver, always by relaxing them.

Rows are rounded to nine digits and bounds to seven, so a bound of 4 comes out as 4.000001. A bound
is zero or at least 1e-6 from zero. A continuous range is a point or at least 1e-5 wide, or a
thousandth of the declared range if that is less.

A row has no coefficient below 1e-7. Its largest is 1, or up to 1e7 where that keeps a term that
matters, as for factors beyond 1e7. Any other term with a smaller coefficient is replaced by its
worst value, or else the row is dropped.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..numerics import ROUNDING, Bools, Floats, reach

# A bound within solvers' tolerance of zero, without being zero, makes them go wrong.
_SMALLEST_BOUND = 1e-6
# A range near a solver's tolerance, but not zero, leads presolve to wrong conclusions.
_NARROWEST_RANGE = 1e-5
# Bounds get fewer digits than rows, because a bound that differs from a round number only by noise
# misleads presolve.
_ROW_DIGITS, _BOUND_DIGITS = 9, 7
# The smallest coefficient of a written row, when the largest is 1.
SMALLEST_COEFFICIENT = 1e-7
# A term that varies by less than this share of its row is noise.
_NEGLIGIBLE = 1e-7
_LARGEST_SIDE = 1e12
# A row is scaled up to keep a term that has this share of its swing, but not past this coefficient.
_SIGNIFICANT, _LARGEST_COEFFICIENT = 0.01, 1e7


def floor_digits(values: Floats, count: int) -> Floats:
    """Round down to `count` significant digits, but to no more than `count` decimal places.

    The second limit avoids tiny numbers that a solver would take for zero.
    """
    places = count - 1 - np.maximum(np.floor(np.log10(np.abs(values))), -1)
    # Whole powers of ten are exact, so the result prints as short as it is.
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    digits = np.floor(values * up / down)
    rounded = np.where(digits * down / up > values, digits - 1, digits) * down / up
    return np.where(np.isfinite(values), rounded, values) + 0.0


def _floor_bound(values: Floats) -> Floats:
    """Round lower bounds down. A tiny nonzero one becomes -_SMALLEST_BOUND."""
    near_zero = np.where(values == 0, 0.0, -_SMALLEST_BOUND)
    return np.where(
        np.abs(values) < _SMALLEST_BOUND, near_zero, floor_digits(values, _BOUND_DIGITS)
    )


@np.errstate(all="ignore")
def round_bounds(problem: Problem, box: Box) -> tuple[Floats, Floats]:
    """Return the bounds of `box`, widened to short numbers that avoid solvers' tolerances.

    A continuous range that is very narrow, but not a point, is padded on both sides. Continuous
    bounds are then rounded outward. The bounds of integer columns are returned as they are.
    """
    declared = problem.upper - problem.lower
    size = np.minimum(np.abs(box.lower), np.abs(box.upper))
    narrowest = np.minimum(_NARROWEST_RANGE * np.maximum(size, 1), 1e-3 * declared)
    padding = np.fmax(narrowest - (box.upper - box.lower), 0) / 2 * (box.lower < box.upper)
    lower = np.where(problem.integer, box.lower, _floor_bound(box.lower - padding))
    upper = np.where(problem.integer, box.upper, 0.0 - _floor_bound(-box.upper - padding))
    return lower, upper


@np.errstate(all="ignore")
def round_rows(rows: Rows, box: Box, smallest: float = SMALLEST_COEFFICIENT) -> tuple[Rows, Bools]:
    """Scale `>=` rows for a solver, and mark those that are still useful.

    A coefficient is set to zero if it is below `smallest`, or if it is small and its term hardly
    varies over `box`. The side is reduced by the most that such a term can be, and by the rounding
    error of all coefficients, and is then rounded down. So the new row holds wherever the old one
    does in the box. A row is not useful if it has lost a significant term or has a huge side.
    """
    lower, upper = box.at(rows.column)
    rows = rows.scaled(_normalising_factors(rows, upper - lower, smallest))
    swing = np.where(rows.value == 0, 0, np.abs(rows.value) * (upper - lower))
    largest = rows.largest(np.where(np.isfinite(swing), swing, 0))[rows.row]
    tiny = np.abs(rows.value) < smallest
    noise = (swing < _NEGLIGIBLE * largest) & (np.abs(rows.value) < 1e-3)
    dropped = (tiny | noise) & (rows.value != 0)
    worst = np.where(dropped, rows.value * np.where(rows.value > 0, upper, lower), 0)
    error = ROUNDING * (1 + rows.length / 256) * rows.total(rows.size * reach(lower, upper))
    side = rows.lower - rows.total(worst) - error - ROUNDING * np.abs(rows.lower)
    side = floor_digits(side, _ROW_DIGITS)
    # Without a term that matters, what is left of the row is too weak to be worth its cost.
    intact = rows.total((dropped & (swing > _SIGNIFICANT * largest)).astype(float)) == 0
    rounded = replace(rows, value=np.where(dropped, 0.0, rows.value), lower=side)
    return rounded, intact & (np.abs(side) <= _LARGEST_SIDE)


def _normalising_factors(rows: Rows, widths: Floats, smallest: float) -> Floats:
    """Factors that make each row's largest coefficient 1, or more if a significant one needs that.

    In a cut of x*y with factors near 1e8, the product has 1e-8 of their coefficients.
    """
    sizes = np.abs(rows.value)
    swing = np.nan_to_num(sizes * widths, posinf=0)
    is_significant = swing > _SIGNIFICANT * rows.largest(swing)[rows.row]
    needed = 2 * smallest * rows.largest(np.where(is_significant, 1 / sizes, 0.0))
    return np.clip(needed, 1 / rows.largest(sizes), _LARGEST_COEFFICIENT / rows.largest(sizes))
