"""Relax the rows that only the rounding of their data makes restrictive.

Three shares of 0.33333333 and their balance imply `-1e-8 * feed == 0`. Exact arithmetic concludes
that the feed is zero, although a feed of 10 meets each row far within the tolerance. So the
relaxation must admit both the points of the data as it is and those of the data as it was meant.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..numerics import Bools, magnitude
from ..runtime.deadline import Deadline
from .intervals import Box, propagate
from .problem import FEASIBILITY_TOLERANCE, Infeasible, Problem
from .remainders import Reduced, rows_with_remainders
from .rows import Rows

# The check of a point refuses a larger violation, so a larger remainder counts as meant.
_LARGEST_REMAINDER = 10 * FEASIBILITY_TOLERANCE


@np.errstate(all="ignore")
def without_remainders(
    problem: Problem, deadline: Deadline, in_force: Bools | None = None
) -> Problem:
    """Return the problem, relaxed in the rows that have a remainder. The rows keep their places.

    A side goes if the bounds imply it but for the remainders, which drops a redundant balance. If
    one side is left, each remainder whose sign tightens it is subtracted from the row. Neither step
    loses a point. `in_force` marks the rows that hold at every point, if not all do.
    """
    rows = problem.rows
    in_force = np.ones(len(rows), dtype=bool) if in_force is None else in_force
    if not (found := list(rows_with_remainders(problem, in_force, deadline))):
        return problem
    box = Box(problem.lower, problem.upper)
    is_sound = in_force.copy()
    is_sound[[reduced.row for reduced in found]] = False
    try:
        propagate(problem.with_rows(np.flatnonzero(is_sound)), box, deadline)
    except Infeasible:
        box = Box(problem.lower, problem.upper)
    # A remainder is judged where its column is 1, or as near to that as its bounds allow.
    typical = magnitude(box.lower, box.upper).clip(max=1)
    parts = [rows]
    source = np.arange(len(rows))
    for reduced in found:
        terms = [a * typical[k] for k, a in reduced.remainders.items()]
        terms += [side for side, is_one in zip(reduced.sides, reduced.is_remainder) if is_one]
        if max(map(abs, terms)) <= _LARGEST_REMAINDER:
            source[reduced.row] = len(rows) + len(parts) - 1
            parts.append(_relaxed(problem, reduced, box))
    # The rows as written would bring the remainders back.
    twin = None if parts[1:] else problem.as_written
    return replace(problem, rows=Rows.stack(parts).take(source), as_written=twin)


def _relaxed(problem: Problem, reduced: Reduced, box: Box) -> Rows:
    """The one row. `box` holds all feasible points."""
    row = problem.rows.take(np.array([reduced.row]))
    ends = [(a * problem.lower[k], a * problem.upper[k]) for k, a in reduced.rest.items()]
    least, most = sum(map(min, ends)), sum(map(max, ends))
    low, high = (0.0 if is_one else s for s, is_one in zip(reduced.sides, reduced.is_remainder))
    has_lower, has_upper = least < low, most > high
    if has_lower and has_upper:
        return row
    if not (has_lower or has_upper):
        return replace(row, lower=np.array([-math.inf]), upper=np.array([math.inf]))
    # Times this sign, the side that is left is a lower one.
    sign, side = (1.0, 0) if has_lower else (-1.0, 1)
    row = row.scaled(np.array([sign]))
    excess = max(sign * reduced.sides[side], 0.0) if reduced.is_remainder[side] else 0.0
    harmful = {
        k: sign * a
        for k, a in reduced.remainders.items()
        if (box.lower[k] >= 0 if sign * a < 0 else box.upper[k] <= 0)
    }
    columns = np.append(row.column, np.array(list(harmful), dtype=np.int64))
    changes = -np.array(list(harmful.values()))
    values, sizes = np.append(row.value, changes), np.append(row.size, np.abs(changes))
    row = Rows.summed(np.zeros_like(columns), columns, values, sizes, row.lower - excess)
    return row.scaled(np.array([sign]))
