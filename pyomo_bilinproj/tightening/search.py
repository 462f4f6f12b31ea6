"""The rounds of one part: choose bounds and corners, sweep, rebuild, separate."""

from __future__ import annotations

import math

import numpy as np

from ..numerics import Bools, Floats, Ints
from ..relaxation.problem import Problem
from ..relaxation.rlt import RowProducts
from ..relaxation.rows import Rows
from ..relaxation.squares import Cliques
from ..relaxation.structure import analyse
from ..relaxation.budget import Budget
from .cuts import Cuts, Kind
from .dispatch import Dispatcher
from .projections import is_bounded
from .relaxation import Relaxation
from .separation import curve_violations, product_violation, separate
from .settings import Settings, X
from .sweep import CornerCount, Sweep, Ticker
from .witnesses import Witnesses

_SIDES = np.array([-1.0, 1.0])
# OBBT on unbounded columns is repeated while it bounds new ones, which gives new estimators.
_BOUNDING_SWEEPS = 5


class Search:
    def __init__(
        self, problem: Problem, settings: Settings, budget: Budget, dispatcher: Dispatcher, tick: Ticker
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
        self._instalment, self._instalments = 0.0, 1

    def start(self) -> None:
        relaxation = self.relaxation
        if self._settings.product_cuts and self.structure.projectable.any():
            self._row_products = RowProducts(self.problem, ~self.structure.only_convex)
            self._cliques = Cliques(self.problem, ~self.structure.only_convex)
            for columns in self._row_products.columns, self._cliques.columns:
                self.structure.pushed_down[columns] = self.structure.pushed_up[columns] = True
        relaxation.rebuild()
        floors = [form.gradient_cut(np.zeros(self.problem.width), relaxation.box) for form in self.structure.convex_forms]
        relaxation.add(Cuts.of(Kind.TANGENT, Rows.stack(floors)), permanent=True)
        relaxation.solve()
        budget, settings = relaxation.budget, self._settings
        self._instalment = max(settings.least_effort, settings.effort_factor * budget.work.effort)
        budget.effort_limit = budget.work.effort + self._instalment
        separate(relaxation, 3 * settings.separation_passes)
        budget.effort_limit = math.inf if settings.all_terms else budget.work.effort + self._instalment
        self.bound_initial = relaxation.bound

    def round(self) -> bool:
        """Returns whether another round is likely to pay."""
        relaxation, box = self.relaxation, self.relaxation.box.copy()
        if self.bound_obbt is None:
            self._find_missing_bounds()
            self._first_value = relaxation.value
            if self._row_products and X("EQ", 1):
                relaxation.add(Cuts.of(Kind.RLT, *self._row_products.equalities(self.problem, relaxation.box)), True)
                relaxation.solve()
        before = relaxation.value
        if self._settings.all_terms or not math.isfinite(before):
            self._sweep_everything()
        else:
            self._sweep_on_demand()
        shrinkage = relaxation.box.shrinkage(box)[self.problem.arguments]
        return self._has_gained(before) or bool(shrinkage.sum() > X("SH", 2.0) * self._settings.least_gain * len(shrinkage))

    def _has_gained(self, before: float) -> bool:
        value = self.relaxation.value
        if not math.isfinite(self._first_value):
            self._first_value = value
        progress = self._settings.least_gain * (value - self._first_value)
        return value - before > progress + 1e-5 * abs(value) + 1e-8

    def _witnesses(self) -> Witnesses:
        return Witnesses(self.problem, np.flatnonzero(self.structure.projectable), self.relaxation.box)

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
            self._sweep(self._witnesses()).tighten_bounds(arguments[index], _SIDES[side])
            if (np.isinf(relaxation.box.at(arguments)) == missing).all():
                return
            self._resolve()

    def _sweep_everything(self) -> None:
        arguments, box = self.problem.arguments, self.relaxation.box
        sweep = self._sweep(self._witnesses())
        sweep.tighten_bounds(np.repeat(arguments, 2), np.tile(_SIDES, len(arguments)))
        lower, upper = box.at(self.problem.products.factors)
        order = np.lexsort((-(upper - lower).prod(axis=1), -self.structure.occurrences))
        terms = order[self.structure.projectable[order]]
        self._project(sweep, np.repeat(terms, 4), np.tile(np.arange(4), len(terms)))
        self._strengthen()

    def _sweep_on_demand(self) -> None:
        """Each bound and each corner is tried at most once a round, when an optimum asks for it."""
        relaxation, products = self.relaxation, self.problem.products
        witnesses = self._witnesses()
        tightened = np.zeros(self.problem.width, dtype=bool)
        projected = np.zeros((len(products), 2), dtype=bool)
        stalls = 0
        while stalls < self._settings.patience and relaxation.point is not None and not relaxation.budget.spent:
            before, pressure = relaxation.value, relaxation.pressure()
            if X("FW", 0):
                witnesses = self._witnesses()
            sweep = self._sweep(witnesses)
            error = product_violation(relaxation)
            terms = np.flatnonzero(error)
            side = (error < 0).astype(np.int64)
            fresh = ~tightened[products.factors].all(axis=1) | (self.structure.projectable & ~projected[np.arange(len(products)), side])
            weight = np.abs(error) * pressure[products.w]
            terms = terms[fresh[terms]]
            terms = terms[np.argsort(-weight[terms], kind="stable")]
            terms = self._separable(terms, error, witnesses)
            leaning = int((weight[terms] > X("WT", 0.0) * weight.max(initial=0)).sum())
            terms = terms[: min(max(leaning, X("MT", 5)), X("MX", 10) * self._instalments)]
            columns = [products.factors[terms].ravel()]
            columns += [c.x[e != 0] for c, e in zip(self.problem.curves, curve_violations(relaxation))]
            wanted = np.concatenate(columns)
            wanted = wanted[np.sort(np.unique(wanted, return_index=True)[1])]
            wanted = wanted[~tightened[wanted]]
            if not len(terms) and not len(wanted) and self.bound_obbt is not None:
                return
            tightened[wanted] = True
            sweep.tighten_bounds(np.repeat(wanted, 2), np.tile(_SIDES, len(wanted)))
            terms = terms[self.structure.projectable[terms] & ~projected[terms, side[terms]]]
            projected[terms, side[terms]] = True
            terms = self._separable(terms, error, witnesses)
            self._project(sweep, np.repeat(terms, 2), (2 * side[terms, None] + [0, 1]).ravel())
            self._strengthen()
            stalls = 0 if self._has_gained(before) else stalls + 1
            if not stalls and self._instalments < self._settings.instalments:
                self._instalments += 1
                relaxation.budget.effort_limit = max(relaxation.budget.effort_limit, relaxation.budget.work.effort + self._instalment)

    def _separable(self, terms: Ints, error: Floats, witnesses: Witnesses) -> Ints:
        relaxation = self.relaxation
        assert relaxation.point is not None
        hopeless: Bools = (self.structure.projectable & is_bounded(self.problem.products, relaxation.box))[terms]
        tested = terms[hopeless]
        hopeless[hopeless] = witnesses.forbid_a_cut(tested, error[tested], relaxation.point, relaxation.box)
        return terms[~hopeless]

    def _project(self, sweep: Sweep, terms: Ints, corners: Ints) -> None:
        settled = sweep.project(terms, corners, self.corners)
        self.examined[terms[settled]] = True
        self.unfinished[terms[~settled]] = True

    def _resolve(self) -> None:
        self.relaxation.rebuild()
        self.relaxation.solve()
        separate(self.relaxation, self._settings.separation_passes)

    def _strengthen(self) -> None:
        relaxation = self.relaxation
        if self.bound_obbt is None:
            # The projections wait, so that this bound shows OBBT alone.
            found = relaxation.projections.halfplanes
            relaxation.projections.halfplanes = np.zeros_like(found)
            self._resolve()
            self.bound_obbt = relaxation.bound
            relaxation.projections.halfplanes = found
        relaxation.rebuild()
        relaxation.solve()
        separate(relaxation, self._settings.separation_passes, True, self._row_products, self._cliques)
