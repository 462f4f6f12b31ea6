"""Make certified numbers fit for a solver, always by relaxing them."""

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
# Bounds are coarser: one that differs from a round number only by noise misleads presolve.
_ROW_DIGITS, _BOUND_DIGITS = 9, 7
# The smallest coefficient of a written row, when the largest is 1.
SMALLEST_COEFFICIENT = 1e-7
# A term that varies by less than this share of its row is noise.
_NEGLIGIBLE = 1e-7
_LARGEST_SIDE = 1e12


def floor_digits(values: Floats, count: int) -> Floats:
    """Round down to a few digits, and never to a tiny number that a solver would take for zero."""
    places = count - 1 - np.maximum(np.floor(np.log10(np.abs(values))), -1)
    # Whole powers of ten are exact, so the result prints as short as it is.
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    digits = np.floor(values * up / down)
    rounded = np.where(digits * down / up > values, digits - 1, digits) * down / up
    return np.where(np.isfinite(values), rounded, values) + 0.0


def _floor_bound(values: Floats) -> Floats:
    near_zero = np.where(values == 0, 0.0, -_SMALLEST_BOUND)
    return np.where(
        np.abs(values) < _SMALLEST_BOUND, near_zero, floor_digits(values, _BOUND_DIGITS)
    )


@np.errstate(all="ignore")
def round_bounds(problem: Problem, box: Box) -> tuple[Floats, Floats]:
    """The box, widened to short numbers that are clear of solvers' tolerances."""
    declared = problem.upper - problem.lower
    size = np.minimum(np.abs(box.lower), np.abs(box.upper))
    narrowest = np.minimum(_NARROWEST_RANGE * np.maximum(size, 1), 1e-3 * declared)
    padding = np.fmax(narrowest - (box.upper - box.lower), 0) / 2 * (box.lower < box.upper)
    lower = np.where(problem.integer, box.lower, _floor_bound(box.lower - padding))
    upper = np.where(problem.integer, box.upper, 0.0 - _floor_bound(-box.upper - padding))
    return lower, upper


@np.errstate(all="ignore")
def round_rows(rows: Rows, box: Box, smallest: float = SMALLEST_COEFFICIENT) -> tuple[Rows, Bools]:
    """`>=` rows with a largest coefficient of 1, and which of them are still of use.

    Tiny coefficients become zero, and the side takes their term's worst case.
    """
    rows = rows.scaled(1 / rows.largest(np.abs(rows.value)))
    lower, upper = box.at(rows.column)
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
    intact = rows.total((dropped & (swing > 0.01 * largest)).astype(float)) == 0
    rounded = replace(rows, value=np.where(dropped, 0.0, rows.value), lower=side)
    return rounded, intact & (np.abs(side) <= _LARGEST_SIDE)
