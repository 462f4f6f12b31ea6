"""The one bound or big M that looks most like a slip, such as a number in the wrong unit."""

from __future__ import annotations

import heapq
from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..lifted.integer_rows import with_least_big_ms
from ..lifted.intervals import Box, propagate
from ..lifted.problem import Infeasible
from ..modeling.reader import Reading
from ..modeling.scope import starred_name
from ..numerics import Floats, magnitude
from ..runtime.deadline import Deadline

# A range or a coefficient below this may be mere rounding, and gives no measure.
_TINY = 1e-5


class Slip(NamedTuple):
    kind: str
    component: Any
    old: tuple[float, float]
    new: tuple[float, float]
    # The column of a range that the constraints do not imply; None if they do.
    column: int | None = None


def find_slip(reading: Reading, point: Floats, times: float, deadline: Deadline) -> Slip | None:
    """A bound that is so many times all the others of its component, and its value at the point.

    Without one, it is the bound or M that most exceeds what propagation implies, if by so much.
    """
    problem, rows = reading.problem, reading.problem.rows
    with suppress(Infeasible):
        propagate(problem, box := Box(problem.lower, problem.upper), deadline)
    is_variable = np.array([column.kind == "variable" for column in reading.columns])
    # A missing bound is no slip.
    ends = np.nan_to_num([problem.lower, problem.upper], posinf=0, neginf=0)
    stated = np.abs(ends).max(axis=0) * is_variable
    implied = magnitude(box.lower, box.upper)
    usual = _largest_of_the_others(reading, stated)
    usual = np.where(np.abs(point) > usual, 2 * np.abs(point), usual)
    of_ranges = np.where(implied > _TINY, stated / implied, 0.0)
    least = np.abs(with_least_big_ms(rows, box, problem.integer).value)
    is_own = (rows.row < len(reading.constraints)) & (least > _TINY)
    of_ms = np.where(is_own, np.abs(rows.value) / least, 0.0)
    if (stated / usual).max(initial=0) >= times:
        k = int((stated / usual).argmax())
        column = k if usual[k] < implied[k] else None
        box.intersect(np.array([k]), -usual[[k]], usual[[k]])
    elif of_ms.max(initial=0) >= max(times, of_ranges.max(initial=0)):
        k = int(of_ms.argmax())
        old, new = (0.0, float(abs(rows.value[k]))), (0.0, float(least[k]))
        return Slip("big M", reading.constraints[rows.row[k]], old, new)
    elif of_ranges.max(initial=0) >= times:
        k = int(of_ranges.argmax())
        column = None
    else:
        return None
    old, new = ((float(own.lower[k]), float(own.upper[k])) for own in (problem, box))
    return Slip("range", reading.columns[k].source, old, new, column)


def _largest_of_the_others(reading: Reading, stated: Floats) -> Floats:
    """For the largest bound of each component, the next one; inf for all other columns."""
    members = defaultdict(list)
    names = dict[int, str]()
    for k in np.flatnonzero(stated).tolist():
        variable = reading.columns[k].source
        if (key := id(variable.parent_component())) not in names:
            names[key] = starred_name(variable)
        members[names[key]].append(k)
    others = np.full(len(stated), np.inf)
    for own in (own for own in members.values() if len(own) > 1):
        first, second = heapq.nlargest(2, own, key=lambda k: stated[k])
        others[first] = stated[second]
    return others
