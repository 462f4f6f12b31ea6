"""The diagonal LP of the paper's section 3.1: lines 7 to 21 of its Algorithm 1.

For a corner of a term's box that no solution has reached, the LP moves (x, y) along the box's
diagonal as far towards that corner as it can. Its duals give an inequality that cuts the corner
off. That is certified by the safe bound for its direction, without the diagonal's row. A term keeps
the deepest inequality for each corner.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..lifted.polygons import CORNERS, is_bounded
from ..lifted.rows import Rows
from ..lp.safe_bound import Program
from ..lp.solver import Solver
from ..numerics import Bools, Floats, Ints
from .probes import REACHED, Probes, Steering
from .sweep import Sweep


@dataclass
class CornerCount:
    """The number of corners examined (`wanted`), and of those that needed no LP (`filtered`)."""

    wanted: int = 0
    filtered: int = 0


def project(sweep: Sweep, terms: Ints, corners: Ints, count: CornerCount) -> Bools:
    """Try to cut each (term, corner) off the term's box, and mark the pairs that were settled.

    `terms` and `corners` have one element for each pair. New inequalities go into the polygons of
    the sweep's relaxation, and `count` is updated. A pair stays unsettled only if its LP was needed
    but not run, as when the budget is spent.

    The LP moves (x, y) as far towards the corner as it can along the box's diagonal. After OBBT the
    centre of the box is in the projection (Lemma 1), so the LP stops on the projection's boundary.
    Let g be the LP's direction, r the coefficients of the diagonal's row, and mu its multiplier.
    The other multipliers then prove a bound on (g + mu*r) . (x, y) without that row, and this
    inequality supports the projection where the LP stopped. Its side is the safe bound, so it is
    valid even if mu is wrong.
    """
    relaxation = sweep.relaxation
    products, box = relaxation.problem.products, relaxation.box
    factors = products.factors[terms]
    usable = is_bounded(products, box)[terms] & box.is_free(factors).all(axis=1)
    terms, corners, factors = terms[usable], corners[usable], factors[usable]
    lower, upper = box.at(factors)
    toward = CORNERS[corners]
    target = np.where(toward > 0, upper, lower)
    probes = Probes(factors, toward / (upper - lower), target, _OnTheDiagonal)

    def reached(chosen: Ints) -> Bools:
        seen = sweep.witnesses.nearest(terms[chosen], corners[chosen])
        return probes.take(chosen).distance(seen) <= REACHED

    answers = sweep.solve(probes, reached, "diagonals")
    found = np.isfinite(answers.side)
    halfplanes = np.column_stack([answers.normal, answers.side])[found]
    relaxation.polygons.add(terms[found], corners[found], halfplanes, box)
    count.wanted += int((answers.solved | answers.reached).sum())
    count.filtered += int(answers.reached.sum())
    settled = np.ones(len(usable), dtype=bool)
    settled[usable] = answers.solved | answers.reached
    return settled


class _OnTheDiagonal(Steering):
    """Keeps (x, y) on the diagonal of the probe that is being solved.

    Each diagonal is added once as a free row, and is switched on by setting its sides. Unlike
    adding and deleting rows, this keeps the factorisation of the basis.
    """

    def __init__(self, solver: Solver, program: Program, probes: Probes) -> None:
        self._solver = solver
        self.primal = False
        # Opposite corners share a row.
        self._coefficients = probes.direction * [1.0, -1.0] * np.sign(probes.direction[:, :1])
        self._side = (self._coefficients * probes.target).sum(axis=1)
        keys = np.column_stack([probes.columns, self._coefficients[:, 1] > 0])
        _, first, line = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        rows = Rows.at_least(probes.columns[first], self._coefficients[first], np.zeros(len(first)))
        rows.lower[:] = -np.inf
        self._row = (solver.add_rows(rows) + line.ravel()).tolist()
        self._active: int | None = None

    def switch_to(self, probe: int) -> None:
        row = self._row[probe]
        if row != self._active:
            self.release()
            self._solver.set_sides(row, self._side[probe], self._side[probe])
            self._active = row

    def tilt(self, probe: int, used: Ints, multipliers: Floats) -> Floats:
        return multipliers[used == self._row[probe]].sum() * self._coefficients[probe]

    def release(self) -> None:
        if self._active is not None:
            self._solver.set_sides(self._active, -math.inf, math.inf)
            self._active = None
