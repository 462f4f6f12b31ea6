"""Linear equalities times variables, with the few products that the model lacks for them.

A flow balance times a concentration is the balance of that component, which McCormick's
inequalities do not imply. The class below says how such rows are found.
"""

from __future__ import annotations

from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_matrix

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
        label = chains.label
        longer = rows.take(np.flatnonzero(rows.length > 2))
        # For each pair of classes, one product that stands for it.
        known: dict[Edge, Edge] = {}
        is_eager = ~structure.is_lazy[graph.w]
        own = list(zip(graph.x[is_eager].tolist(), graph.y[is_eager].tolist()))
        if not own:
            return NO_PAIRS
        wanted = set[Edge]()
        allowed = _FEWEST_ALLOWED + _ALLOWED_MULTIPLE * len(problem.products)
        # Each product may be wanted in both orders, and the graph has its own in both.
        too_many = 2 * allowed + len(graph.w) + 1

        def need(x: int, y: int) -> None:
            known.setdefault((label[y], label[x]), (y, x))
            for product in chains.link((x, y), known.setdefault((label[x], label[y]), (x, y))):
                # From a product that is wanted already, so is the rest of the way.
                if product in wanted or len(wanted) >= too_many:
                    return
                wanted.add(product)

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
        return pairs if len(pairs) <= allowed and len(wanted) < too_many else NO_PAIRS

    def permanent(self, box: Box) -> Derived:
        if not self.problem.new_columns:
            return NOTHING
        return RltCuts(self.problem, self.structure).of_equalities(box, with_new_products=True)


class _Chains:
    """The classes of columns that equalities of two entries tie together."""

    def __init__(self, pairs: Rows, width: int) -> None:
        neighbours = defaultdict[int, list[int]](list)
        for x, y in pairs.column.reshape(-1, 2)[pairs.value.reshape(-1, 2).all(axis=1)].tolist():
            neighbours[x].append(y)
            neighbours[y].append(x)
        # A class is named by its first column, which is the root of a spanning tree. The columns
        # are numbered in preorder, so a subtree has the numbers from `_first` up to `_last`.
        self.label = list(range(width))
        self._parent, self._first = dict[int, int](), dict[int, int]()
        self._children = defaultdict[int, list[int]](list)
        for root in sorted(neighbours):
            stack = [(root, -1)]
            while stack:
                x, parent = stack.pop()
                if x not in self._first:
                    self.label[x], self._parent[x], self._first[x] = root, parent, len(self._first)
                    self._children[parent].append(x)
                    stack += [(y, x) for y in reversed(neighbours[x])]
        self._last = dict(self._first)
        for x in reversed(self._first):
            self._last[self._parent[x]] = max(self._last.get(self._parent[x], 0), self._last[x])

    def link(self, start: Edge, end: Edge) -> Iterator[Edge]:
        """The products from one to an equivalent one, each an equality away from the last."""
        x, y = start
        yield start
        while x != end[0]:
            yield (x := self._towards(x, end[0])), y
        while y != end[1]:
            yield x, (y := self._towards(y, end[1]))

    def _towards(self, x: int, end: int) -> int:
        """The next column on the path to `end`."""
        if not self._first[x] < self._first[end] <= self._last[x]:
            return self._parent[x]
        children = self._children[x]
        return children[bisect(children, self._first[end], key=self._first.__getitem__) - 1]


def _paying_pairs(rows: Rows, label: Ints, products: list[Edge]) -> list[Edge]:
    """The pairs (row, class) that lack at most one product, which another such pair needs too."""
    width = len(label)
    pattern = csr_matrix(
        (rows.value != 0, (rows.row, label[rows.column])), (len(rows), width), float
    )
    pattern.eliminate_zeros()
    pattern.data[:] = 1
    members = [pattern.indices[a:b].tolist() for a, b in pairwise(pattern.indptr.tolist())]
    known = set(products)
    new = set[Edge]()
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
    users = defaultdict[Edge, set[Edge]](set)
    for pair, edges in needs.items():
        for edge in edges:
            users[edge].add(pair)
    lonely = [edge for edge in users if len(users[edge]) == 1]
    for edge in lonely:
        for pair in list(users[edge]):
            for other in needs.pop(pair):
                users[other].discard(pair)
                if len(users[other]) == 1:
                    lonely.append(other)
    return list(needs)
