"""The small part of a problem that lies around a few columns."""

from __future__ import annotations

import numpy as np

from ..lifted.incidence import Incidence
from ..lifted.intervals import PASSES
from ..lifted.parts import subproblem
from ..lifted.problem import Problem
from ..lifted.rows import NO_INTS
from ..numerics import Bools, Ints, ranges

# A neighbourhood has at most so many entries, which NumPy handles about as fast as a few, plus
# this many for each of its first columns.
_ENTRIES, _ENTRIES_PER_COLUMN = 3000, 8


class Neighbourhoods:
    """Finds the relations near some columns. Relations are numbered as in `Incidence`.

    Any set of relations is a relaxation of the problem, so what it implies holds for the whole.
    """

    def __init__(self, problem: Problem) -> None:
        self._graph = graph = Incidence(problem)
        self.count = len(graph.length)
        # Where each relation's columns start in the graph, and each column's relations in here.
        self._start = np.cumsum(graph.length) - graph.length
        self._place = np.cumsum(graph.degree) - graph.degree
        self._relation = graph.relation[np.argsort(graph.column, kind="stable")]

    def around(self, columns: Ints, in_force: Bools) -> tuple[Ints, Ints]:
        """The relations in force that propagation soon reaches from the columns, and all columns.

        Long rows, and columns that are in many relations, are the first to be passed over.
        """
        graph, relations, newest = self._graph, NO_INTS, columns
        room = _ENTRIES + _ENTRIES_PER_COLUMN * len(columns)
        for _ in range(PASSES):
            newest = _smallest(newest, graph.degree, room)
            near = self._relation[ranges(self._place[newest], graph.degree[newest])]
            near = _smallest(np.setdiff1d(near[in_force[near]], relations), graph.length, room)
            if not len(near):
                break
            reached = graph.column[ranges(self._start[near], graph.length[near])]
            newest = np.setdiff1d(reached, columns)
            room = room - len(reached)
            relations, columns = np.append(relations, near), np.append(columns, newest)
        return relations, np.sort(columns)

    def part(self, problem: Problem, relations: Ints, columns: Ints) -> Problem:
        """These relations alone, for propagation. `columns` are sorted, and hold all of theirs."""
        relations = np.sort(relations)
        first = self._graph.first
        kinds = np.split(relations, relations.searchsorted(first[1:-1]))
        chosen = [own - start for own, start in zip(kinds, first)]
        return subproblem(problem, columns, chosen, columns.searchsorted)


def _smallest(items: Ints, size: Ints, room: int) -> Ints:
    """As many of the smallest items as fit into the room."""
    items = items[np.argsort(size[items], kind="stable")]
    return items[np.cumsum(size[items]) <= room]
