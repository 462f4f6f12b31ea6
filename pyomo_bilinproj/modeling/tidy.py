"""Make certified numbers fit for a solver, always by relaxing them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics import ROUNDING, Bools, Floats, reach
from ..relaxation.intervals import Box
from ..relaxation.problem import Problem
from ..relaxation.rows import Rows

# A bound is rewritten only if it gains this share of its declared range.
_LEAST_GAIN = 1e-4
# A bound far beyond this and every number in the model makes solvers go wrong, not faster.
_LARGE_BOUND = 1e6
# So does one that is within their tolerance of zero without being zero.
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
def tidy_bounds(problem: Problem, box: Box) -> tuple[Floats, Floats]:
    """The bounds to write; the declared ones where the gain is too small."""
    declared = problem.upper - problem.lower
    size = np.minimum(np.abs(box.lower), np.abs(box.upper))
    narrowest = np.minimum(_NARROWEST_RANGE * np.maximum(size, 1), 1e-3 * declared)
    padding = np.fmax(narrowest - (box.upper - box.lower), 0) / 2 * (box.lower < box.upper)
    lower = np.where(problem.integer, box.lower, _floor_bound(box.lower - padding))
    upper = np.where(problem.integer, box.upper, 0.0 - _floor_bound(-box.upper - padding))
    scale = np.where(np.isfinite(upper - lower), upper - lower, 1 + size)
    least = np.where(problem.integer, 0, _LEAST_GAIN * np.minimum(declared, scale))
    stated = np.abs(
        np.concatenate([problem.lower, problem.upper, problem.rows.lower, problem.rows.upper])
    )
    largest = max(_LARGE_BOUND, 10 * stated[np.isfinite(stated)].max(initial=0))
    raised = (lower - problem.lower > least) & (np.abs(lower) <= largest)
    cut = (problem.upper - upper > least) & (np.abs(upper) <= largest)
    return np.where(raised, lower, problem.lower), np.where(cut, upper, problem.upper)


@np.errstate(all="ignore")
def tidy_rows(rows: Rows, box: Box, smallest: float = SMALLEST_COEFFICIENT) -> tuple[Rows, Bools]:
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
    tidied = replace(rows, value=np.where(dropped, 0.0, rows.value), lower=side)
    return tidied, intact & (np.abs(side) <= _LARGEST_SIDE)
