"""Blocks side by side as one problem, so that one call of NumPy or HiGHS serves many."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..lifted.incidence import Incidence
from ..lifted.intervals import Box
from ..lifted.parts import subproblem
from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS, Rows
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
        columns, *chosen = (ranges(*own) for own in zip(self.starts[:, blocks], sizes))
        offsets = [shift.repeat(size) for size in sizes[1:]]
        return Copies(subproblem(self.problem, columns, chosen, lambda x: x, offsets), sizes)

    @staticmethod
    def of(problem: Problem, rows: Rows, box: Box, partition: Partition) -> Copies:
        """Each block with those of the rows and of the problem's terms that it has, in the box."""
        problem = problem.with_rows(NO_INTS).with_more_rows(rows, is_constraint=True)
        problem = replace(problem, lower=box.lower, upper=box.upper)
        graph = Incidence(problem)
        keys = partition.keys
        width = partition.width
        blocks, relations = partition.members(graph.length, graph.column)
        kinds = [(a <= relations) & (relations < b) for a, b in pairwise(graph.first)]
        chosen = [relations[own] - first for own, first in zip(kinds, graph.first)]
        owners = [keys // width, *(blocks[own] for own in kinds)]
        offsets = [own * width for own in owners[1:]]
        return Copies(
            subproblem(problem, keys % width, chosen, keys.searchsorted, offsets),
            np.array([np.bincount(own, minlength=partition.count) for own in owners]),
        )
