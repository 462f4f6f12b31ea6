"""Move a point off the side of a strict inequality, which the reformulation holds only closed.

A point that needs the open side of a jump, as x > 3 does, is moved there by about 1e-8 of its size,
and only if the constraints leave room for that. A model counts as unbounded only by a ray that
starts where each step has its true value, and clear of the open side of each jump.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..lifted.rows import Rows
from ..lp.safe_bound import Program
from ..lp.solver import LpStatus, Solver
from ..modeling.evaluation import Evaluator
from ..modeling.expressions import expressions_of
from ..modeling.points import TOLERANCE, lifted_point
from ..numerics import Bools, Floats, magnitude
from ..primal.terms import Terms
from ..runtime.budget import Budget
from ..runtime.deadline import Deadline
from ..runtime.lp_thread import on_own_thread
from .proved_bounds import ProvedBounds
from .steps import Edge

# As shares of a row's or a column's size: how far inside an edge a point is put, how far it may
# move for that under the default tolerance, and the rounding that other rows may keep.
_MARGIN, _REACH, _NOISE = 1e-8, 1e-5, 1e-13
# The cost of a margin that is missed at an edge which is not strict, against 1 for a step as long.
_COST_OF_NO_MARGIN = 1e3


class Nudge:
    """Finds the least step d that, to first order, keeps all rows and ends inside the edges.

    The rows in force must hold exactly, and not just within a tolerance. Otherwise x = 2 - 1e-9
    would pass for a point with x >= 2 and floor(x) = 1. A strict edge must hold with a margin, and
    the others get one where they can. Integers stay, and so do the zeros among the `held`.

    Rows that contradict each other, as those of rounded data do, keep the violations they have.
    """

    def __init__(
        self, bounds: ProvedBounds, edges: list[Edge], held: list[Any], tolerance: float
    ) -> None:
        self._edges = edges
        self._reach = _REACH * tolerance / TOLERANCE
        self._bounds, self._columns = bounds, bounds.reading.columns
        self._problem = problem = bounds.reading.problem
        self._expressions = expressions_of(self._columns, has_units=False)
        self._is_edge, self._is_strict = np.zeros((2, len(problem.rows)), dtype=bool)
        for edge in edges:
            self._is_edge[bounds.rows_of(edge.row)] = True
            self._is_strict[bounds.rows_of(edge.row)] = edge.is_strict
        self._is_held = np.zeros(problem.width, dtype=bool)
        self._is_held[[bounds.column_of[id(v)] for v in held if id(v) in bounds.column_of]] = True
        self._is_fixed = problem.integer | np.array([c.kind == "opaque" for c in self._columns])

    def candidates(
        self, values: Mapping[int, float], deadline: Deadline
    ) -> Iterator[Mapping[int, float]]:
        """Points at or next to this one that may be on the right side of each edge."""
        problem = self._problem
        rows = self._problem.rows
        point = self._lifted(values)
        size = np.maximum(np.abs(point), np.minimum(magnitude(problem.lower, problem.upper), 1))
        extent = rows.largest(np.abs(rows.value) * size[rows.column])
        in_force = self._bounds.rows_in_force(point)
        in_force &= rows.largest(1.0 * ~self._is_fixed[rows.column]) > 0
        slack = rows.upper - rows.activity(point)
        is_near = in_force & self._is_edge & (slack <= _REACH * extent)
        if not (is_near & self._is_strict).any():
            yield from (values, _rounded(values)) if is_near.any() else [values]
        if is_near.any():
            parts = point, size, extent, in_force, is_near, deadline
            if (step := on_own_thread(lambda: self._step(*parts), deadline)) is not None:
                moved = {key: point[k] + step[k] for key, k in self._bounds.column_of.items()}
                nudged = {key: float(moved.get(key, x)) for key, x in values.items()}
                yield from (_rounded(nudged), nudged)

    def is_inside_the_edges(self, values: Mapping[int, float]) -> bool:
        """Whether each step, as it was written, takes the value or the branch that the copy has."""
        in_force = self._bounds.rows_in_force(self._lifted(values))
        at = Evaluator(values)
        return all(e.holds(at) for e in self._edges if in_force[self._bounds.rows_of(e.row)].any())

    def _lifted(self, values: Mapping[int, float]) -> Floats:
        point = lifted_point(self._columns, values, self._expressions)
        return np.nan_to_num(point, posinf=0, neginf=0)

    def _step(
        self,
        point: Floats,
        size: Floats,
        extent: Floats,
        in_force: Bools,
        is_near: Bools,
        deadline: Deadline,
    ) -> Floats | None:
        """The step, or None if the rows leave no room for one."""
        noise = _NOISE * extent * ~self._is_edge
        solve = partial(self._least_step, point, size, extent, deadline)
        if (step := solve(in_force, is_near, noise)) is not None:
            return step
        excess = self._problem.rows.excess(point).clip(min=0) * (in_force & ~self._is_edge)
        if (excess <= noise).all():
            return None
        # If the rows can hold without the edges, it is an edge that they contradict.
        if solve(in_force & ~self._is_edge, np.zeros_like(is_near), noise) is not None:
            return None
        return solve(in_force, is_near, noise + excess)

    def _least_step(
        self,
        point: Floats,
        size: Floats,
        extent: Floats,
        deadline: Deadline,
        in_force: Bools,
        is_near: Bools,
        noise: Floats,
    ) -> Floats | None:
        """The LP is in units of `_MARGIN`. Its columns are d's two signs, and missed margins.

        `noise` is the violation that each row may keep.
        """
        problem = self._problem
        rows = self._problem.rows
        terms = Terms(self._problem)
        activity = rows.activity(point)
        lower = np.where(in_force, (rows.lower - activity - noise) / _MARGIN, -np.inf)
        upper = np.where(in_force, (rows.upper - activity + noise) / _MARGIN, np.inf)
        sides = np.where(problem.is_constraint, [lower, upper - extent * is_near], 0.0)
        zeros = np.zeros(len(terms))
        tangents = replace(terms.tangents(point, 0.0), lower=zeros, upper=zeros)
        system = Rows.stack([replace(rows, lower=sides[0], upper=sides[1]), tangents])

        width = problem.width
        soft = np.flatnonzero(is_near & ~self._is_strict)
        row = np.concatenate([system.row, system.row, soft])
        column = np.r_[system.column, width + system.column, 2 * width + np.arange(len(soft))]
        value = np.concatenate([system.value, -system.value, -extent[soft]])
        split = Rows.summed(row, column, value, np.abs(value), system.lower)
        reach = self._reach * size * ~(self._is_fixed | (self._is_held & (np.abs(point) <= _REACH)))
        reach[[column.kind != "variable" for column in self._columns]] *= 1 / self._reach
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
