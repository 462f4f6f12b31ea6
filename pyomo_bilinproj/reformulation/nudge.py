"""Move a point off the side of a strict inequality, which the reformulation holds only closed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..lifted.rows import Rows
from ..lp.safe_bound import Program
from ..lp.solver import LpStatus, Solver
from ..modeling.expressions import expressions_of
from ..modeling.points import lifted_point
from ..numerics import Bools, Floats, magnitude
from ..primal.terms import Terms
from ..runtime.budget import Budget
from ..runtime.deadline import Deadline
from ..runtime.lp_thread import on_own_thread
from .proved_bounds import ProvedBounds

# As shares of a row's or a column's size: how far inside an edge a point is put, how far it may
# move for that, and the rounding that other rows may keep.
_MARGIN, _REACH, _NOISE = 1e-8, 1e-5, 1e-13
# The cost of a margin that is missed at an edge which is not strict, against 1 for a step as long.
_COST_OF_NO_MARGIN = 1e3


class Nudge:
    """Finds the least step d that, to first order, keeps all rows and ends inside the edges.

    The rows in force must hold exactly, and not just within a tolerance. Otherwise x = 2 - 1e-9
    would pass for a point with x >= 2 and floor(x) = 1. A strict edge must hold with a margin, and
    the others get one where they can. Integers stay, and so do the zeros among the `held`.
    """

    def __init__(self, bounds: ProvedBounds, edges: list[tuple[Any, bool]], held: list[Any]):
        self._bounds, self._columns = bounds, bounds.reading.columns
        self._problem = problem = bounds.reading.problem
        self._expressions = expressions_of(self._columns, has_units=False)
        self._is_edge, self._is_strict = np.zeros((2, len(problem.rows)), dtype=bool)
        for row, is_strict in edges:
            self._is_edge[bounds.rows_of(row)] = True
            self._is_strict[bounds.rows_of(row)] = is_strict
        self._is_held = np.zeros(problem.width, dtype=bool)
        self._is_held[[bounds.column_of[id(v)] for v in held if id(v) in bounds.column_of]] = True
        self._is_fixed = problem.integer | np.array([c.kind == "opaque" for c in self._columns])

    def candidates(
        self, values: Mapping[int, float], deadline: Deadline
    ) -> Iterator[Mapping[int, float]]:
        """Points at or next to this one that may be on the right side of each edge."""
        problem, rows = self._problem, self._problem.rows
        point = np.nan_to_num(
            lifted_point(self._columns, values, self._expressions), posinf=0, neginf=0
        )
        size = np.maximum(np.abs(point), np.minimum(magnitude(problem.lower, problem.upper), 1))
        extent = rows.largest(np.abs(rows.value) * size[rows.column])
        in_force = self._bounds.rows_in_force(point)
        in_force &= rows.largest(1.0 * ~self._is_fixed[rows.column]) > 0
        is_near = in_force & self._is_edge & (rows.upper - rows.activity(point) <= _REACH * extent)
        if not (is_near & self._is_strict).any():
            yield from (values, _rounded(values)) if is_near.any() else [values]
        if is_near.any():
            parts = point, size, extent, in_force, is_near, deadline
            if (step := on_own_thread(lambda: self._step(*parts), deadline)) is not None:
                moved = {key: point[k] + step[k] for key, k in self._bounds.column_of.items()}
                nudged = {key: float(moved.get(key, x)) for key, x in values.items()}
                yield from (_rounded(nudged), nudged)

    def _step(
        self,
        point: Floats,
        size: Floats,
        extent: Floats,
        in_force: Bools,
        is_near: Bools,
        deadline: Deadline,
    ) -> Floats | None:
        """The LP is in units of `_MARGIN`. Its columns are d's two signs, and missed margins."""
        problem, rows, terms = self._problem, self._problem.rows, Terms(self._problem)
        activity, noise = rows.activity(point), _NOISE * extent * ~self._is_edge
        lower = np.where(in_force, (rows.lower - activity - noise) / _MARGIN, -np.inf)
        upper = np.where(in_force, (rows.upper - activity + noise) / _MARGIN, np.inf)
        sides = np.where(problem.is_constraint, [lower, upper - extent * is_near], 0.0)
        zeros = np.zeros(len(terms))
        tangents = replace(terms.tangents(point, 0.0), lower=zeros, upper=zeros)
        system = Rows.stack([replace(rows, lower=sides[0], upper=sides[1]), tangents])

        width, soft = problem.width, np.flatnonzero(is_near & ~self._is_strict)
        row = np.concatenate([system.row, system.row, soft])
        column = np.r_[system.column, width + system.column, 2 * width + np.arange(len(soft))]
        value = np.concatenate([system.value, -system.value, -extent[soft]])
        split = Rows.summed(row, column, value, np.abs(value), system.lower)
        reach = _REACH * size * ~(self._is_fixed | (self._is_held & (np.abs(point) <= _REACH)))
        reach[[column.kind != "variable" for column in self._columns]] *= 1 / _REACH
        room = np.clip([problem.upper - point, point - problem.lower], 0, reach).ravel() / _MARGIN
        most = np.append(room, np.ones(len(soft)))
        costs = 1 / np.where(size > 0, size, 1)
        costs = np.concatenate([costs, costs, np.full(len(soft), _COST_OF_NO_MARGIN)])

        solver = Solver(Budget(deadline), precise=True)
        solver.load(Program(replace(split, upper=system.upper), np.zeros(len(most)), most))
        if solver.minimize(np.arange(len(most)), costs, primal=False) is not LpStatus.OPTIMAL:
            return None
        found = solver.point()
        return _MARGIN * (found[:width] - found[width : 2 * width])


def _rounded(values: Mapping[int, float]) -> dict[int, float]:
    """Twelve digits keep a margin, and turn 2.9999999999999996 into the 3 that x == 3 asks for."""
    return {key: float(f"{round(x, 12):.12g}") for key, x in values.items()}
