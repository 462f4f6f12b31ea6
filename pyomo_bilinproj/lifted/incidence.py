"""The graph of a problem's columns and its relations, which are its rows and its terms."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..numerics import Bools, Ints
from .problem import Problem


def components(first: Ints, second: Ints, size: int) -> Ints:
    """A label for each node of the graph with these edges, equal where nodes are connected."""
    graph = coo_matrix((np.ones(len(first)), (first, second)), (size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


class Incidence:
    """An entry for each column in each relation, relation after relation.

    The relations are numbered by kind: the rows, the products, then the curves of each function.
    """

    def __init__(self, problem: Problem) -> None:
        rows, products = problem.rows, problem.products
        terms = [np.column_stack([products.x, products.y, products.w])]
        terms += [np.column_stack([curves.x, curves.w]) for curves in problem.curves]
        # The first relation of each kind, and at the end the number of all.
        self.first: Ints = np.cumsum([0, len(rows), *map(len, terms)])
        self.length: Ints = np.concatenate([rows.length, *(np.full(*t.shape) for t in terms)])
        self.relation: Ints = np.repeat(np.arange(len(self.length)), self.length)
        self.column: Ints = np.concatenate([rows.column, *(t.ravel() for t in terms)])
        self.degree: Ints = np.bincount(self.column, minlength=problem.width)

    def components(self, entries: Bools | slice = slice(None)) -> Ints:
        """A label for each column and then each relation, equal where these entries join them."""
        width = len(self.degree)
        ends = self.column[entries], width + self.relation[entries]
        return components(*ends, width + len(self.length))
