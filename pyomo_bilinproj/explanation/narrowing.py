"""What the root's bound would gain if a range or a big M were narrowed around the incumbent."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..lifted.intervals import PASSES, Box
from ..lifted.polygons import Polygons
from ..lifted.problem import Infeasible, Problem
from ..lifted.rows import Rows
from ..numerics import Floats, Ints
from ..runtime.budget import Budget
from ..tightening.relaxation import Relaxation


class Trials:
    """A copy of the root's LP, solved again under one narrowing at a time.

    A narrowing may cut feasible points off, so no value from here is a bound of the model.
    """

    def __init__(self, root: Relaxation, budget: Budget) -> None:
        self._root = root
        self._basis = root.solver.basis() if root.point is not None else None
        self.relaxation = Relaxation(root.problem, root.structure, budget)
        self.value = self._solve(root.problem, root.box.copy())
        self._basis = self.relaxation.solver.basis()

    def with_ranges(self, columns: Ints, lower: Floats, upper: Floats) -> float | None:
        """The LP's value; None if it was not solved."""
        box = self._root.box.copy()
        box.intersect(columns, lower, upper)
        return self._solve(self._root.problem, box)

    def with_big_ms(self, entries: Ints, sizes: Floats) -> float | None:
        """The same with smaller coefficients, for the same rows where the binaries enforce them."""
        problem, rows = self._root.problem, self._root.problem.rows
        value = rows.value.copy()
        sides = np.array([rows.lower, rows.upper])
        value[entries] = np.sign(value[entries]) * sizes
        on = _enforcing_values(problem, entries)
        np.add.at(sides.T, rows.row[entries], ((value - rows.value)[entries] * on)[:, None])
        rows = Rows(rows.length, rows.column, value, rows.size, sides[0], sides[1])
        return self._solve(replace(problem, rows=rows), self._root.box.copy())

    def _solve(self, problem: Problem, box: Box) -> float | None:
        relaxation = self.relaxation
        polygons = Polygons(problem.products, self._root.polygons.halfplanes)
        try:
            relaxation.restart(problem, box, polygons, self._root.cuts, self._basis, PASSES)
            relaxation.solve()
        except Infeasible:
            return None
        return relaxation.value if relaxation.bound > -np.inf else None


def usual_sizes(problem: Problem, point: Floats) -> Floats:
    """For each column, the magnitude that the point suggests for it; 0 where it suggests none.

    In each row, the column could balance the other continuous terms at some magnitude. The least
    of those counts, or the column's own if that is more. A factor that is in no row of its own has
    the magnitude at which it would give its products theirs.
    """
    rows, products = problem.rows, problem.products
    parts = np.abs(rows.value * point[rows.column]) * ~problem.integer[rows.column]
    others = rows.total(parts)[rows.row] - parts
    sizes = np.full(problem.width, np.inf)
    is_telling = others > 1e-6 * (1 + parts)
    np.fmin.at(sizes, rows.column[is_telling], (others / np.abs(rows.value))[is_telling])
    is_unknown = np.isinf(sizes)
    for own, other in products.factors.T, products.factors.T[::-1]:
        is_telling = is_unknown[own] & (np.abs(point[other]) > 1e-6) & (np.abs(point[own]) <= 1e-6)
        np.fmin.at(sizes, own[is_telling], (sizes[products.w] / np.abs(point[other]))[is_telling])
    return np.maximum(np.where(np.isinf(sizes), 0.0, sizes), np.abs(point))


def big_ms(problem: Problem, point: Floats, sizes: Floats) -> tuple[Ints, Floats]:
    """The entries at which a binary switches a row, and the M that the point suggests for each.

    That is what the point needs, or else what one of the row's terms usually amounts to.
    """
    rows = problem.rows
    is_binary = (problem.integer & (problem.upper - problem.lower == 1))[rows.column]
    is_switch = (np.isinf(rows.lower) != np.isinf(rows.upper)) & problem.is_constraint
    is_switch &= rows.total(~problem.integer[rows.column]) > 0
    size = np.abs(rows.value) * is_binary
    entries = np.flatnonzero(
        is_switch[rows.row] & (size > 0) & (size == rows.largest(size)[rows.row])
    )
    row, column = rows.row[entries], rows.column[entries]
    move = rows.value[entries] * (_enforcing_values(problem, entries) - point[column])
    activity = rows.activity(point)[row] + move
    needed = np.maximum(rows.lower[row] - activity, activity - rows.upper[row])
    usual = rows.largest(np.abs(rows.value) * (sizes * ~problem.integer)[rows.column])[row]
    return entries, np.maximum(needed, usual)


def _enforcing_values(problem: Problem, entries: Ints) -> Floats:
    """The value of each entry's binary at which its row is the tighter."""
    rows = problem.rows
    columns = problem.rows.column[entries]
    helps_if_up = (rows.value[entries] > 0) == np.isinf(rows.upper[rows.row[entries]])
    return np.where(helps_if_up, problem.lower[columns], problem.upper[columns])
