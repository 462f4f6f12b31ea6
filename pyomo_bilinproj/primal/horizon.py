"""Work on a long horizon one stretch at a time: its order, and its stretches."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

from .. import tuning
from ..lifted.incidence import Incidence
from ..lifted.problem import Problem
from ..numerics import Bools, Ints

# A row or a column with this many times the median of entries, such as a total, ties all periods.
_HUB = 8


def along_the_horizon(problem: Problem, is_wanted: Bools) -> Ints:
    """These columns, ordered so that those which share constraints lie close together.

    In the graph of rows and columns, the node that is farthest from any given one lies at an end
    of a schedule's horizon. The order is that of the distance from there, one connected part after
    the other. It starts at the end that the model states first.
    """
    incidence = Incidence(problem)
    row, column = incidence.relation, incidence.column
    length, degree = incidence.length[row], incidence.degree[column]
    is_local = (length <= _HUB * np.median(length)) & (degree <= _HUB * np.median(degree))
    part = incidence.components(is_local)
    places = (column[is_local], problem.width + row[is_local])
    distance = np.zeros(len(part))
    graph = coo_matrix((np.ones(is_local.sum()), places), (len(part),) * 2).tocsr()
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
