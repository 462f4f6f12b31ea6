"""What integrality says of single rows: their big Ms, their sides, and who violates them.

Shrinking a big M is the coefficient tightening of MILP presolve, here with outward rounding.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics import ROUNDING, UNIT_ROUNDOFF, Bools, Floats, Ints, reach
from .intervals import INTEGER_TOLERANCE, Box
from .problem import FEASIBILITY_TOLERANCE, Problem
from .rows import Rows

# An integer that hides a violation is shown as this far from whole.
_SHOWN_FRACTION = 0.01


def with_least_big_ms(rows: Rows, box: Box, integer: Bools) -> Rows:
    """The rows with the coefficients of integers shrunk as far as the box allows.

    In a row a'x >= b, let e be the corner of the box at which a'x is least, and d = b - a'e. An
    integer with |a_k| > d satisfies the row by itself as soon as it leaves e_k, and it still does
    with |a_k| = d. The side moves so that the row stays the same at x_k = e_k. Since d is rounded
    up and the side down, each point of the box with whole integers that satisfies a row satisfies
    the new one. Rows with two sides stay as they are.
    """
    is_candidate = integer[rows.column] & (np.isinf(rows.lower) != np.isinf(rows.upper))[rows.row]
    if not is_candidate.any():
        return rows
    sign = np.where(np.isinf(rows.lower), -1.0, 1.0)
    value = sign[rows.row] * rows.value
    side = np.where(sign > 0, rows.lower, -rows.upper)
    corner = np.where(value > 0, *box.at(rows.column))
    corner = np.where(value == 0, reach(box.lower, box.upper)[rows.column], corner)
    rounding, sizes = ROUNDING + UNIT_ROUNDOFF * rows.length, rows.size * np.abs(corner)
    error = rounding * (rows.total(sizes) + np.abs(side))
    shortfall = (side - rows.total(value * corner) + 4 * error)[rows.row]
    # A row that the corner fails only within the solvers' tolerance must not become a strong one.
    is_shrunk = is_candidate & (shortfall > FEASIBILITY_TOLERANCE) & (shortfall < np.abs(value))
    is_shrunk &= corner == corner.round()
    if not is_shrunk.any():
        return rows
    new = np.where(is_shrunk, np.sign(value) * shortfall, value)
    moved = rows.total(np.where(is_shrunk, sizes, 0.0))
    shifted = side - rows.total(np.where(is_shrunk, (value - new) * corner, 0.0))
    side = np.where(moved > 0, shifted - rounding * (moved + np.abs(shifted)), side)
    return Rows(
        rows.length,
        rows.column,
        sign[rows.row] * new,
        np.where(is_shrunk, shortfall, rows.size),
        np.where(sign > 0, side, rows.lower),
        np.where(sign > 0, rows.upper, -side),
    )


def with_whole_sides(problem: Problem) -> Problem:
    """The problem in which each row of integers with integer coefficients holds exactly.

    The activity of such a row is a multiple of the greatest common divisor of its coefficients, so
    its sides move inward to the nearest multiples. The row then no longer counts as a constraint,
    which keeps any tolerance from widening it. If its sides cross, it becomes 0 >= 1.
    """
    rows = problem.rows
    is_whole = problem.is_exact_entry & (rows.value == rows.value.round())
    is_whole &= (np.abs(rows.value) < 2.0**52) & (rows.size < 2 * np.abs(rows.value))
    chosen = np.flatnonzero(
        (rows.total(is_whole.astype(float)) == rows.length)
        & (rows.length > 0)
        & problem.is_constraint
    )
    if not len(chosen):
        return problem
    own = rows.take(chosen)
    divisor = np.gcd.reduceat(np.abs(own.value).astype(np.int64), own.start).astype(float)
    lower, upper, is_constraint = rows.lower.copy(), rows.upper.copy(), problem.is_constraint.copy()
    for sides, sign in (lower, 1.0), (upper, -1.0):
        side = sign * sides[chosen]
        loose = side - FEASIBILITY_TOLERANCE - ROUNDING * np.abs(side)
        sides[chosen] = sign * divisor * np.ceil(loose / divisor) + 0.0
    is_constraint[chosen] = False
    is_empty = lower > upper
    lower[is_empty], upper[is_empty] = 1.0, np.inf
    value, size = (np.where(is_empty[rows.row], 0.0, part) for part in (rows.value, rows.size))
    rows = Rows(rows.length, rows.column, value, size, lower, upper)
    return replace(problem, rows=rows, is_constraint=is_constraint)


def with_switches_shown(problem: Problem, box: Box, point: Floats) -> Floats:
    """The point, with each integer made fractional that only looks whole.

    Beside a big M, an LP's tolerance lets a binary of 0 carry a flow. So the integers are rounded,
    and in each row that then fails, the free integer with the largest coefficient is moved a little
    in the direction that mends the row, or into the box if it has no room there.
    """
    rows, integer, width = problem.rows, problem.integer, problem.width
    lower, upper = box.lower[:width], box.upper[:width]
    x = np.clip(point[:width], lower, upper)
    looks_whole = integer & (np.abs(x - x.round()) <= INTEGER_TOLERANCE)
    x = np.where(looks_whole, x.round(), x)
    activity = rows.activity(x)
    sizes = rows.total(np.abs(rows.value * x[rows.column]) * ~integer[rows.column])
    allowed = FEASIBILITY_TOLERANCE * np.maximum(1, sizes)
    push = (rows.lower - activity > allowed) * 1.0 - (activity - rows.upper > allowed)
    weight = np.abs(push[rows.row] * rows.value) * (looks_whole & (lower < upper))[rows.column]
    if not weight.any():
        return point
    entries = np.flatnonzero((weight > 0) & (weight == rows.largest(weight)[rows.row]))
    columns = rows.column[entries]
    step = _SHOWN_FRACTION * np.sign(push[rows.row] * rows.value)[entries]
    has_room = (lower[columns] < x[columns] + step) & (x[columns] + step < upper[columns])
    shown = point.copy()
    shown[columns] = x[columns] + np.where(has_room, step, -step)
    return shown


def no_goods(columns: Ints, choices: Floats, lower: Floats) -> Rows:
    """For each row of `choices`, the row that one of these columns takes its other value.

    Each column has the two values `lower` and `lower` + 1.
    """
    signs = np.where(choices > lower, -1.0, 1.0)
    return Rows.at_least(
        np.tile(columns, (len(choices), 1)), signs, 1 + (signs * choices).sum(axis=1)
    )
