"""The rounds of one part: choose bounds and corners, sweep, rebuild, separate."""

from __future__ import annotations

import math

import numpy as np

from ..numerics import Ints
from ..relaxation.budget import Budget
from ..relaxation.problem import Problem
from ..relaxation.rlt import RowProducts
from ..relaxation.rows import Rows
from ..relaxation.squares import Cliques
from ..relaxation.structure import analyse
from .cuts import Cuts, Kind
from .demand import Demand
from .dispatch import Dispatcher
from .projections import Projections
from .relaxation import Relaxation
from .separation import separate
from .settings import Settings
from .sweep import CornerCount, Sweep, Ticker
from .witnesses import Witnesses

# OBBT on unbounded columns is repeated while it bounds new ones, which gives new estimators.
_BOUNDING_SWEEPS = 5
# What a pass costs outside its LPs, which on a small model is most of it.
_EFFORT_OF_A_PASS = 1e6
# A pass counts as progress with this share of the gain that a round must have.
_PASS_SHARE = 0.1


class Search:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        budget: Budget,
        dispatcher: Dispatcher,
        tick: Ticker,
    ) -> None:
        self._settings, self._dispatcher, self._tick = settings, dispatcher, tick
        self.problem, self.structure = problem, analyse(problem)
        self.relaxation = Relaxation(problem, self.structure, budget)
        self.bound_initial = -math.inf
        self.bound_obbt: float | None = None
        self.corners = CornerCount()
        # Terms with a corner that was wanted, and those with one that the budget left open.
        self.examined, self.unfinished = np.zeros((2, len(problem.products)), dtype=bool)
        self._row_products: RowProducts | None = None
        self._cliques: Cliques | None = None
        self._first_value = -math.inf
        self._is_separated = False
        self._instalment, self._instalments = 0.0, 1

    def start(self) -> None:
        relaxation = self.relaxation
        if self._settings.product_cuts and self.structure.projectable.any():
            self._row_products = RowProducts(self.problem, ~self.structure.only_convex)
            self._cliques = Cliques(self.problem, ~self.structure.only_convex)
            for columns in self._row_products.columns, self._cliques.columns:
                self.structure.pushed_down[columns] = self.structure.pushed_up[columns] = True
        relaxation.rebuild()
        floors = [
            form.gradient_cut(np.zeros(self.problem.width), relaxation.box)
            for form in self.structure.convex_forms
        ]
        relaxation.add(Cuts.of(Kind.TANGENT, Rows.stack(floors)), permanent=True)
        relaxation.solve()
        budget, settings = relaxation.budget, self._settings
        self._instalment = max(settings.least_effort, settings.effort_factor * budget.work.effort)
        budget.effort_limit = budget.work.effort + self._instalment
        separate(relaxation, 3 * settings.separation_passes)
        budget.effort_limit = (
            math.inf if settings.all_terms else budget.work.effort + self._instalment
        )
        self.bound_initial = relaxation.bound

    def round(self) -> bool:
        """Returns whether another round is likely to pay."""
        relaxation, box = self.relaxation, self.relaxation.box.copy()
        if self.bound_obbt is None:
            self._find_missing_bounds()
            self._first_value = relaxation.value
        before = relaxation.value
        if self._row_products and self.bound_obbt is None:
            equalities = self._row_products.equalities(self.problem, relaxation.box)
            if len(equalities[0]):
                relaxation.add(Cuts.of(Kind.RLT, *equalities), permanent=True)
                relaxation.solve()
        if self._settings.all_terms or not math.isfinite(before):
            self._sweep_everything()
        else:
            self._sweep_on_demand()
        # Early rounds can shrink the box a lot before the bound starts to move.
        shrinkage = relaxation.box.shrinkage(box)[self.problem.arguments].mean()
        return bool(max(self._gain_since(before), shrinkage / 2) > self._settings.least_gain)

    def _gain_since(self, before: float) -> float:
        """The bound's gain since `before`, against all progress or, if less, its own size."""
        value = self.relaxation.value
        if not math.isfinite(self._first_value):
            self._first_value = value
        if not value - before > 1e-5 * abs(value) + 1e-8:
            return 0.0
        return (
            (value - before) / max(min(value - self._first_value, abs(value)), value - before)
            if math.isfinite(before)
            else 1.0
        )

    def _witnesses(self) -> Witnesses:
        return Witnesses(
            self.problem, np.flatnonzero(self.structure.projectable), self.relaxation.box
        )

    def _sweep(self, witnesses: Witnesses) -> Sweep:
        if self.relaxation.point is not None:
            witnesses.record(self.relaxation.point[None, self.problem.arguments])
        return Sweep(self.relaxation, witnesses, self._dispatcher, self._tick)

    def _find_missing_bounds(self) -> None:
        relaxation, arguments = self.relaxation, self.problem.arguments
        for _ in range(_BOUNDING_SWEEPS):
            missing = np.isinf(relaxation.box.at(arguments))
            if not missing.any() or relaxation.budget.spent:
                return
            side, index = np.nonzero(missing)
            self._sweep(self._witnesses()).tighten_bounds(arguments[index], 2.0 * side - 1)
            if (np.isinf(relaxation.box.at(arguments)) == missing).all():
                return
            self._resolve()

    def _sweep_everything(self) -> None:
        arguments, box = self.problem.arguments, self.relaxation.box
        sweep = self._sweep(self._witnesses())
        sweep.tighten(arguments)
        lower, upper = box.at(self.problem.products.factors)
        order = np.lexsort((-(upper - lower).prod(axis=1), -self.structure.occurrences))
        terms = order[self.structure.projectable[order]]
        self._project(sweep, np.repeat(terms, 4), np.tile(np.arange(4), len(terms)))
        self._strengthen()

    def _sweep_on_demand(self) -> None:
        relaxation, witnesses = self.relaxation, self._witnesses()
        demand, stalls = Demand(relaxation, witnesses), 0
        while stalls < self._settings.patience and relaxation.point is not None:
            before, sweep = relaxation.value, self._sweep(witnesses)
            columns = demand.columns()
            is_idle = relaxation.budget.spent or not (len(columns) or len(demand.terms))
            if is_idle and self.bound_obbt is not None:
                return
            sweep.tighten(columns)
            self._project(sweep, *demand.corners())
            self._strengthen()
            relaxation.budget.work.effort += _EFFORT_OF_A_PASS
            gain = self._gain_since(before) / self._settings.least_gain
            if gain > 1:
                self._grant_instalment()
            stalls = 0 if gain > _PASS_SHARE else stalls + (not demand.postponed)

    def _grant_instalment(self) -> None:
        if self._instalments < self._settings.instalments:
            self._instalments += 1
            budget = self.relaxation.budget
            budget.effort_limit = max(budget.effort_limit, budget.work.effort) + self._instalment

    def _project(self, sweep: Sweep, terms: Ints, corners: Ints) -> None:
        settled = sweep.project(terms, corners, self.corners)
        self.examined[terms[settled]] = True
        self.unfinished[terms[~settled]] = True

    def _resolve(self) -> None:
        self.relaxation.rebuild()
        self.relaxation.solve()
        separate(self.relaxation, self._settings.separation_passes)

    def _strengthen(self) -> None:
        relaxation, projections = self.relaxation, self.relaxation.projections
        if self.bound_obbt is None:
            if not relaxation.is_current:
                # The projections wait, so that this bound shows OBBT alone.
                relaxation.projections = Projections(self.problem.products)
                self._resolve()
                relaxation.projections = projections
            self.bound_obbt = relaxation.bound
        elif relaxation.is_current and not projections.has_news and self._is_separated:
            return
        if projections.has_news or not relaxation.is_current:
            relaxation.rebuild()
            relaxation.solve()
        passes = self._settings.separation_passes
        self._is_separated = separate(relaxation, passes, True, self._row_products, self._cliques)
