"""Solve and certify a batch of bound LPs or diagonal LPs. Plain data in and out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..numerics import Bools, Floats, Ints
from ..relaxation.lp import Outcome, Solver
from ..relaxation.rows import Rows
from ..relaxation.safe_bound import Program, safe_minimum

# A point within this share of the box from a target leaves nothing worth proving there.
REACHED = 1e-3
_WIDE = 4


@dataclass(frozen=True)
class Probes:
    """LPs that each push towards a bound (one column) or a corner of a box (two columns).

    All arrays are [probe, column]. `direction` is the sign of the push over the box's width.
    """

    columns: Ints
    direction: Floats
    target: Floats

    def __len__(self) -> int:
        return len(self.columns)

    def take(self, chosen: Ints) -> Probes:
        return Probes(self.columns[chosen], self.direction[chosen], self.target[chosen])

    def distance(self, values: Floats) -> Floats:
        return ((self.target - values) * self.direction).sum(axis=1)


@dataclass(frozen=True)
class Answers:
    """For each probe, a certified normal . columns <= side, where side is inf if none was found."""

    normal: Floats
    side: Floats
    solved: Bools
    reached: Bools
    # Each LP solution, in the watched columns.
    points: Floats


def run_batch(solver: Solver, program: Program, probes: Probes, watched: Ints) -> Answers:
    """Take the probe nearest to the last solution next: its LP needs the fewest pivots."""
    count, diagonal = len(probes), probes.columns.shape[1] == 2
    lines = _Diagonals(solver, probes) if diagonal else None
    normal, solved = probes.direction.copy(), np.zeros(count, dtype=bool)
    nearest, distance = np.full(count, np.inf), np.zeros(count)
    points, proofs, proved = [], [], []
    # A new cost suits the primal simplex; but on a wide LP the dual flips many bounds in one step.
    primal = not diagonal and len(program.lower) < _WIDE * len(program.rows)
    waiting = np.arange(count)
    while len(waiting) and not solver.budget.spent:
        k = waiting[distance[waiting].argmin()]
        row = lines.switch_to(k) if lines else None
        outcome = solver.minimize(probes.columns[k], -normal[k], primal=primal)
        if outcome is Outcome.FAILED and solver.budget.spent:
            break
        solved[k] = True
        if outcome is Outcome.OPTIMAL:
            point = solver.point()
            points.append(point[watched])
            distance = probes.distance(point[probes.columns])
            np.minimum(nearest, distance, out=nearest)
            if distance[k] > REACHED:
                used, y = solver.multipliers()
                if lines:
                    # Leaving the diagonal's row out turns the objective into the facet's normal.
                    normal[k] += y[used == row].sum() * lines.coefficients[k]
                own = used < len(program.rows)
                proofs.append((used[own], y[own]))
                proved.append(k)
        waiting = waiting[~solved[waiting] & (nearest[waiting] > REACHED)]
    if lines:
        lines.release()

    side = np.full(count, np.inf)
    costs = Rows.at_least(probes.columns[proved], -normal[proved], np.zeros(len(proved)))
    side[proved] = -safe_minimum(program, costs, proofs)
    side[~np.isfinite(normal).all(axis=1)] = np.inf
    seen = np.reshape(points, (len(points), len(watched)))
    return Answers(normal, side, solved, ~solved & (nearest <= REACHED), seen)


class _Diagonals:
    """One free row for each diagonal, switched on by its sides: that keeps the factorisation."""

    def __init__(self, solver: Solver, probes: Probes) -> None:
        self._solver = solver
        # Opposite corners share a row.
        self.coefficients = probes.direction * [1.0, -1.0] * np.sign(probes.direction[:, :1])
        self._side = (self.coefficients * probes.target).sum(axis=1)
        keys = np.column_stack([probes.columns, self.coefficients[:, 1] > 0])
        _, first, line = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        rows = Rows.at_least(probes.columns[first], self.coefficients[first], np.zeros(len(first)))
        rows.lower[:] = -np.inf
        self._row = (solver.add_rows(rows) + line.ravel()).tolist()
        self._active: int | None = None

    def switch_to(self, probe: int) -> int:
        row = self._row[probe]
        if row != self._active:
            self.release()
            self._solver.set_sides(row, self._side[probe], self._side[probe])
            self._active = row
        return row

    def release(self) -> None:
        if self._active is not None:
            self._solver.set_sides(self._active, -math.inf, math.inf)
            self._active = None
