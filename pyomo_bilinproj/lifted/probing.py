"""Probing: the bounds that hold in each of many cases, found for all cases at once.

A case is a narrower range for one column, such as one value of a binary. Its consequences are found
by interval propagation through the nearby rows, and from the operands of a term to its value. Each
case works on its own copy of what it reaches, so one vectorised pass serves them all.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics import Floats, Ints, interval_product, ranges
from .intervals import Box, narrow_by_rows
from .problem import Problem
from .rows import NO_INTS

# A chain of so many rows is followed, and only from bounds that moved by this share of the range.
_PASSES, _LEAST_MOVE = 3, 0.01
# After each row, terms are followed to this depth, as in (x*x)*y.
_DEPTH_OF_TERMS = 2
# This limits the memory and the time of a pass. The shortest rows come first.
_MOST_ENTRIES = 500_000


@dataclass(frozen=True)
class Implications:
    """Bounds on columns in cases, which are known by their numbers."""

    width: int
    # The sorted numbers case * width + column, and a range for each.
    keys: Ints
    ranges: Box

    def at(self, cases: Ints, columns: Ints, box: Box) -> Floats:
        """Return the [lower or upper, ...] bounds of the columns in their cases, within `box`."""
        keys = cases * self.width + columns
        place = np.minimum(self.keys.searchsorted(keys), len(self.keys) - 1)
        known = np.where(self.keys[place] == keys, self.ranges.at(place), np.nan)
        lower, upper = box.at(columns)
        return np.array([np.fmax(lower, known[0]), np.fmin(upper, known[1])])

    def of_binaries(self, binaries: Ints, columns: Ints, box: Box) -> Floats:
        """Each column's bounds as [lower or upper, the value of its binary, column].

        A case that the box rules out may have any bounds, so it gets those of the other case.
        """
        ends = self.at(2 * binaries + np.arange(2)[:, None], columns, box)
        return np.where(ends[0] > ends[1], ends[:, ::-1], ends)


def probe_binaries(problem: Problem, box: Box) -> Implications | None:
    """Fix each open binary z at v = 0 and at v = 1, which is case 2*z + v; or return None."""
    binaries = np.flatnonzero(problem.integer & (box.lower == 0) & (box.upper == 1))
    if not len(binaries):
        return None
    values = np.tile([0, 1], len(binaries))
    columns = np.repeat(binaries, 2)
    keys = (2 * columns + values) * problem.width + columns
    return probe(problem, box, Implications(problem.width, keys, Box(values * 1.0, values * 1.0)))


def probe(problem: Problem, box: Box, given: Implications) -> Implications:
    """Return the `given` bounds of the cases together with those that follow from them.

    A case that turns out empty implies nothing: whether it is empty within a solver's tolerance is
    not known, and a tree will find out.
    """
    rows = problem.inequalities[0]
    width = problem.width
    found, moved = given, given.keys
    is_empty = np.zeros(given.keys[-1] // width + 1, dtype=bool)
    rows_of = _Users(rows.column, rows.row, width)
    for _ in range(_PASSES):
        cases, near = rows_of.of(moved)
        order = np.argsort(rows.length[near], kind="stable")
        order = order[np.cumsum(rows.length[near[order]]) <= _MOST_ENTRIES]
        if not len(order):
            break
        cases = cases[order]
        copies = rows.take(near[order])
        reached = cases[copies.row] * width + copies.column
        keys = np.union1d(found.keys, reached)
        own = Box(*found.at(keys // width, keys % width, box))
        before = own.copy()
        violated = narrow_by_rows(replace(copies, column=keys.searchsorted(reached)), own)
        is_empty[cases[violated]] = True
        is_empty[keys[own.round(problem.integer[keys % width])] // width] = True
        kept = own.shrinkage(Box(*box.at(keys % width))) > _LEAST_MOVE
        kept = np.isin(keys, given.keys) | (kept & ~is_empty[keys // width])
        moved = keys[kept & (own.shrinkage(before) > _LEAST_MOVE) & ~is_empty[keys // width]]
        found = Implications(width, keys[kept], Box(*own.at(np.flatnonzero(kept))))
        operands = moved
        for _ in range(_DEPTH_OF_TERMS):
            found, operands = _through_terms(problem, box, found, operands)
            moved = np.union1d(moved, operands)
    return found


def _through_terms(
    problem: Problem, box: Box, found: Implications, moved: Ints
) -> tuple[Implications, Ints]:
    """Bound each term with an operand that has moved. Also returns the keys of those that move."""
    width, products = problem.width, problem.products
    plain = np.flatnonzero(~products.is_quotient)
    cases, terms = _Users(products.factors[plain].ravel(), plain.repeat(2), width).of(moved)
    keys = [cases * width + products.w[terms]]
    factors = (found.at(cases, k[terms], box) for k in (products.x, products.y))
    ends = [interval_product(*np.vstack(list(factors)))]
    for curves in problem.curves:
        cases, terms = _Users(curves.x, np.arange(len(curves.x)), width).of(moved)
        chosen = curves.take(terms)
        keys.append(cases * width + chosen.w)
        ends.append(chosen.function.image(chosen.parameter, *found.at(cases, chosen.x, box)))
    new = np.concatenate(keys)
    if not len(new):
        return found, NO_INTS
    every = np.union1d(found.keys, new)
    own = Box(*found.at(every // width, every % width, box))
    before = own.copy()
    own.intersect(every.searchsorted(new), *np.hstack(ends))
    own = Box(
        *np.where(own.lower > own.upper, [before.lower, before.upper], [own.lower, own.upper])
    )
    has_moved = own.shrinkage(before) > _LEAST_MOVE
    kept = np.flatnonzero(has_moved | np.isin(every, found.keys))
    return Implications(width, every[kept], Box(*own.at(kept))), every[has_moved]


class _Users:
    """For each column, the rows or the terms in which it occurs."""

    def __init__(self, columns: Ints, users: Ints, width: int) -> None:
        self._width = width
        self._count = users.max(initial=0) + 1
        self._degree = np.bincount(columns, minlength=width)
        self._first = np.cumsum(self._degree) - self._degree
        self._users = users[np.argsort(columns, kind="stable")]

    def of(self, keys: Ints) -> tuple[Ints, Ints]:
        """The distinct pairs of a case and a user of one of its columns among the `keys`."""
        keys = keys[np.cumsum(self._degree[keys % self._width]) <= _MOST_ENTRIES]
        cases, columns = np.divmod(keys, self._width)
        degree = self._degree[columns]
        users = self._users[ranges(self._first[columns], degree)]
        return np.divmod(np.unique(cases.repeat(degree) * self._count + users), self._count)
