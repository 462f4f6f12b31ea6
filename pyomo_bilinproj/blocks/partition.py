"""Find blocks that only a few columns and rows join.

The columns that occur in the most rows, and the longest rows, are taken out of the presolved
problem until it falls apart. If that gives no blocks with few links, the user's Pyomo Blocks are
tried. Two or three large scenarios are found only that way.
"""

from __future__ import annotations

import bisect
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from ..lifted.incidence import Incidence
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..numerics import Bools, Ints, ranges

# The links of all blocks together number at most this share of their columns.
_MOST_LINKS = 0.4


@dataclass(frozen=True)
class Partition:
    """The columns of each block, as sorted numbers block * width + column.

    A block consists of all rows and terms whose columns it has. So it is a relaxation of the
    problem whatever its columns are, and a poor partition only gives weak cuts. A column that
    several blocks have is a link, as is a row that no block has.
    """

    count: int
    width: int
    keys: Ints
    # For each column, the one block that has it; -1 if none or several do.
    owner: Ints

    @staticmethod
    def of(keys: Ints, width: int) -> Partition:
        blocks, columns = np.divmod(keys, width)
        labels, blocks = np.unique(blocks, return_inverse=True)
        owner = np.full(width, -1)
        owner[columns] = blocks
        owner[np.bincount(columns, minlength=width) > 1] = -1
        return Partition(len(labels), width, blocks * width + columns, owner)

    @property
    def is_link(self) -> Bools:
        return np.bincount(self.keys % self.width, minlength=self.width) > 1

    def members(self, length: Ints, columns: Ints) -> tuple[Ints, Ints]:
        """The pairs of a block and a set of columns that it has, sorted by block.

        The sets have these lengths, and follow each other in `columns`.
        """
        owner = np.append(self.owner, -1)[np.minimum(columns, self.width)]
        candidate = np.full(len(length), -1)
        start = np.cumsum(length) - length
        np.maximum.at(candidate, np.repeat(np.arange(len(length)), length), owner)
        # A set of links alone may be in any block that has its first column.
        free = np.flatnonzero((candidate < 0) & (length > 0))
        blocks, own = np.divmod(self.keys, self.width)
        has = csr_matrix((np.ones(len(own)), (own, blocks)), (self.width + 1, self.count))
        place, block = has[np.minimum(columns[start[free]], self.width)].nonzero()
        sets = np.append(np.flatnonzero(candidate >= 0), free[place])
        blocks = np.append(candidate[candidate >= 0], block)
        pair = np.repeat(np.arange(len(sets)), length[sets])
        wanted = columns[ranges(start[sets], length[sets])]
        is_missing = ~np.isin(blocks[pair] * self.width + wanted, self.keys) | (
            wanted >= self.width
        )
        kept = np.flatnonzero(np.bincount(pair, is_missing, len(sets)) == 0)
        kept = kept[np.lexsort((sets[kept], blocks[kept]))]
        return blocks[kept], sets[kept]

    def linking_rows(self, rows: Rows) -> Ints:
        """The rows that no block has, and those on links alone."""
        is_inside = np.zeros(len(rows), dtype=bool)
        is_inside[self.members(rows.length, rows.column)[1]] = True
        is_inside &= rows.largest(self.owner[rows.column] + 1) > 0
        return np.flatnonzero(~is_inside & (rows.length > 0))

    def paired(self, rows: Rows) -> Partition | None:
        """Each block joined with the neighbour that it shares most links with, as periods do.

        Only links of two blocks count. Returns None if that leaves most blocks alone, or only one.
        """
        linking = rows.take(self.linking_rows(rows))
        (blocks, columns) = np.divmod(self.keys, self.width)
        is_owned = self.owner[linking.column] >= 0
        links = np.append(columns, self.width + linking.row[is_owned])
        ends = np.append(blocks, self.owner[linking.column[is_owned]])
        touches = csr_matrix((np.ones(len(links)), (links, ends))).sign()
        touches = touches[np.diff(touches.indptr) == 2]
        shared = (touches.T @ touches).tolil()
        label = np.full(self.count, -1)
        for k in range(self.count):
            free = [
                (n, j) for j, n in zip(shared.rows[k], shared.data[k]) if j > k and label[j] < 0
            ]
            if label[k] < 0:
                label[[k, max(free, default=(0, k))[1]]] = k
        joined = Partition.of(np.unique(label[blocks] * self.width + columns), self.width)
        return joined if 2 <= joined.count <= 0.75 * self.count else None


