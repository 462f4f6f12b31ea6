"""The work at the root for one part of the problem, which is the paper's Algorithm 1 in rounds.

1. The first LP has the linear rows, McCormick's inequalities, lines under and over functions, and
   the cuts of convex rows and cones. A term is estimated from below only if some row gains when it
   is too low, and likewise from above.
2. The rows of cases, switches, mixtures, levels and curves follow at once, so that the search and
   the MILP have them too. If they do not raise the bound, they are only separated like other cuts.
3. OBBT tightens the factors, and diagonal LPs cut the corners off their boxes.
4. The polygons are propagated, the estimators are fitted to the new box, and cuts are separated.

Steps 3 and 4 are a round. The optimum of a degenerate LP is a poor guide to the terms that matter,
so a bound that stays flat gets one more try without it. The root probes binaries only to find
cases, and fixes none, as splitting ranges is the work of a tree.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from .. import tuning
from ..cuts.family import Family
from ..cuts.lazy import LazyMcCormick
from ..cuts.table import FAMILIES, Cuts
from ..cuts.tangents import Tangents
from ..lifted.intervals import Box, propagate
from ..lifted.polygons import Polygons
from ..lifted.problem import Infeasible, Problem
from ..lifted.structure import find_structure
from ..numerics import Floats, Ints
from ..runtime.budget import Budget
from ..tuning import Settings
from .corner_filter import Witnesses
from .diagonals import CornerCount, project
from .dispatch import Dispatcher
from .obbt import tighten_bounds, tighten_columns
from .proof import Proof
from .relaxation import Relaxation
from .separation import separate, separate_through_plateau, separate_towards, separate_until
from .sweep import Advance, Sweep
from .term_queue import TermQueue

# OBBT on unbounded columns is repeated while it bounds new ones, which gives new estimators.
_BOUNDING_SWEEPS = 5
# Lazy rows are complete after a handful of passes, unless the LP has many optima.
_LAZY_PASSES = 12
# A pass counts as progress with this share of the gain that a round must have.
_PASS_SHARE = 0.1
# The early rows must raise the first bound by this share of its size.
_WORTH_EARLY_ROWS = 1e-3


class Tightener:
    """Owns one part's relaxation, and decides which LPs it is worth.

    A round is Algorithm 1 followed by propagation and separation. With `all_terms` that is one
    sweep over everything. Otherwise it is a series of passes, each over what the last optimum
    asks for (see TermQueue), and paid from a budget that grows only while the bound moves.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        budget: Budget,
        dispatcher: Dispatcher,
        advance: Advance,
        projects_violated_terms: bool = True,
    ) -> None:
        """Without `projects_violated_terms`, those are left to a tree, which sees if they pay."""
        self.projects_violated_terms = projects_violated_terms
        self._settings, self._dispatcher, self._advance = settings, dispatcher, advance
        self.problem = problem
        self.structure = find_structure(problem)
        self.relaxation = Relaxation(problem, self.structure, budget)
        self.bound_initial = -math.inf
        self.bound_obbt: float | None = None
        self.corners = CornerCount()
        # Terms with a corner that was wanted, and those with one that the budget left open.
        self.examined, self.unfinished = np.zeros((2, len(problem.products)), dtype=bool)
        # Terms whose last violation no projection could have cut.
        self.hopeless = np.zeros(len(problem.products), dtype=bool)
        self.is_paying = True
        self.families = [
            family(problem, self.structure) for family in FAMILIES if self._uses(family)
        ]
        self._basic = [family for family in self.families if family.is_basic]
        self._lazy: list[Family] = []
        # With integers, HiGHS's MILP solver takes this LP over and needs all its rows.
        is_large = len(problem.products) - problem.new_columns >= tuning.PRODUCTS_FOR_LAZY_ROWS
        is_lazy = is_large and not (settings.all_terms or problem.integer.any())
        # Where factors lack bounds the balance rows do the work, and they need the estimators.
        if is_lazy and not _lacks_bounds(problem, budget):
            self.structure.make_lazy(problem.products.w[~problem.products.is_quotient])
            self._lazy = [f for f in self.families if isinstance(f, LazyMcCormick)]
        for family in self.families:
            self.structure.push_both_ways(family.columns)
            self.structure.make_lazy(family.lazy_columns)
        self.has_cones = any(len(family.lazy_columns) for family in self.families)
        self._first_value, self._keeps_early_rows = -math.inf, True
        self._is_separated = self._has_retried = self._is_stalled = False
        # The ticks of one grant, and how many grants the budget has had.
        self.grant, self._grants = 0.0, 1

    def _uses(self, family: type[Family]) -> bool:
        applies = self.structure.projectable.any() or not family.needs_projectable_terms
        applies &= self._settings.projections or not family.needs_projections
        return not family.is_costly or bool(self._settings.costly_cuts and applies)

    def start(self, box: Box, after: Tightener | None = None, proof: Proof | None = None) -> None:
        """Solve the first LP over the box, and size the budget by its cost.

        `after` worked on the same problem under a worse cutoff, so what it proved still holds.
        """
        relaxation = self.relaxation
        if after is None:
            polygons = Polygons(self.problem.products, proof.halfplanes if proof else None)
            relaxation.confine(box, polygons)
        else:
            relaxation.confine(box, after.relaxation.polygons, after.relaxation.bound)
            self.examined, self.corners = after.examined, after.corners
        relaxation.rebuild()
        self._add_permanent_rows(self._basic)
        if after is not None:
            relaxation.inherit(after.relaxation)
        elif proof is not None:
            relaxation.add(proof.cuts)
        self._solve()
        budget, settings = relaxation.budget, self._settings
        wanted = min(settings.first_lp_multiple * budget.work.ticks, settings.most_ticks)
        self.grant = max(settings.least_ticks, wanted)
        budget.allow(self.grant)
        budget.allow_overdraft(tuning.OVERDRAFT * max(budget.work.ticks, self.grant))
        separate(relaxation, self._basic, 3 * settings.separation_passes)
        budget.allow(math.inf if settings.all_terms else self.grant)
        self.bound_initial = relaxation.bound if after is None else after.bound_initial
        self._try_early_rows(after)

    def _try_early_rows(self, after: Tightener | None) -> None:
        """Keep them only if the first bound rises, as they slow every LP, MILP and later solver."""
        relaxation, before = self.relaxation, self.relaxation.value
        withdraw = relaxation.checkpoint()
        self._keeps_early_rows = after is None or after._keeps_early_rows
        if not self._add_permanent_rows([family for family in self.families if family.is_early]):
            return
        if self._keeps_early_rows:
            self._solve()
        if after is None and not self._settings.all_terms:
            self._keeps_early_rows = not relaxation.value - before <= _WORTH_EARLY_ROWS * abs(
                before
            )
        if not self._keeps_early_rows:
            withdraw()
            self._solve()
        relaxation.budget.allow_at_least(self.grant)

    def round(self) -> None:
        """Do one round, and set `is_paying` to whether another is likely to move the bound."""
        relaxation = self.relaxation
        box = self.relaxation.box.copy()
        if self.bound_obbt is None:
            self._find_missing_bounds()
            self._first_value = relaxation.value
        before = relaxation.value
        later = [family for family in self.families if not (family.is_basic or family.is_early)]
        if self.bound_obbt is None and self._add_permanent_rows(later):
            self._solve()
        if self.bound_obbt is None:
            self._project_for_families()
        if self._settings.all_terms or not math.isfinite(before):
            self._sweep_everything()
        else:
            self._sweep_on_demand()
        if self._settings.retry_grants and not self._has_retried:
            self._has_retried = True
            self._retry_a_flat_bound(before)
        # Early rounds can shrink the box a lot before the bound starts to move.
        shrinkage = relaxation.box.shrinkage(box)[self.problem.arguments].mean()
        self.is_paying = bool(
            max(self._gain_since(before), shrinkage / 2) > self._settings.least_gain
        )

    def with_products(self, factors: Ints) -> Tightener:
        """A tightener for the problem with these new products, with its first LP solved.

        It starts from the box, the polygons and the cuts of this one, and shares its budget.
        """
        trial = Tightener(
            self.problem.with_products(factors),
            self._settings,
            self.relaxation.budget,
            self._dispatcher,
            self._advance,
            self.projects_violated_terms,
        )
        trial._take_over(self)
        relaxation = trial.relaxation
        relaxation.rebuild()
        trial._add_permanent_rows(
            [family for family in trial.families if self._keeps_early_rows or not family.is_early]
        )
        relaxation.inherit(self.relaxation)
        trial._solve()
        trial._project_for_families()
        return trial

    def separate_towards(self, target: float) -> None:
        """Separate while that closes a good share of the gap to this value of the LP."""
        relaxation = self.relaxation
        relaxation.budget.allow_overdraft(math.inf)
        if relaxation.point is None:
            relaxation.solve()
        separate_towards(relaxation, self.families, target)

    def add_tangents(self, point: Floats) -> None:
        """Add the tangents at a feasible point, if no term is projected, and solve again."""
        if not (self.structure.projectable.any() or self.problem.new_columns):
            derived = Tangents(self.problem, self.structure).at(point, self.relaxation.box)
            if len(derived.rows):
                self.relaxation.add(Cuts.of(Tangents, derived))
                self._solve()

    def add_permanently(self, cuts: Cuts) -> None:
        """Add rows that were proved elsewhere, and solve again."""
        self.relaxation.add(cuts, permanent=True)
        self.relaxation.budget.allow_overdraft(math.inf)
        self._solve()
        self.relaxation.budget.allow_at_least(self.grant)

    def _take_over(self, other: Tightener) -> None:
        """Take what was proved and counted for the same problem with fewer products."""
        old, box, polygons = other.relaxation, self.relaxation.box, self.relaxation.polygons
        box.intersect(np.arange(other.problem.width), old.box.lower, old.box.upper)
        own = slice(len(other.problem.products))
        polygons.halfplanes[own] = old.polygons.halfplanes
        self.relaxation.confine(box, polygons, old.bound)
        self.examined[own], self.unfinished[own] = other.examined, other.unfinished
        self.bound_initial, self.bound_obbt = other.bound_initial, other.bound_obbt
        self.corners, self._first_value = other.corners, other._first_value
        self.grant, self._has_retried = other.grant, other._has_retried
        self._keeps_early_rows = other._keeps_early_rows

    def _project_for_families(self) -> None:
        """Bound and project the terms whose polygons a family multiplies by other factors."""
        terms = np.concatenate([family.terms_to_project for family in self.families])
        if len(terms) and self._settings.projections and self.relaxation.point is not None:
            sweep = self._sweep(self._witnesses())
            tighten_columns(sweep, np.unique(self.problem.products.factors[terms]))
            # The corners at which one factor is large and the other small limit their ratio.
            self._project(sweep, np.repeat(terms, 2), np.tile(np.arange(2), len(terms)))
            self._use_findings()

    def _add_permanent_rows(self, families: list[Family]) -> bool:
        box = self.relaxation.box
        cuts = Cuts.stack([Cuts.of(type(family), family.permanent(box)) for family in families])
        for k, found in zip(*np.unique(cuts.family, return_counts=True)):
            self.relaxation.budget.work.count(("cuts", FAMILIES[k].name), 1, 0.0, found, 0.0)
        if len(cuts):
            self.relaxation.add(cuts, permanent=True)
        return len(cuts) > 0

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
        return Sweep(self.relaxation, witnesses, self._dispatcher, self._advance)

    def _find_missing_bounds(self) -> None:
        relaxation, arguments = self.relaxation, self.problem.arguments
        for _ in range(_BOUNDING_SWEEPS):
            missing = np.isinf(relaxation.box.at(arguments))
            if not missing.any() or relaxation.budget.spent:
                return
            side, index = np.nonzero(missing)
            tighten_bounds(self._sweep(self._witnesses()), arguments[index], 2.0 * side - 1)
            if (np.isinf(relaxation.box.at(arguments)) == missing).all():
                return
            self._resolve()

    def _sweep_everything(self) -> None:
        arguments, box = self.problem.arguments, self.relaxation.box
        sweep = self._sweep(self._witnesses())
        tighten_columns(sweep, arguments)
        lower, upper = box.at(self.problem.products.factors)
        order = np.lexsort((-(upper - lower).prod(axis=1), -self.structure.occurrences))
        terms = order[self.structure.projectable[order]]
        self._project(sweep, np.repeat(terms, 4), np.tile(np.arange(4), len(terms)))
        self._use_findings()

    def _sweep_on_demand(self) -> None:
        relaxation = self.relaxation
        witnesses = self._witnesses()
        queue = TermQueue(relaxation, witnesses, self.hopeless)
        stalls = 0
        while stalls < self._settings.stall_passes and relaxation.point is not None:
            before = relaxation.value
            sweep = self._sweep(witnesses)
            columns = queue.columns()
            is_idle = relaxation.budget.spent or not (len(columns) or len(queue.terms))
            if is_idle and self.bound_obbt is not None:
                return
            tighten_columns(sweep, columns)
            if self.projects_violated_terms:
                self._project(sweep, *queue.corners())
            self._use_findings()
            relaxation.budget.charge(tuning.TICKS_OF_A_PASS)
            gain = self._gain_since(before) / self._settings.least_gain
            if gain > 1 and self._grants < self._settings.most_grants:
                self._grants += 1
                relaxation.budget.grant(self.grant)
            self._is_stalled = gain <= _PASS_SHARE
            stalls = 0 if gain > _PASS_SHARE else stalls + (not queue.postponed)

    def _retry_a_flat_bound(self, start: float) -> None:
        """The optimum of a degenerate LP points at the wrong terms, so try once without its advice.

        A bound that is still at `start` gets cuts for as long as they are violated. One that has
        stalled gets OBBT on all arguments, if the LP is small. A retry that fails earns no ticks.
        """
        relaxation, settings, budget = self.relaxation, self._settings, self.relaxation.budget
        if not math.isfinite(relaxation.value) or not self.structure.projectable.any():
            return
        work = budget.work
        allowance = settings.retry_grants * self.grant
        last_tick = work.ticks + budget.ticks_left
        if not self._gain_since(start):
            budget.allow_at_least(min(allowance, settings.most_ticks))
            if separate_through_plateau(relaxation, self.families):
                budget.allow_at_least(min(2 * allowance, settings.most_ticks))
                separate(relaxation, self.families, 4 * settings.separation_passes)
                return
        estimate = len(self.problem.arguments) * work.ticks / max(work.solves, 1)
        if self._is_stalled and estimate <= settings.retry_grants * settings.least_ticks:
            budget.allow_at_least(settings.retry_grants * settings.least_ticks)
            before = relaxation.value
            tighten_columns(self._sweep(self._witnesses()), self.problem.arguments)
            self._use_findings()
            if self._gain_since(before) > settings.least_gain:
                last_tick = max(last_tick, work.ticks + self.grant)
        budget.allow(last_tick - work.ticks)

    def _project(self, sweep: Sweep, terms: Ints, corners: Ints) -> None:
        if not self._settings.projections:
            return
        settled = project(sweep, terms, corners, self.corners)
        self.examined[terms[settled]] = True
        self.unfinished[terms[~settled]] = True

    def adopt(self, box: Box, polygons: Polygons) -> None:
        """Take what a tree proved for the whole problem, and derive the cuts that go with it."""
        relaxation = self.relaxation
        relaxation.confine(box, polygons)
        relaxation.budget.allow_at_least(self.grant)
        relaxation.rebuild()
        self._solve()
        separate(relaxation, self.families, self._settings.separation_passes)

    def _solve(self) -> None:
        """Solve the LP, with those of its lazy McCormick rows that it needs."""
        self.relaxation.solve()
        if self._lazy:
            separate_until(self.relaxation, self._lazy, _LAZY_PASSES, lambda: False)

    def _resolve(self) -> None:
        self.relaxation.rebuild()
        self._solve()
        separate(self.relaxation, self._basic, self._settings.separation_passes)

    def _bound_without_polygons(self) -> float:
        """The bound that OBBT alone gives, which the report shows beside the final one."""
        relaxation = self.relaxation
        if not relaxation.is_current:
            with relaxation.without_polygons():
                self._resolve()
        return relaxation.bound

    def _use_findings(self) -> None:
        """Bring a sweep's bounds and polygons into the LP: propagate, refit, and separate."""
        relaxation = self.relaxation
        self._advance("cuts", 0, 1)
        if self.bound_obbt is None:
            self.bound_obbt = self._bound_without_polygons()
        if relaxation.polygons.has_new_inequalities or not relaxation.is_current:
            relaxation.rebuild()
            self._solve()
        elif self._is_separated:
            return
        self._is_separated = separate(relaxation, self.families, self._settings.separation_passes)


def _lacks_bounds(problem: Problem, budget: Budget) -> bool:
    box = Box(problem.lower, problem.upper)
    if problem.lacks_bounds(box.lower, box.upper):
        with suppress(Infeasible):
            propagate(problem, box, budget.deadline)
    return problem.lacks_bounds(box.lower, box.upper)
