"""Narrow a node's box and polygons: by reduced costs, and by OBBT and diagonal LPs.

OBBT takes the columns in order of their weighted violation, for as long as it shrinks their ranges.
The multipliers of each of its LPs also give a Lagrangian variable bound (Gleixner and Weltge),
which is a row that the nodes below can propagate without solving an LP.
"""

from __future__ import annotations

import numpy as np

from ..lifted.intervals import Box, through_rows
from ..lifted.rows import NO_INTS, NO_ROWS, Rows
from ..lp.safe_bound import summed_rows
from ..numerics import Ints
from ..tightening.corner_filter import Witnesses
from ..tightening.diagonals import CornerCount, project
from ..tightening.dispatch import Dispatcher
from ..tightening.obbt import tighten_columns
from ..tightening.relaxation import Relaxation
from ..tightening.sweep import Sweep
from .choice import greatest, weighted_violations
from .nodes import RootNode
from .polygon_record import PolygonRecord

# OBBT starts with this many columns, and doubles while it removes this share of their ranges.
_FIRST_BATCH, _WORTH_A_BATCH = 3, 0.1
# Estimators are fitted anew once a range has lost this share.
_WORTH_A_REBUILD = 0.05
# Diagonal LPs go to this many terms.
_DIAGONAL_TERMS = 4


class NodeTightener:
    """Works on whichever node the relaxation stands for. Any method may raise Infeasible."""

    def __init__(self, root: RootNode, relaxation: Relaxation) -> None:
        self._root = root
        self._relaxation = relaxation
        self._dispatcher = Dispatcher(1, None)
        # Of the present node: the rows for the nodes below, and the terms that it projected.
        self.lagrangian_bounds = NO_ROWS
        self.projected = np.zeros(len(root.problem.products), dtype=bool)

    def begin(self, lagrangian_bounds: Rows) -> None:
        """Turn to a new node, which has inherited these rows."""
        self.lagrangian_bounds = lagrangian_bounds
        self.projected[:] = False

    def by_reduced_costs(self) -> None:
        """The multipliers and the cutoff add up to one row, whose entries are the reduced costs.

        The cutoff must be the problem's last row.
        """
        relaxation, problem = self._relaxation, self._relaxation.problem
        used, y = relaxation.multipliers
        used, y = np.append(used, len(problem.rows) - 1), np.append(y, -1.0)
        through_rows(summed_rows(relaxation.program, [(used, y)]), relaxation.box)
        relaxation.box.settle(problem)

    def by_lps(self, record: PolygonRecord) -> None:
        """OBBT in ever larger batches, and with the last one diagonal LPs, if those pay.

        After a batch that paid, the estimators are fitted to the new box. The next batch thus works
        on a tighter LP, and takes the columns whose terms the new optimum violates most.
        """
        relaxation = self._relaxation
        problem, box = relaxation.problem, relaxation.box
        is_waiting = np.ones(problem.width, dtype=bool)
        size = _FIRST_BATCH
        while len(batch := greatest(weighted_violations(relaxation) * is_waiting, size)):
            # Any batch may turn out to be the last, and its OBBT must know the terms beforehand to
            # note the corners that it reaches.
            before = box.copy()
            terms = self._terms_to_project(record)
            is_waiting[batch] = False
            witnesses = Witnesses(problem, terms, box)
            sweep = Sweep(
                relaxation, witnesses, self._dispatcher, lambda *_: None, keeps_proofs=True
            )
            self._tighten_columns(sweep, batch)
            has_paid = box.shrinkage(before)[batch].mean() >= _WORTH_A_BATCH
            if not has_paid or len(batch) < size:
                self._project(sweep, terms)
            if not has_paid:
                break
            relaxation.rebuild()
            relaxation.solve()
            if relaxation.point is None:
                return
            size *= 2
        fitted = Box(relaxation.program.lower, relaxation.program.upper)
        moved = box.shrinkage(fitted)[problem.arguments].max(initial=0)
        if moved > _WORTH_A_REBUILD or relaxation.polygons.has_new_inequalities:
            relaxation.rebuild()
            relaxation.solve()

    def _tighten_columns(self, sweep: Sweep, columns: Ints) -> None:
        """OBBT, whose multipliers are kept as Lagrangian bounds."""
        tighten_columns(sweep, columns, filter_first=False)
        if sweep.proofs:
            found = summed_rows(self._relaxation.program, sweep.proofs)
            self.lagrangian_bounds = Rows.stack([self.lagrangian_bounds, found])

    def _terms_to_project(self, record: PolygonRecord) -> Ints:
        """The terms whose errors are worth most, once at a node and while diagonal LPs pay."""
        relaxation, root = self._relaxation, self._root
        if self.projected.any() or not record.diagonals_pay(root.projects_after):
            return NO_INTS
        errors, w = relaxation.optimum.product_errors, relaxation.problem.products.w
        worth = np.abs(errors) * relaxation.pressure()[w]
        return greatest(worth * (root.structure.projectable & ~record.idle), _DIAGONAL_TERMS)

    def _project(self, sweep: Sweep, terms: Ints) -> None:
        """Solve the diagonal LPs towards the two corners on each term's violated side."""
        if len(terms):
            errors = self._relaxation.optimum.product_errors[terms, None]
            corners = (2 * (errors < 0) + np.arange(2)).ravel()
            project(sweep, np.repeat(terms, 2), corners, CornerCount())
            self.projected[terms] = True
