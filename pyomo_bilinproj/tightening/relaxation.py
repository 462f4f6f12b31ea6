"""The LP relaxation of one part as it is tightened: box, polygons, cuts and the last optimum."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..cuts.table import NO_CUTS, Cuts
from ..lifted.estimators import first_lines, mccormick
from ..lifted.integer_rows import with_least_big_ms
from ..lifted.intervals import PASSES, Box, propagate
from ..lifted.optimum import Optimum
from ..lifted.polygons import Polygons
from ..lifted.problem import Infeasible, Problem
from ..lifted.rows import NO_FLOATS, NO_INTS, NO_ROWS, Rows
from ..lifted.structure import Structure
from ..lp.safe_bound import Program, proves_infeasible, refined_minimum
from ..lp.solver import Basis, LpStatus, Solver
from ..numerics import Floats, Ints
from ..runtime.budget import Budget

# An unbounded LP is solved within this box, only to find points to cut at.
_TRIAL_BOX = 1e4
# A cut that was slack at this many rebuilds in a row is dropped.
_OLDEST_CUT = 2


class Solved(NamedTuple):
    """An LP's rows, its optimum, and the rows `used` with their multipliers."""

    rows: Rows
    point: Floats
    used: Ints
    y: Floats


class Relaxation:
    """The LP relaxation of a problem over a box and polygons, with its last optimum.

    The LP's rows are, in order: the problem's own with the least big Ms, a fixed number of
    estimators for the present box, the `inherited` rows, and the cuts. All of them hold for every
    feasible point in the box, so the safe bound of the LP is a dual bound. Callers may shrink the
    box and the polygons in place; only the methods here replace them.
    """

    def __init__(
        self, problem: Problem, structure: Structure, budget: Budget, inherited: Rows = NO_ROWS
    ) -> None:
        self.problem, self.structure, self.budget = problem, structure, budget
        self.box = Box(problem.lower, problem.upper)
        self.polygons = Polygons(problem.products)
        self._inherited = inherited
        self.cuts = NO_CUTS
        # The best certified bound so far, HiGHS's last word, and its optimum and multipliers.
        self.bound = -math.inf
        self.status = LpStatus.FAILED
        self.point: Floats | None = None
        self.multipliers: tuple[Ints, Floats] = NO_INTS, NO_FLOATS
        self.program = Program(problem.rows, problem.lower, problem.upper)
        # The last LP that was solved, even if a later one ran out of time.
        self.last_solved: Solved | None = None
        self.solver = Solver(budget)
        self._age = NO_FLOATS
        self._loaded = False

    @property
    def first_cut(self) -> int:
        return len(self.program.rows) - len(self.cuts)

    @property
    def value(self) -> float:
        """The objective at the last optimum: a guide to progress, not a bound."""
        if self.point is None or not self.problem.objective:
            return -math.inf
        return float(self.problem.objective.activity(self.point)[0])

    @property
    def optimum(self) -> Optimum:
        assert self.point is not None
        return Optimum(self.problem, self.structure, self.box, self.polygons, self.point)

    @property
    def is_current(self) -> bool:
        """Whether the LP still has the box's bounds."""
        program, box = self.program, self.box
        return bool((program.lower == box.lower).all() and (program.upper == box.upper).all())

    def propagate(self, passes: int = PASSES) -> None:
        """Propagate intervals, then fitted curves and polygons, then intervals if those gained."""
        propagate(self.problem, self.box, self.budget.deadline, passes)
        before = self.box.copy()
        self.structure.fitted_curves.narrow(self.box)
        if self.polygons.halfplanes.any():
            self.polygons.propagate(self.box)
        else:
            self.polygons.has_new_inequalities = False
        self.box.settle(self.problem)
        if self.box.shrinkage(before).max(initial=0) > 0.01:
            propagate(self.problem, self.box, self.budget.deadline, passes)

    def confine(self, box: Box, polygons: Polygons | None = None, bound: float = -math.inf) -> None:
        """Take a box, polygons and a dual bound that were proved elsewhere. `rebuild` follows."""
        self.box, self.bound = box, max(self.bound, bound)
        self.polygons = self.polygons if polygons is None else polygons

    @contextmanager
    def without_polygons(self) -> Iterator[None]:
        """Set the polygons aside, to see what the box alone gives."""
        polygons = self.polygons
        self.polygons = Polygons(self.problem.products)
        try:
            yield
        finally:
            self.polygons = polygons

    def rebuild(self) -> None:
        """Propagate, and fit the estimators to the new box."""
        basis = None
        if self._loaded:
            self.drop_idle_cuts()
            basis = self.solver.basis()
        self.propagate()
        self._load(basis)

    def restart(
        self,
        problem: Problem,
        box: Box,
        polygons: Polygons,
        cuts: Cuts,
        basis: Basis | None,
        passes: int,
    ) -> None:
        """Become another node's relaxation, with `passes` of propagation.

        `problem` differs from the last one at most in its cutoff. The cuts and the basis are those
        that `save` returned at the node's parent.
        """
        self.problem, self.box, self.polygons, self.cuts = problem, box, polygons, cuts
        self._age = np.zeros(len(cuts))
        self.bound = -math.inf
        self.point = None
        self.multipliers = (NO_INTS, NO_FLOATS)
        self.propagate(passes)
        self._load(basis)

    def save(self) -> tuple[Cuts, Basis | None]:
        """The cuts that are tight, and the basis that goes with them."""
        if not self._loaded:
            return self.cuts, None
        self.drop_idle_cuts(1)
        return self.cuts, self.solver.basis()

    def _load(self, basis: Basis | None) -> None:
        problem, box = self.problem, self.box
        down, up = self.structure.pushed_down, self.structure.pushed_up
        w, both, eager = problem.products.w, problem.products.is_quotient, ~self.structure.is_lazy
        sides = (down[w] | both) & eager[w], (up[w] | both) & eager[w]
        own = with_least_big_ms(problem.rows, box, problem.integer)
        parts = [own, mccormick(problem.products, box, *sides)]
        for curves in problem.curves:
            # No cut is separated above a square, so its secant is never lazy.
            above = up[curves.w] & (eager[curves.w] | (curves.name == "square"))
            parts.append(first_lines(curves, box, down[curves.w] & eager[curves.w], above))
        self.program = Program(
            Rows.stack([*parts, self._inherited, self.cuts.rows]),
            box.lower.copy(),
            box.upper.copy(),
        )
        self._loaded = not self.budget.out_of_time
        if self._loaded:
            self.solver.load(self.program, basis)

    def add(self, cuts: Cuts, permanent: bool = False) -> None:
        self.cuts = Cuts.stack([self.cuts, cuts])
        self._age = np.append(self._age, np.full(len(cuts), -math.inf if permanent else 0))
        rows = Rows.stack([self.program.rows, cuts.rows])
        self.program = Program(rows, self.program.lower, self.program.upper)
        if self._loaded:
            self.solver.add_rows(cuts.rows)

    def checkpoint(self) -> Callable[[], None]:
        """A function that goes back to the present cuts and basis. `solve` follows its call."""
        cuts = self.cuts
        age = self._age.copy()
        basis = self.solver.basis()

        def go_back() -> None:
            self.cuts, self._age = cuts, age
            self.point = None
            self.multipliers = (NO_INTS, NO_FLOATS)
            self._load(basis)

        return go_back

    def inherit(self, earlier: Relaxation) -> None:
        """Add the cuts of a relaxation around this one that no family here will derive again."""
        cuts = earlier.permanent_cuts
        if len(kept := np.flatnonzero(cuts.where(lambda family: family.is_inherited))):
            self.add(cuts.take(kept), permanent=True)
        self.add(earlier.passing_cuts)

    def solve(self) -> None:
        """Minimise the objective, and certify the bound. Raises Infeasible only with a proof."""
        objective = self.problem.objective
        self.point = None
        self.status = status = self._minimize()
        if status is LpStatus.INFEASIBLE and proves_infeasible(self.program, self.solver.ray()):
            raise Infeasible
        if status is LpStatus.OPTIMAL:
            self.point, self.multipliers = self.solver.point(), self.solver.multipliers()
            self.last_solved = Solved(self.program.rows, self.point, *self.multipliers)
            if objective:
                self.bound = max(
                    self.bound, refined_minimum(self.program, objective, [self.multipliers])[0]
                )
        elif status is LpStatus.UNBOUNDED:
            self._solve_in_trial_box()

    def pressure(self) -> Floats:
        return self.program.rows.pressure(*self.multipliers, self.problem.width)

    @property
    def permanent_cuts(self) -> Cuts:
        return self.cuts.take(np.flatnonzero(np.isinf(self._age)))

    @property
    def early_cuts(self) -> Cuts:
        """The permanent cuts that are worth having in any LP of the problem."""
        cuts = self.permanent_cuts
        return cuts.take(np.flatnonzero(cuts.where(lambda family: family.is_early)))

    @property
    def passing_cuts(self) -> Cuts:
        return self.cuts.take(np.flatnonzero(np.isfinite(self._age)))

    def binding_cuts(self) -> Cuts:
        used = self.multipliers[0] - self.first_cut
        return self.cuts.take(used[used >= 0])

    def cuts_to_write(self) -> Cuts:
        """The cuts with a dual value, and the rest of each family that is written whole."""
        used = self.multipliers[0] - self.first_cut
        is_chosen = np.isin(np.arange(len(self.cuts)), used)
        is_whole = self.cuts.where(lambda family: family.is_written_whole)
        is_chosen |= is_whole & np.isin(self.cuts.family, self.cuts.family[is_chosen])
        # Their bound was certified without the LP, which may not have been solved since.
        is_chosen |= self.cuts.where(lambda family: family.is_inherited)
        return self.cuts.take(np.flatnonzero(is_chosen))

    def _minimize(self) -> LpStatus:
        if not self._loaded:
            return LpStatus.FAILED
        # The budget is for tightening; without this LP all of it would be lost to the bound.
        return self.solver.minimize(*self.problem.costs, primal=False, capped=False)

    def _solve_in_trial_box(self) -> None:
        program, arguments = self.program, self.problem.arguments
        lower, upper = program.lower.copy(), program.upper.copy()
        middle = np.clip(0.0, lower, upper)[arguments]
        lower[arguments] = np.where(
            np.isinf(lower[arguments]), middle - _TRIAL_BOX, lower[arguments]
        )
        upper[arguments] = np.where(
            np.isinf(upper[arguments]), middle + _TRIAL_BOX, upper[arguments]
        )
        self.solver.load(Program(program.rows, lower, upper))
        if self._minimize() is LpStatus.OPTIMAL:
            self.point = self.solver.point()
        self.solver.load(program, self.solver.basis())

    def drop_idle_cuts(self, oldest: int = _OLDEST_CUT) -> None:
        """Age the cuts that are slack at the optimum, and drop those that reach `oldest`."""
        if self.point is None or not len(self.cuts):
            return
        rows = self.cuts.rows
        slack = rows.activity(self.point) - rows.lower
        idle = slack > 1e-6 * rows.term_sizes(self.point) + 1e-7
        self._age = np.where(idle, self._age + 1, np.minimum(self._age, 0))
        old = self._age >= oldest
        used, y = self.multipliers
        old[used[used >= self.first_cut] - self.first_cut] = False
        if old.any():
            dropped = self.first_cut + np.flatnonzero(old)
            self.solver.delete_rows(dropped)
            self.multipliers = used - np.searchsorted(dropped, used), y
            kept = np.delete(np.arange(len(self.program.rows)), dropped)
            self.program = replace(self.program, rows=self.program.rows.take(kept))
            self.cuts = self.cuts.take(np.flatnonzero(~old))
            self._age = self._age[~old]