def find_partition(problem: Problem, hint: Ints | None = None) -> Partition | None:
    """Blocks with few links, each with a term and none with more than half of them; or None.

    The columns in most rows and the longest rows are taken out of the graph until it falls apart.
    That misses a few large blocks, whose links stand out in no way. So a `hint` is tried next,
    which gives each row the number of its block, or -1.
    """
    graph = _Graph(problem)
    found = graph.by_sizes()
    if found or hint is None or hint.max(initial=0) == 0:
        return found
    return graph.by_hint(hint)


class _Graph:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._rows, products = problem, problem.rows, problem.products
        self._incidence = Incidence(problem)
        # An edge from the column that a term defines to each of its operands.
        self._own = np.concatenate([products.own, products.own, *(c.w for c in problem.curves)])
        self._operand = np.concatenate([*products.operands.T, *(c.x for c in problem.curves)])

    def by_sizes(self) -> Partition | None:
        rows, width = self._rows, self._problem.width
        degree = np.bincount(np.append(rows.column, self._operand), minlength=width)
        sizes = np.unique(np.append(degree, rows.length))[::-1].tolist()

        def falls_apart(size: int) -> bool:
            label = self._components(degree > size, rows.length > size)
            return bool(2 * np.bincount(label[self._own]).max() <= len(self._own))

        if (first := bisect.bisect_left(sizes, True, key=falls_apart)) == len(sizes):
            return None
        return self._without(degree > sizes[first], rows.length > sizes[first])

    def by_hint(self, hint: Ints) -> Partition | None:
        rows, width = self._rows, self._problem.width
        is_placed = hint[rows.row] >= 0
        keys = self._with_operands((hint[rows.row] * width + rows.column)[is_placed])
        is_link = np.bincount(keys % width, minlength=width) > 1
        return self._without(is_link, (hint < 0) & self._problem.is_constraint)

    def _components(self, is_link: Bools, is_linking: Bools) -> Ints:
        # A term goes out with the column that it defines. `_own` lists each product twice.
        graph = self._incidence
        own = self._own[len(self._problem.products) :]
        is_out = np.append(is_linking, is_link[own])
        return graph.components(~is_link[graph.column] & ~is_out[graph.relation])[: len(is_link)]

    def _with_operands(self, keys: Ints) -> Ints:
        width = self._problem.width
        operands = csr_matrix((np.ones(len(self._own)), (self._own, self._operand)), (width,) * 2)
        keys = newest = np.unique(keys)
        while len(newest):
            place, column = operands[newest % width].nonzero()
            newest = np.setdiff1d(newest[place] // width * width + column, keys)
            keys = np.union1d(keys, newest)
        return keys

    def _without(self, is_link: Bools, is_linking: Bools) -> Partition | None:
        """The blocks that are left without these columns and rows, if they are worth having."""
        rows, width = self._rows, self._problem.width
        label = self._components(is_link, is_linking)
        terms = np.bincount(label[self._own[~is_link[self._own]]], minlength=label.max() + 1)
        if np.count_nonzero(terms) < 2:
            return None
        label = np.where(is_link | (terms[label] == 0), -1, label)
        # A row goes to the block of its columns, if that is one.
        own = label[rows.column]
        block = rows.largest(own + 1).astype(np.int64) - 1
        is_inside = (block >= 0) & (rows.total((own >= 0) & (own != block[rows.row])) == 0)
        keys = (block[rows.row] * width + rows.column)[is_inside[rows.row]]
        keys = np.append(keys, (label * width + np.arange(width))[label >= 0])
        partition = Partition.of(self._with_operands(keys), width)
        widened = self._with_first_stage(partition, np.flatnonzero(block < 0))
        return next((p for p in (widened, partition) if p and self._has_few_links(p)), None)

    def _with_first_stage(self, partition: Partition, free: Ints) -> Partition | None:
        """Each block with the columns of the rows that hold only its links and columns of no block.

        A block that knows `capacity <= M * built` pays for a plant that it uses.
        """
        rows = self._rows.take(free)
        width = partition.width
        blocks, columns = np.divmod(partition.keys, width)
        if len(rows.column) * partition.count > len(partition.keys):
            return None
        pattern = csr_matrix((np.ones(len(rows.row)), (rows.row, rows.column)), (len(rows), width))
        has = csr_matrix((np.ones(len(blocks)), (blocks, columns)), (partition.count, width))
        block, column = (has @ pattern.T @ pattern).nonzero()
        keys = np.append(partition.keys, block.astype(np.int64) * width + column)
        return Partition.of(self._with_operands(keys), width)

    def _has_few_links(self, partition: Partition) -> bool:
        rows = self._rows.take(partition.linking_rows(self._rows))
        owner = partition.owner[rows.column]
        shares = len(np.unique((rows.row * partition.count + owner)[owner >= 0]))
        links = shares + partition.is_link[partition.keys % partition.width].sum()
        return bool(links <= _MOST_LINKS * len(partition.keys))
