"""Triangle inequalities, and their kin on longer cycles of the product graph.

They are the inequalities of Padberg's Boolean quadric polytope, stated for factors with any finite
bounds. They serve products that form a cycle within one row or the objective, as in dense and
binary quadratics. Each holds at every corner of the box and is linear in each factor, so it holds
in the whole box.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, dijkstra

from ..lifted.optimum import Optimum
from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS, Rows
from ..lifted.structure import Structure
from ..numerics import ROUNDING, Floats, Ints, sum_by, up
from .complex_numbers import real_terms
from .family import NOTHING, Derived, Family

# A cycle must fall short of 1 by this much.
_LEAST_VIOLATION = 0.02
# Added to each edge, so that among equally violated cycles the shortest is found.
_LENGTH_PENALTY = 1e-3
# Shortest paths start from at most this many columns, and cover at most so many edges in all.
_MOST_SOURCES, _MOST_WORK = 150, 300_000
# A range must be this share of its magnitude, or the row would be all cancellation.
_NARROWEST = 1e-3


class CycleCuts(Family):
    """The odd-cycle inequalities of the cut polytope, for any bounded factors.

    Scale each factor to u in [0, 1], and let z = u_j + u_k - 2*u_j*u_k for each product. At a
    corner of the box, z is 1 if the two factors differ and 0 if not, and around a closed walk they
    differ an even number of times. So if an odd number of the walk's edges count as 1 - z and the
    others as z, the sum is at least 1. That sum is linear in each factor, so it is least at a
    corner, and the inequality holds on the whole box. On three edges these are Padberg's triangle
    inequalities.

    The most violated one through a column is a shortest path in a graph of two layers, in which an
    edge that counts as 1 - z changes the layer (Barahona and Mahjoub). No new product is needed.
    """

    name = "odd cycles"
    constraint_list = "cycle_cuts"
    source = "a cycle of products through {} and {}"
    is_costly = True
    needs_projectable_terms = False

    def __init__(self, problem: Problem, structure: Structure) -> None:
        super().__init__(problem, structure)
        products = problem.products
        terms = np.flatnonzero(real_terms(problem, structure) & ~problem.is_new[products.w])
        self._terms = terms if _has_cycle_in_a_row(problem, terms) else NO_INTS

    def separate(self, optimum: Optimum) -> Derived:
        products, box, point = self.problem.products, optimum.box, optimum.point
        lower = box.lower
        width = up(box.upper - box.lower)
        usable = (width > _NARROWEST * np.abs(lower) + 1e-6) & (width < 1e7)
        terms = self._terms[usable[products.factors[self._terms]].all(axis=1)]
        if not len(terms):
            return NOTHING
        (x, y) = products.factors[terms].T
        w = products.w[terms]
        shifted = point[w] - lower[y] * point[x] - lower[x] * point[y] + lower[x] * lower[y]
        u = (point - lower) / width
        z = np.clip(np.nan_to_num(u[x] + u[y] - 2 * shifted / (width[x] * width[y])), 0, 1)
        error = np.abs(optimum.product_errors[terms]) / (width[x] * width[y])
        walks = _short_walks(products.factors[terms], z, np.nan_to_num(error))
        if not walks:
            return NOTHING
        cut = np.repeat(np.arange(len(walks)), [len(walk) for walk in walks])
        edge, is_odd = np.array([step for walk in walks for step in walk]).T
        rows = _rows(cut, x[edge], y[edge], w[edge], 1.0 - 2 * is_odd, lower, width)
        return Derived(rows, products.factors[terms[[walk[0][0] for walk in walks]]])


def _has_cycle_in_a_row(problem: Problem, terms: Ints) -> bool:
    """Whether the products of a single row, or of the objective, form a cycle.

    McCormick's inequalities are exact for a sum of products that form a forest, as in pooling. The
    cuts then gain next to nothing.
    """
    rows = Rows.stack([problem.rows, *filter(None, [problem.objective])])
    term_of = np.full(problem.width, -1)
    term_of[problem.products.w[terms]] = terms
    entries = np.flatnonzero((term_of[rows.column] >= 0) & (rows.value != 0))
    ends = problem.products.factors[term_of[rows.column[entries]]]
    nodes, ends = np.unique(ends + problem.width * rows.row[entries, None], return_inverse=True)
    graph = csr_matrix((np.ones(len(entries)), ends.reshape(-1, 2).T), shape=(len(nodes),) * 2)
    return bool(len(entries) > len(nodes) - connected_components(graph, directed=False)[0])


def _short_walks(factors: Ints, z: Floats, error: Floats) -> list[list[tuple[int, int]]]:
    """Closed walks of weight below 1, as lists of (edge, whether it counts as 1 - z)."""
    nodes, ends = np.unique(factors, return_inverse=True)
    (j, k) = ends.reshape(-1, 2).T
    count = len(nodes)
    places = (
        np.concatenate([j, j + count, j, j + count]),
        np.concatenate([k, k + count, k + count, k]),
    )
    weights = np.concatenate([z, z, 1 - z, 1 - z]) + _LENGTH_PENALTY
    graph = csr_matrix((weights, places), shape=(2 * count,) * 2)
    need = np.bincount(j, error, count) + np.bincount(k, error, count)
    most = min(_MOST_SOURCES, 1 + _MOST_WORK // len(z), int(np.count_nonzero(need)))
    sources = np.argsort(-need, kind="stable")[:most]
    length, previous = dijkstra(graph, False, sources, True, limit=1 - _LEAST_VIOLATION)
    edge_of = {(a, b): edge for edge, (a, b) in enumerate(zip(j.tolist(), k.tolist()))}
    walks = {}
    for row in np.flatnonzero(np.isfinite(length[np.arange(most), sources + count])):
        path = [int(sources[row]) + count]
        while path[-1] != sources[row]:
            path.append(int(previous[row, path[-1]]))
        steps = [
            ((a % count, b % count), int((a < count) != (b < count))) for a, b in pairwise(path)
        ]
        walk = [(edge_of[e] if e in edge_of else edge_of[e[::-1]], odd) for e, odd in steps]
        walks[frozenset(walk)] = walk
    return list(walks.values())


def _rows(cut: Ints, x: Ints, y: Ints, w: Ints, sign: Floats, lower: Floats, width: Floats) -> Rows:
    """For each cut, sum(sign * z) >= 1 - the number of negative signs, in the lifted columns."""
    area, count = width[x] * width[y], int(cut[-1]) + 1
    parts = [
        (w, -2 / area),
        *((x, 1 / width[x]), (x, 2 * lower[y] / area)),
        *((y, 1 / width[y]), (y, 2 * lower[x] / area)),
    ]
    constants = np.array([lower[x] / width[x], lower[y] / width[y], 2 * lower[x] * lower[y] / area])
    side = 1 + sum_by(cut, sign * constants.sum(axis=0) - (sign < 0), count)
    rounding = ROUNDING * (1 + np.bincount(cut, minlength=count) / 64)
    side -= rounding * (1 + sum_by(cut, np.abs(constants).sum(axis=0) + 1, count))
    values = np.concatenate([sign * value for _, value in parts])
    columns = np.concatenate([column for column, _ in parts])
    return Rows.summed(np.tile(cut, len(parts)), columns, values, np.abs(values), side)
