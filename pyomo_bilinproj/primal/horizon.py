"""Work on a long horizon one stretch at a time: its order, and relax-and-fix for its integers."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components, dijkstra

from .. import tuning
from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..numerics import Bools, Floats, Ints
from .neighbourhoods import incidence

# A row or a column with this many times the median of entries, such as a total, ties all periods.
_HUB = 8


def along_the_horizon(problem: Problem, is_wanted: Bools) -> Ints:
    """These columns, ordered so that those which share constraints lie close together.

    In the graph of rows and columns, the node that is farthest from any given one lies at an end
    of a schedule's horizon. The order is that of the distance from there, one connected part after
    the other. It starts at the end that the model states first.
    """
    row, column = incidence(problem)
    length, degree = np.bincount(row)[row], np.bincount(column)[column]
    is_local = (length <= _HUB * np.median(length)) & (degree <= _HUB * np.median(degree))
    size, places = problem.width + row.max() + 1, (column[is_local], problem.width + row[is_local])
    graph = coo_matrix((np.ones(is_local.sum()), places), (size,) * 2).tocsr()
    part, distance = connected_components(graph, directed=False)[1], np.zeros(size)
    for _ in range(2):
        ends = np.lexsort((distance, part))[np.cumsum(np.bincount(part)) - 1]
        distance = dijkstra(graph, directed=False, indices=ends, unweighted=True, min_only=True)
    order = np.lexsort((distance, part))
    order = order[order < problem.width].astype(np.int64)
    order = order[is_wanted[order]]
    first, last = np.array_split(order, 2)
    return order if first.mean() <= last.mean() else order[::-1]


def stretches(problem: Problem) -> Iterator[Bools]:
    """Mark one stretch of columns after the other, for ever. Each pass cuts at other places."""
    order = along_the_horizon(problem, np.ones(problem.width, dtype=bool))
    length = max(problem.width * tuning.PRODUCTS_OF_A_STRETCH // len(problem.products), 1)
    for first in itertools.count(0, length - length // 7):
        is_inside = np.zeros(problem.width, dtype=bool)
        is_inside[order.take(range(first, first + length), mode="wrap")] = True
        yield is_inside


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
