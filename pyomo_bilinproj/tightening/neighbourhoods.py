"""The small part of a problem that lies around a few columns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..lifted.intervals import PASSES
from ..lifted.problem import Problem, Products
from ..lifted.rows import NO_INTS
from ..numerics import Bools, Ints, ranges

# A neighbourhood has at most so many entries, which NumPy handles about as fast as a few, plus
# this many for each of its first columns.
_ENTRIES, _ENTRIES_PER_COLUMN = 3000, 8


class Neighbourhoods:
    """The graph of columns and relations, which are the rows, the products and then the curves.

    Any set of relations is a relaxation of the problem, so what it implies holds for the whole.
    """

    def __init__(self, problem: Problem) -> None:
        rows, products, curves = problem.rows, problem.products, problem.curves
        counts = [len(rows), len(products), *(len(c.w) for c in curves)]
        # The first relation of each kind, and the number of all.
        self._first = np.cumsum([0, *counts])
        self.count = int(self._first[-1])
        self._length = np.concatenate([rows.length, np.repeat([3] + [2] * len(curves), counts[1:])])
        terms = [(products.x, products.y, products.w), *((c.x, c.w) for c in curves)]
        self._column = np.concatenate([rows.column, *(np.column_stack(t).ravel() for t in terms)])
        self._start = np.cumsum(self._length) - self._length
        order = np.argsort(self._column, kind="stable")
        self._relation = np.repeat(np.arange(self.count), self._length)[order]
        self._degree = np.bincount(self._column, minlength=problem.width)
        self._place = np.cumsum(self._degree) - self._degree

    def around(self, columns: Ints, in_force: Bools) -> tuple[Ints, Ints]:
        """The relations in force that propagation soon reaches from the columns, and all columns.

        Long rows, and columns that are in many relations, are the first to be passed over.
        """
        relations, newest = NO_INTS, columns
        room = _ENTRIES + _ENTRIES_PER_COLUMN * len(columns)
        for _ in range(PASSES):
            newest = _smallest(newest, self._degree, room)
            near = self._relation[ranges(self._place[newest], self._degree[newest])]
            near = _smallest(np.setdiff1d(near[in_force[near]], relations), self._length, room)
            if not len(near):
                break
            reached = self._column[ranges(self._start[near], self._length[near])]
            newest, room = np.setdiff1d(reached, columns), room - len(reached)
            relations, columns = np.append(relations, near), np.append(columns, newest)
        return relations, np.sort(columns)

    def part(self, problem: Problem, relations: Ints, columns: Ints) -> Problem:
        """These relations alone, for propagation. `columns` are sorted, and hold all of theirs."""
        relations = np.sort(relations)
        kinds = np.split(relations, np.searchsorted(relations, self._first[1:-1]))
        rows, products, *curves = (own - first for own, first in zip(kinds, self._first))
        taken, old, local = problem.rows.take(rows), problem.products, columns.searchsorted
        terms = (c.take(own) for c, own in zip(problem.curves, curves) if len(own))
        x, y, w = (local(ends[products]) for ends in (old.x, old.y, old.w))
        return Problem(
            problem.lower[columns],
            problem.upper[columns],
            problem.integer[columns],
            replace(taken, column=local(taken.column)),
            problem.is_constraint[rows],
            np.full(len(rows), -1),
            Products(x, y, w, old.is_quotient[products]),
            tuple(replace(c, x=local(c.x), w=local(c.w)) for c in terms),
            None,
        )


def _smallest(items: Ints, size: Ints, room: int) -> Ints:
    """As many of the smallest items as fit into the room."""
    items = items[np.argsort(size[items], kind="stable")]
    return items[np.cumsum(size[items]) <= room]
