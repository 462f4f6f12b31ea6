"""Relax-and-fix: choose the integers of a long horizon one stretch at a time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .. import tuning
from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..numerics import Floats, Ints
from .neighbourhoods import incidence

# A row or a column with this many times the median of entries, such as a total, ties all periods.
_HUB = 8


def along_the_horizon(problem: Problem) -> Ints:
    """The integer columns, ordered so that those which share constraints lie close together.

    This is the Cuthill-McKee order of the graph of rows and columns, which in a schedule runs from
    one end of the horizon to the other. It starts at the end that the model states first.
    """
    row, column = incidence(problem)
    length, degree = np.bincount(row)[row], np.bincount(column)[column]
    is_local = (length <= _HUB * np.median(length)) & (degree <= _HUB * np.median(degree))
    size, places = problem.width + row.max() + 1, (column[is_local], problem.width + row[is_local])
    order = reverse_cuthill_mckee(
        coo_matrix((np.ones(is_local.sum()), places), (size,) * 2).tocsr()
    )
    order = order[order < problem.width].astype(np.int64)
    order = order[problem.integer[order]]
    first, last = np.array_split(order, 2)
    return order if first.mean() <= last.mean() else order[::-1]


def relax_and_fix(
    order: Ints, box: Box, solve: Callable[[Box, Ints], Floats | None]
) -> Floats | None:
    """A solution of the relaxation whose integers, given in `order`, are all whole; or None.

    `solve` gives a solution in a box in which the given columns are whole. Each step keeps one
    stretch whole, with the integers before it fixed and those after it continuous, and then fixes
    the first half of that stretch. If a step has no solution, the half before it is released.
    """
    step = max(tuning.INTEGERS_OF_A_STRETCH // 2, len(order) // tuning.MOST_STRETCHES)
    values, done, releases = np.zeros(len(order)), 0, tuning.MOST_RELEASES
    end = 2 * step
    while True:
        near = box.copy()
        near.intersect(order[:done], values[:done], values[:done])
        point = solve(near, order[done:end])
        if point is None:
            if not (done and releases):
                return None
            done, releases = max(done - step, 0), releases - 1
        elif end >= len(order):
            return point
        else:
            values[done:end] = point[order[done:end]].round()
            done, end = end - step, end + step
