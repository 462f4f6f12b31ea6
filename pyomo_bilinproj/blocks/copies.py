"""Blocks side by side as one problem, so that one call of NumPy or HiGHS serves many."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..lifted.intervals import Box
from ..lifted.problem import Problem, Products
from ..lifted.rows import Rows
from ..numerics import Ints, ranges
from .partition import Partition


@dataclass(frozen=True)
class Copies:
    """A problem that consists of independent blocks, one after the other. It has no objective."""

    problem: Problem
    # [kind, block]: the number of columns, rows, products, and curves of each function.
    sizes: Ints

    def __len__(self) -> int:
        return self.sizes.shape[1]

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes, axis=1) - self.sizes

    @cached_property
    def block_of(self) -> Ints:
        """The block of each column."""
        return np.repeat(np.arange(len(self)), self.sizes[0])

    def columns(self, blocks: Ints) -> Ints:
        return ranges(self.starts[0, blocks], self.sizes[0, blocks])

    def take(self, blocks: Ints) -> Copies:
        """A copy of each of these blocks, which may repeat."""
        sizes = self.sizes[:, blocks]
        shift = np.cumsum(sizes[0]) - sizes[0] - self.starts[0, blocks]
        chosen = [ranges(start, size) for start, size in zip(self.starts[:, blocks], sizes)]
        owners = [np.repeat(np.arange(len(blocks)), size) for size in sizes]
        problem = _picked(
            self.problem, self.problem.rows, chosen, owners, lambda k, x: x + shift[k]
        )
        return Copies(problem, sizes)

    @staticmethod
    def of(problem: Problem, rows: Rows, box: Box, partition: Partition) -> Copies:
        """Each block with those of the rows and of the problem's terms that it has, in the box."""
        products, keys, width = problem.products, partition.keys, partition.width
        terms = [(products.x, products.y, products.w), *((c.x, c.w) for c in problem.curves)]
        pairs = [np.divmod(keys, width), partition.members(rows.length, rows.column)]
        for ends in terms:
            columns = np.column_stack(ends).ravel()
            pairs.append(partition.members(np.full(len(ends[0]), len(ends)), columns))
        owners, chosen = zip(*pairs)
        problem = replace(problem, lower=box.lower, upper=box.upper)
        problem = _picked(
            problem, rows, chosen, owners, lambda k, x: keys.searchsorted(k * width + x)
        )
        return Copies(
            problem, np.array([np.bincount(k, minlength=partition.count) for k in owners])
        )


def _picked(
    problem: Problem,
    rows: Rows,
    chosen: Sequence[Ints],
    owners: Sequence[Ints],
    renumber: Callable[[Ints, Ints], Ints],
) -> Problem:
    """The chosen columns, rows, products and curves; `renumber` takes a block and its column."""
    columns, rows, terms, old = chosen[0], rows.take(chosen[1]), chosen[2], problem.products
    x, y, w = (renumber(owners[2], ends[terms]) for ends in (old.x, old.y, old.w))
    curves = (c.take(own) for c, own in zip(problem.curves, chosen[3:]))
    return Problem(
        problem.lower[columns],
        problem.upper[columns],
        problem.integer[columns],
        replace(rows, column=renumber(owners[1][rows.row], rows.column)),
        np.ones(len(rows), dtype=bool),
        np.full(len(rows), -1),
        Products(x, y, w, old.is_quotient[terms]),
        tuple(
            replace(c, x=renumber(k, c.x), w=renumber(k, c.w)) for c, k in zip(curves, owners[3:])
        ),
        None,
    )
