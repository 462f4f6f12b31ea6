"""Linear equalities times variables, with the few products that the model lacks for them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix
from scipy.sparse.csgraph import connected_components, depth_first_order

from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..lifted.structure import Structure
from ..numerics import Ints
from .family import NOTHING, Derived, Family
from .product_graph import NO_PAIRS, Edge, ProductGraph, pairs_of
from .rlt import RltCuts, is_equality, is_linear

# The search for missing products is repeated on its own results this often.
_ROUNDS = 3
# It adds at most so many products plus this multiple of the model's own.
_FEWEST_ALLOWED, _ALLOWED_MULTIPLE = 30, 1
# It runs in plain Python, so it is left out where there are more products than this.
_MOST_PRODUCTS = 20_000


class BalanceRows(Family):
    """The reduction constraints of Liberti and Pantelides: (a'x - b) * y = 0 for a'x = b.

    Such a row is linear once each x_k*y has a column. On a network, a flow balance times a
    concentration is the balance of that component. A new product is a new degree of freedom, so it
    is added only where that brings more equations than products. Rows in the model's own products
    belong to `RltCuts`, which also derives these.
    """

    name = "balances"
    constraint_list = "balance_rows"
    source = "{} times {}"
    origin_starts_with_row = True
    is_costly = True
    # They form one system, of which a solver's tree needs other rows than our root does.
    is_written_whole = True

    @staticmethod
    def new_products(problem: Problem, structure: Structure) -> Ints:
        """The products that complete at least two equalities times variables, and their links.

        Columns that a chain of equalities such as y = 0.1*x + 2 ties together form a class, and two
        products whose factors lie in the same classes count as one. The choice is made on the
        classes. The products that link each chosen one, along the chains, to one that the model has
        are then added too, so that no row needs more than one equality.
        """
        rows = problem.rows.take(
            np.flatnonzero(is_equality(problem.rows) & is_linear(problem, problem.rows))
        )
        graph = ProductGraph(problem, structure)
        if not len(rows) or not 0 < len(graph.w) <= 2 * _MOST_PRODUCTS:
            return NO_PAIRS
        chains = _Chains(rows.take(np.flatnonzero(rows.length == 2)), problem.width)
        label, longer = chains.label, rows.take(np.flatnonzero(rows.length > 2))
        # For each pair of classes, one product that stands for it.
        known: dict[Edge, Edge] = {}
        is_eager = ~structure.is_lazy[graph.w]
        own = list(zip(graph.x[is_eager].tolist(), graph.y[is_eager].tolist()))
        if not own:
            return NO_PAIRS
        wanted = set[Edge]()

        def need(x: int, y: int) -> None:
            known.setdefault((label[y], label[x]), (y, x))
            wanted.update(chains.link((x, y), known.setdefault((label[x], label[y]), (x, y))))

        for x, y in own:
            need(x, y)
        for row, multiplier in _paying_pairs(longer, np.array(label), list(known)):
            columns = longer.column[longer.entries(np.array([row]))].tolist()
            partners = (known.get((label[x], multiplier), (x, None))[1] for x in columns)
            y = Counter(k for k in partners if k is not None).most_common(1) or [(multiplier, 0)]
            for x in columns:
                need(x, y[0][0])
        pairs = pairs_of(wanted)
        pairs = pairs[graph.column_of(*pairs.T) < 0]
        allowed = _FEWEST_ALLOWED + _ALLOWED_MULTIPLE * len(problem.products)
        return pairs if len(pairs) <= allowed else NO_PAIRS

    def permanent(self, box: Box) -> Derived:
        if not self.problem.new_columns:
            return NOTHING
        return RltCuts(self.problem, self.structure).of_equalities(box, with_new_products=True)


class _Chains:
    """The classes of columns that equalities of two entries tie together."""

    def __init__(self, pairs: Rows, width: int) -> None:
        ends = pairs.column.reshape(-1, 2)[pairs.value.reshape(-1, 2).all(axis=1)]
        graph = coo_matrix((np.ones(len(ends)), ends.T), shape=(width, width)).tocsr()
        component = connected_components(graph, directed=False)[1]
        # A class is named by its first column, which is the root of a spanning tree.
        roots = np.unique(component, return_index=True)[1]
        self.label: list[int] = roots[component].tolist()
        joined = np.column_stack([np.full(len(roots), width), roots])
        edges = np.vstack([ends, joined]).T
        forest = coo_matrix((np.ones(edges.shape[1]), edges), shape=(width + 1,) * 2).tocsr()
        self._parent = depth_first_order(forest, width, directed=False)[1].tolist()

    def link(self, start: Edge, end: Edge) -> Iterator[Edge]:
        """The products from one to an equivalent one, each an equality away from the last."""
        yield from ((x, start[1]) for x in self._path(start[0], end[0]))
        yield from ((end[0], y) for y in self._path(start[1], end[1]))

    def _path(self, start: int, end: int) -> list[int]:
        if start == end:
            return [start]
        up, down = [start], [end]
        for path in up, down:
            while path[-1] != self.label[start]:
                path.append(self._parent[path[-1]])
        while len(up) > 1 and len(down) > 1 and up[-2] == down[-2]:
            up.pop()
            down.pop()
        return up + down[-2::-1]


def _paying_pairs(rows: Rows, label: Ints, products: list[Edge]) -> list[Edge]:
    """The pairs (row, class) that lack at most one product, which another such pair needs too."""
    width = len(label)
    pattern = csr_matrix(
        (rows.value != 0, (rows.row, label[rows.column])), (len(rows), width), float
    )
    pattern.eliminate_zeros()
    pattern.data[:] = 1
    members = [pattern.indices[a:b].tolist() for a, b in pairwise(pattern.indptr.tolist())]
    known, new = set(products), set[Edge]()
    pairs: list[Edge] = []
    for _ in range(_ROUNDS):
        ends = np.array(list(known)).T
        present = (pattern @ csr_matrix((np.ones(len(known)), ends), (width, width))).tocoo()
        is_close = present.data >= np.diff(pattern.indptr)[present.row] - 1
        pairs = sorted(zip(present.row[is_close].tolist(), present.col[is_close].tolist()))
        missing = {(x, y) for row, y in pairs for x in members[row]} - known
        if not missing:
            break
        new |= {(min(edge), max(edge)) for edge in missing}
        known |= missing | {(y, x) for x, y in missing}
    needs = {
        (row, y): [e for x in members[row] if (e := (min(x, y), max(x, y))) in new]
        for row, y in pairs
    }
    # A product that only one equation holds is merely defined by it, and then both can go.
    while True:
        uses = Counter(edge for edges in needs.values() for edge in edges)
        idle = [pair for pair, edges in needs.items() if any(uses[edge] == 1 for edge in edges)]
        if not idle:
            return list(needs)
        for pair in idle:
            del needs[pair]
