"""Scale a problem by powers of two, so that no tolerance depends on the model's units.

Column j of the scaled problem is x_j / unit_j, and each row is multiplied by a factor of its own.
The two problems are equivalent in the strict sense: multiplying by a power of two is exact, so a
point is feasible for one exactly if its image is for the other, with the same objective value.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix, vstack
from scipy.sparse.linalg import lsqr

from ..numerics import Floats, magnitude
from ..runtime.deadline import Deadline
from .intervals import Box, propagate
from .problem import Curves, Infeasible, Problem

# The tolerances suit magnitudes between these, so a column or row within them keeps its scale.
_SMALLEST, _LARGEST = 2.0**-7, 2.0**14
# One that is too large is brought down to this; one that is too small, up to 1.
_TARGET_FOR_LARGE = 2.0**5
# An objective below this is scaled too. Above it, the absolute gap of 1e-6 is small enough.
_TINY_OBJECTIVE = 2.0**-10
# Keeps every scaled number far from overflow and underflow.
_LARGEST_EXPONENT = 120
# Weights in the least-squares fit, against 1 for a coefficient. A bound may be very loose.
_WEIGHT_OF_A_BOUND, _WEIGHT_OF_A_TERM, _WEIGHT_OF_A_HINT, _WEIGHT_OF_ONE = 0.1, 3.0, 10.0, 0.01
_FIT_ITERATIONS = 150
# An equation that is off by this many powers of two gets half its weight.
_OUTLIER = 3.0
# A range below this share of the declared one, or of 1, may be the rounding of an exact zero.
_NOISE = 1e-11
# A tiny bound below this share of the range, as in x >= 1e-8, only keeps a column off zero.
_GUARD = 1e-5
# Columns are scaled to their boxes, but a loose bound must not drown the rest of a row.
_SCALE_RANGE = 1e-3, 1e4
_POWERS = ("square", "even_power", "odd_power", "real_power")


def power_of_two(values: Floats) -> Floats:
    """The largest power of two that is at most each positive value."""
    return np.ldexp(1.0, np.frexp(values)[1] - 1)


def column_scale(lower: Floats, upper: Floats) -> Floats:
    """The unit of each column in an LP over this box."""
    extent = np.maximum(np.abs(lower), np.abs(upper))
    extent = np.where(np.isinf(extent) | (extent == 0), 1.0, extent)
    return power_of_two(np.clip(extent, *_SCALE_RANGE))


@np.errstate(all="ignore")
def estimate_magnitudes(problem: Problem, hints: Floats) -> Floats | None:
    """A typical magnitude for each column, or None if the problem is well scaled as it is.

    With c_j the logarithm of column j's magnitude and r_i that of row i's, this is the solution by
    least squares of log|a_ij| + c_j = r_i for each entry and log|b_i| = r_i for each side, as in
    the scaling of Curtis and Reid. Further equations tie c_j to the column's bounds, to its hint
    unless that is zero, and to the operands of its term. A change of units shifts the solution by
    just that change.
    """
    rows, products, width = problem.rows, problem.products, problem.width
    sides = np.nan_to_num(np.abs([rows.lower, rows.upper]), posinf=0).max(axis=0)
    least = np.abs(np.clip(0.0, problem.lower, problem.upper))
    most = magnitude(problem.lower, problem.upper)
    entries = np.flatnonzero(rows.value)
    # The side of an equation with zero may hold the rounding of its constants.
    sides[sides < 1e-12 * rows.largest(np.abs(rows.value)) * min(1, most.min(initial=1) or 1)] = 0
    stated = np.concatenate([np.abs(rows.value[entries]), sides, least, np.minimum(most, 1), hints])
    if not ((stated > _LARGEST) | ((stated > 0) & (stated < _SMALLEST))).any():
        return None
    box = Box(problem.lower, problem.upper)
    try:
        propagate(problem, box, Deadline())
    except Infeasible:
        box = Box(problem.lower, problem.upper)
    least = np.abs(np.clip(0.0, box.lower, box.upper))
    # A column that propagation all but fixes at zero has no magnitude of its own.
    implied = magnitude(box.lower, box.upper)
    most = np.where(implied > _NOISE * np.minimum(most, 1), implied, most)
    farthest = magnitude(*np.nan_to_num([problem.lower, problem.upper], posinf=0, neginf=0))
    guard = np.minimum(_SMALLEST, _GUARD * most)

    def equations(weight: float, side: Floats, *terms: tuple) -> tuple[coo_matrix, Floats]:
        unknowns = np.concatenate([term[0] for term in terms])
        values = np.concatenate([np.broadcast_to(term[1], len(side)) for term in terms])
        places = np.tile(np.arange(len(side)), len(terms)), unknowns
        shape = len(side), width + len(rows)
        return coo_matrix((weight * values, places), shape=shape), weight * side

    def anchors(weight: float, values: Floats, first: int = 0) -> tuple[coo_matrix, Floats]:
        known = np.flatnonzero(values > 0)
        return equations(weight, np.log2(values[known]), (first + known, 1.0))

    system = [
        equations(
            1.0,
            np.log2(np.abs(rows.value[entries])),
            (width + rows.row[entries], 1.0),
            (rows.column[entries], -1.0),
        ),
        anchors(1.0, sides, width),
        anchors(_WEIGHT_OF_A_BOUND, farthest * (farthest >= guard)),
        anchors(_WEIGHT_OF_A_BOUND, least * (least >= guard)),
        anchors(_WEIGHT_OF_A_HINT, hints),
        anchors(_WEIGHT_OF_ONE, np.ones(width)),
        equations(
            _WEIGHT_OF_A_TERM,
            np.zeros(len(products)),
            *((products.w, 1.0), (products.x, -1.0), (products.y, -1.0)),
        ),
    ]
    for curves in problem.curves:
        zero = np.zeros(len(curves.w))
        if curves.name in _POWERS or curves.name == "abs":
            exponent = 1.0 if curves.name == "abs" else curves.parameter
            system.append(
                equations(_WEIGHT_OF_A_TERM, zero, (curves.w, 1.0), (curves.x, -exponent))
            )
        else:
            # Of such a function, either the argument or the value is a pure number.
            pure = curves.w if curves.name.startswith("log") else curves.x
            system.append(equations(1.0, zero, (pure, 1.0)))
    matrix = vstack([part[0] for part in system]).tocsr()
    side = np.concatenate([part[1] for part in system])
    # A loose bound, a big M or the guard in x + 1e-6 is an outlier, for a second fit to discount.
    misfit = matrix @ _fit(matrix, side, np.ones(len(side))) - side
    fit = _fit(matrix, side, 1 / (1 + (misfit / _OUTLIER) ** 2))
    estimate = np.exp2(np.clip(fit[:width], -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    return np.clip(np.where(hints > 0, hints, estimate), least, np.where(most > 0, most, np.inf))


@np.errstate(all="ignore")
def objective_scale(problem: Problem) -> float:
    """The power of two that brings an objective whose terms are all tiny up to 1; else 1."""
    if not problem.objective:
        return 1.0
    objective = problem.objective
    sizes = np.ones(problem.width) if problem.magnitudes is None else problem.magnitudes
    terms = np.append(np.abs(objective.value) * sizes[objective.column], np.abs(objective.lower))
    is_tiny = 0 < terms.max() < _TINY_OBJECTIVE
    return 1 / float(_unit_for(np.array([terms.max()]))[0]) if is_tiny else 1.0


def column_units(problem: Problem) -> Floats:
    """The unit of each column. Integers keep 1, and w = x*y and w = x**2 stay true when scaled."""
    if problem.magnitudes is None:
        return np.ones(problem.width)
    unit = np.where(problem.integer, 1.0, _unit_for(problem.magnitudes))
    products, squares = problem.products, problem.squares
    # Each pass settles one more level of nested terms.
    while True:
        before = unit.copy()
        x, y, w = unit[products.x], unit[products.y], unit[products.w]
        unit[products.own] = np.where(products.is_quotient, w / y, x * y)
        unit[squares.w] = unit[squares.x] ** 2
        if not (np.abs(np.log2(unit)) <= 3 * _LARGEST_EXPONENT).all():
            return np.ones(problem.width)
        if (unit == before).all():
            return unit


def row_units(problem: Problem) -> Floats:
    """The unit of each row, by the typical magnitude of its largest term that is no big M."""
    rows = problem.rows
    if problem.magnitudes is None:
        return np.ones(len(rows))
    sizes = np.abs(rows.value) * problem.magnitudes[rows.column]
    largest, continuous = rows.largest(sizes), rows.largest(sizes * ~problem.integer[rows.column])
    # The largest coefficient must stay one that an LP solver takes.
    least = np.maximum(np.minimum(largest, 1), largest * _NOISE)
    return _unit_for(np.where(continuous > 0, np.maximum(continuous, least), largest))


@np.errstate(all="ignore")
def scaled(problem: Problem) -> Problem:
    """The equivalent problem in the units of `column_units`, which it keeps as its `unit`."""
    if problem.magnitudes is None:
        return problem
    unit = column_units(problem)
    objective = problem.objective
    rows = problem.rows.scaled(1 / row_units(problem)).in_units(unit)
    result = replace(
        problem,
        lower=problem.lower / unit,
        upper=problem.upper / unit,
        rows=rows,
        curves=tuple(_scaled_curves(curves, unit) for curves in problem.curves),
        objective=objective and objective.in_units(unit),
        magnitudes=None,
        scale=unit,
    )
    # Near the ends of the floating-point range, a power of two is no longer exact.
    pairs = [(result.lower, problem.lower), (result.upper, problem.upper)]
    pairs += [
        (getattr(rows, part), getattr(problem.rows, part)) for part in ("size", "lower", "upper")
    ]
    pairs += [(result.objective.size, objective.size)] if result.objective and objective else []
    is_exact = all(
        ((new == old) | ((np.abs(new) > 1e-290) & (np.abs(new) < 1e290))).all()
        for new, old in pairs
    )
    return result if is_exact else problem


def _fit(matrix: csr_matrix, side: Floats, weights: Floats) -> Floats:
    """The weighted least-squares solution, to the few digits that choosing a scale needs."""
    matrix = matrix.multiply(weights[:, None])
    norms = np.sqrt(np.asarray(matrix.power(2).sum(axis=0)).ravel()) + 1e-12
    matrix = matrix.multiply(1 / norms).tocsr()
    return lsqr(matrix, weights * side, atol=1e-4, iter_lim=_FIT_ITERATIONS)[0] / norms


def _unit_for(magnitudes: Floats) -> Floats:
    sizes = np.clip(magnitudes, 2.0**-_LARGEST_EXPONENT, 2.0**_LARGEST_EXPONENT)
    is_small = (magnitudes > 0) & (sizes < _SMALLEST)
    units = np.where(sizes > _LARGEST, sizes / _TARGET_FOR_LARGE, np.where(is_small, sizes, 1.0))
    return power_of_two(units)


def _scaled_curves(curves: Curves, unit: Floats) -> Curves:
    units = np.column_stack([unit[curves.x], unit[curves.w]])
    return curves if curves.name == "square" or (units == 1).all() else replace(curves, units=units)
