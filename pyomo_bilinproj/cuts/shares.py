"""The projection of two columns, times a factor that both are multiplied by.

A splitter multiplies both the flow and the load of a stream by each of its fractions. An inequality
between flow and load, such as a limit on their ratio, then holds for each branch too. The family
proposes the product of the two columns, which gives them a polygon.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix, triu

from ..lifted.optimum import Optimum
from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS, Rows
from ..lifted.structure import Structure
from ..numerics import ROUNDING, Ints
from .family import NOTHING, Derived, Family
from .product_graph import NO_PAIRS, ProductGraph
from .rlt import is_equality, is_linear

# Each pair costs a few LPs, so only this many, with the most factors in common, are taken.
_MOST_PAIRS = 150
# With a larger bound as a factor, a cut is too badly scaled to use.
_LARGEST_MULTIPLIER = 1e7
_MOST_PRODUCTS = 20_000


class ShareCuts(Family):
    """(c - a*x - b*y) * (s - l) >= 0, for an inequality a*x + b*y <= c of the polygon of x and y.

    If a stream of flow x and component load y is split by fractions s, the model has x*s and y*s,
    and the row is linear in them. The polygon of (x, y) holds the limits on the concentration y/x,
    which such a model never states, and the row says that each branch keeps them. Both factors are
    nonnegative at every feasible point, as they are with u - s in place of s - l. The product x*y
    is added only to give the pair a polygon.
    """

    name = "shares"
    constraint_list = "share_cuts"
    source = "the projection onto {} and {} times a bound of a common factor"
    is_costly = needs_projections = True

    def __init__(self, problem: Problem, structure: Structure) -> None:
        super().__init__(problem, structure)
        self._term = self._share = self._xs = self._ys = NO_INTS
        if problem.new_columns:
            products = problem.products
            graph = _own_graph(problem, structure)
            x, y = _split_streams(problem, graph).T
            terms = np.flatnonzero(
                np.isin(products.x * graph.width + products.y, x * graph.width + y)
            )
            adjacency = graph.adjacency()
            pair, self._share = (
                adjacency[products.x[terms]].multiply(adjacency[products.y[terms]]).nonzero()
            )
            self._term = terms[pair]
            self._xs, self._ys = graph.column_of(products.factors[self._term].T, self._share)

    @staticmethod
    def new_products(problem: Problem, structure: Structure) -> Ints:
        graph = _own_graph(problem, structure)
        pairs = _split_streams(problem, graph)
        return pairs[ProductGraph(problem, structure).column_of(*pairs.T) < 0]

    @property
    def terms_to_project(self) -> Ints:
        return np.unique(self._term)

    @property
    def columns(self) -> Ints:
        return np.concatenate([self._xs, self._ys])

    def separate(self, optimum: Optimum) -> Derived:
        halfplanes = optimum.polygons.halfplanes[self._term]
        point = optimum.point
        k, corner = np.nonzero(halfplanes[..., :2].all(axis=2))
        if not len(k):
            return NOTHING
        factors = self.problem.products.factors[self._term[k]]
        (a, b, c) = halfplanes[k, corner].T
        columns = np.column_stack([self._xs[k], self._ys[k], self._share[k], factors])
        parts = []
        for sign, bound in zip((1.0, -1.0), optimum.box.at(self._share[k])):
            values = sign * np.column_stack([-a, -b, c, a * bound, b * bound])
            side = sign * c * bound - ROUNDING * np.abs(c * bound)
            terms = values * point[columns]
            is_violated = side - terms.sum(axis=1) > 1e-4 * np.abs(terms).sum(axis=1)
            chosen = is_violated & (np.abs(bound) < _LARGEST_MULTIPLIER)
            rows = Rows.at_least(columns[chosen], values[chosen], side[chosen]).merged()
            parts.append(Derived(rows, factors[chosen]))
        return Derived.stack(parts)


def _own_graph(problem: Problem, structure: Structure) -> ProductGraph:
    products = problem.products
    return ProductGraph(
        problem, structure, ~problem.is_new[products.w] & ~products.is_quotient, False
    )


def _split_streams(problem: Problem, graph: ProductGraph) -> Ints:
    """The pairs of continuous columns that are both multiplied by all fractions of one split.

    A split is a linear equality with a side that is not zero, such as sum(s) = 1.
    """
    rows = problem.rows
    is_split = is_equality(rows) & is_linear(problem, rows) & (np.abs(rows.lower) > 1e-6)
    rows = rows.take(np.flatnonzero(is_split))
    if not len(rows) or not 0 < len(graph.w) <= 2 * _MOST_PRODUCTS:
        return NO_PAIRS
    pattern = csr_matrix(
        (np.ones(len(rows.row)), (rows.row, rows.column)), (len(rows), graph.width)
    )
    present = (pattern @ graph.adjacency()).tocoo()
    kept = (present.data == rows.length[present.row]) & ~problem.integer[present.col]
    split = csr_matrix(
        (np.sqrt(present.data[kept]), (present.row[kept], present.col[kept])), present.shape
    )
    shared = triu(split.T @ split, 1).tocoo()
    best = np.lexsort((shared.col, shared.row, -shared.data))[:_MOST_PAIRS]
    return np.column_stack([shared.row[best], shared.col[best]]).astype(np.int64)
