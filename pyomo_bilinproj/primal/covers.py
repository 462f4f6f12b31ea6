"""Sets of columns that leave a linear problem once they are fixed."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..numerics import Bools, Ints


def components(first: Ints, second: Ints, size: int) -> Ints:
    """A label for each node of the graph with these edges, equal where nodes are connected."""
    graph = coo_matrix((np.ones(len(first)), (first, second)), (size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def cover(problem: Problem, box: Box, terms: Bools, narrow: bool = True) -> Bools:
    """Mark one factor of each of these products, and the argument of each function.

    Where the graph of the products is bipartite, each of its components gives one whole side: that
    with the narrower ranges in the model's units, such as fractions and concentrations, or else
    the other, such as flows. Elsewhere each product gives its narrower or its wider factor.
    """
    (x, y), size = problem.products.factors[terms].T, problem.width
    # In the double cover of a bipartite component, each side's first copies form one component.
    labels = components(np.append(x, y), np.append(y, x) + size, 2 * size)
    side, opposite = labels[:size], labels[size:]
    width = np.log(np.clip((box.upper - box.lower) * problem.unit, 1e-9, 1e12))
    mean = np.bincount(side, width, 2 * size) / np.bincount(side, minlength=2 * size).clip(1)
    is_bipartite = side[x] != opposite[x]
    lead = np.where(is_bipartite, mean[side[y]] - mean[side[x]], width[y] - width[x])
    takes_x = np.where(lead == 0, side[x] <= side[y], lead > 0) == narrow
    marks = np.zeros(size, dtype=bool)
    marks[np.concatenate([np.where(takes_x, x, y), *(c.x for c in problem.curves)])] = True
    return marks


def first_statements(problem: Problem, backwards: bool = False) -> Bools:
    """Mark one product of each set that rows of two entries hold proportional to each other.

    Some formulations state each flow twice, as a share of its source and as a share of its sink.
    Fixing both shares leaves next to no freedom, so the search first leaves one statement out.
    """
    rows, products = problem.rows, problem.products
    first = rows.start[(rows.length == 2) & (rows.lower == 0) & (rows.upper == 0)]
    labels = components(rows.column[first], rows.column[first + 1], problem.width)[products.w]
    order = np.arange(len(products))[:: -1 if backwards else 1]
    marks = np.zeros(len(products), dtype=bool)
    marks[order[np.unique(labels[order], return_index=True)[1]]] = True
    return marks
