"""The graph whose edges are the products, and its cliques."""

from __future__ import annotations

import heapq
from collections.abc import Iterable
from itertools import combinations

import numpy as np
from scipy.sparse import csr_matrix

from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS
from ..lifted.structure import Structure
from ..numerics import Bools, Ints

Edge = tuple[int, int]
NO_PAIRS: Ints = np.zeros((0, 2), dtype=np.int64)


class ProductGraph:
    """The squares and the products of a problem, without those that occur only in convex places.

    `x`, `y` and `w` list each product in both orders of its factors, and each square once.
    """

    def __init__(
        self,
        problem: Problem,
        structure: Structure,
        terms: Bools | None = None,
        with_squares: bool = True,
    ) -> None:
        """`terms` marks the products to take, if not all."""
        products, squares, self.width = problem.products, problem.squares, problem.width
        squares = squares if with_squares else squares.take(NO_INTS)
        usable = ~structure.only_convex & (True if terms is None else terms)
        x, y, w = products.x[usable], products.y[usable], products.w[usable]
        self.x, self.y = np.concatenate([x, y, squares.x]), np.concatenate([y, x, squares.x])
        self.w = np.concatenate([w, w, squares.w])
        order = np.argsort(self.x * self.width + self.y)
        # A last key that nothing matches keeps each search inside the arrays.
        self._keys = np.append((self.x * self.width + self.y)[order], self.width**2)
        self._columns = np.append(self.w[order], -1)

    def column_of(self, x: Ints, y: Ints) -> Ints:
        """The column of each x*y, or -1 if it has none or if a factor is -1."""
        wanted = np.where((x < 0) | (y < 0), -1, x * self.width + y)
        place = np.searchsorted(self._keys, wanted)
        return np.where(self._keys[place] == wanted, self._columns[place], -1)

    def adjacency(self) -> csr_matrix:
        return csr_matrix((np.ones(len(self.x)), (self.x, self.y)), shape=(self.width,) * 2)


def pairs_of(edges: Iterable[Edge]) -> Ints:
    """The distinct edges as [edge, end], in order and with the smaller end first."""
    return np.array(sorted({(min(edge), max(edge)) for edge in edges}), dtype=np.int64).reshape(
        -1, 2
    )


def covering_cliques(edges: list[Edge], largest: int) -> list[list[int]]:
    """Cliques of at most `largest` nodes that cover all edges, each grown greedily from an edge."""
    neighbours = _neighbours(edges)
    covered = set[Edge]()
    cliques = []
    for x, y in edges:
        if (x, y) in covered:
            continue
        clique = [x, y]
        common = neighbours[x] & neighbours[y]
        while common and len(clique) < largest:
            clique.append(min(common))
            common &= neighbours[clique[-1]]
        covered.update((i, j) for i in clique for j in clique)
        cliques.append(clique)
    return cliques


def eliminated(edges: list[Edge], largest: int) -> tuple[list[list[int]], list[Edge]]:
    """The maximal cliques of a chordal extension of the graph, and the edges that it adds.

    The node of least degree is removed, and its neighbours are joined to a clique, again and again.
    A partial matrix on a chordal graph has a semidefinite completion exactly if each clique's block
    is semidefinite. The elimination ends early where a clique would pass `largest` nodes.
    """
    neighbours = _neighbours(edges)
    cliques = list[list[int]]()
    fill = list[Edge]()
    # For each node, the cliques so far that hold it.
    holders: dict[int, list[set[int]]] = {node: [] for node in neighbours}
    heap = sorted((len(others), node) for node, others in neighbours.items())
    while heap:
        degree, node = heapq.heappop(heap)
        if node not in neighbours or degree != len(neighbours[node]):
            continue
        if degree >= largest:
            break
        others = neighbours.pop(node)
        for x, y in combinations(sorted(others), 2):
            if y not in neighbours[x]:
                fill.append((x, y))
                neighbours[x].add(y)
                neighbours[y].add(x)
        is_maximal = others and not any(others <= clique for clique in holders[node])
        for other in others:
            neighbours[other].discard(node)
            heapq.heappush(heap, (len(neighbours[other]), other))
            holders[other] += [others | {node}] if is_maximal else []
        cliques += [sorted(others | {node})] if is_maximal else []
    return cliques, fill


def by_size(cliques: Iterable[list[int]]) -> list[Ints]:
    """The cliques as arrays [clique, member], one for each size."""
    groups: dict[int, list[list[int]]] = {}
    for clique in cliques:
        groups.setdefault(len(clique), []).append(clique)
    return [np.array(group) for group in groups.values()]


def _neighbours(edges: list[Edge]) -> dict[int, set[int]]:
    neighbours: dict[int, set[int]] = {}
    for x, y in edges:
        neighbours.setdefault(x, set()).add(y)
        neighbours.setdefault(y, set()).add(x)
    return neighbours
