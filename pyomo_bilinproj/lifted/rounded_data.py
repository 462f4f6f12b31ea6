"""Give room to the rows in which rounded data has failed to cancel.

Three shares of 0.33333333 turn the balance `sum(share * feed) == feed` into `-1e-8 * feed == 0`.
Exact arithmetic concludes that the feed is zero, although a feed of 10 meets the balance as it was
written far within any tolerance. A certificate must not rest on such a remainder.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics import Bools, reach, times
from ..runtime.deadline import Deadline
from .intervals import Box, propagate
from .problem import Infeasible, Problem

# Data with eight digits leaves a coefficient of up to this share of the parts that cancelled in it.
_REMAINDER = 1e-7


@np.errstate(all="ignore")
def with_room_for_remainders(problem: Problem, in_force: Bools | None = None) -> Problem:
    """Return the problem with each side widened that the row could only meet by its remainders.

    A side moves by the most that the remainders can add, and only if the other entries cannot make
    up for that within their bounds. So `purge == 1e-8 * feed` stays as it is for a purge that may
    be positive. Widening loses no point. `in_force` marks the rows that may bound the columns, if
    not all do.
    """
    rows = problem.rows
    is_remainder = (rows.value != 0) & (np.abs(rows.value) <= _REMAINDER * rows.size)
    is_remainder &= problem.is_constraint[rows.row]
    if not is_remainder.any():
        return problem
    is_sound = (rows.total(is_remainder) == 0) & (True if in_force is None else in_force)
    box = Box(problem.lower, problem.upper)
    try:
        propagate(problem.with_rows(np.flatnonzero(is_sound)), box, Deadline())
    except Infeasible:
        box = Box(problem.lower, problem.upper)
    ends = np.array(box.at(rows.column))
    far = reach(ends[0], ends[1])
    ends = np.where(is_remainder, ends.clip(-far, far), ends)
    sides = []
    for sign, side in (-1.0, rows.lower), (1.0, rows.upper):
        terms = times(sign * rows.value, ends)
        excess = rows.total(np.where(is_remainder, terms.max(axis=0).clip(min=0), 0.0))
        room = sign * side - rows.total(np.where(is_remainder, 0.0, terms.min(axis=0)))
        sides.append(np.where(room < excess, side + sign * excess, side))
    # The rows as written have the same remainders, and only serve to tighten intervals.
    return replace(problem, rows=replace(rows, lower=sides[0], upper=sides[1]), as_written=None)
