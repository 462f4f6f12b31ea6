"""Ways to choose the integers, each of which gives starts for a local solver."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import tuning
from ..lifted.budget import Budget
from ..lifted.estimators import estimators
from ..lifted.intervals import Box, propagate
from ..lifted.milp import MilpLimits, MilpResult, solve_milp
from ..lifted.problem import Infeasible, Problem
from ..lifted.rows import NO_ROWS, Rows
from ..lifted.safe_bound import Program
from ..milp.refinement import Refinement
from ..numerics import Bools, Floats, Ints
from .horizon import along_the_horizon, relax_and_fix
from .local import LocalSolvers
from .neighbourhoods import Windows, fixed_at
from .starts import Starts, with_stand_in_bounds
from .terms import Terms

# A window must hold a point that beats the incumbent by this share of its value.
_WORTH_A_WINDOW = 2e-4
# The shares of their ranges by which the columns of a cover may move.
_RADII = 0.0, 0.1, 0.4
# A term is violated from this share of max(1, |w|) on.
_VIOLATED = 1e-5


class IntegerStarts:
    """Each of `ways` takes the noise for the objective, the box and the incumbent, if any.

    It yields starts with whole integers. The caller solves locally from each before it asks for
    the next, so a way can go on from where that solve ended.
    """

    # The ways from this one on work in a window.
    FIRST_WINDOW = 4

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        random: np.random.Generator,
        starts: Starts,
        local: LocalSolvers,
    ) -> None:
        self._problem, self._budget, self._random = problem, budget, random
        self._starts, self._local, self._terms = starts, local, Terms(problem)
        self._relaxed_windows, self._restricted_windows = (Windows(problem, random) for _ in "ab")
        self._stepped_from: Floats | None = None
        # Where a local solver last ended with whole integers. It stands in for an incumbent.
        self._anchor: Floats | None = None
        self.ways = (
            self._dive,
            self._follow_relaxed_optimum,
            self._solve_relaxation,
            self._follow_the_horizon,
            self._relax_a_window,
            self._restrict_a_window,
        )
        is_long = problem.integer.sum() >= tuning.INTEGERS_OF_A_HORIZON and len(problem.rows.value)
        self.handicaps = tuning.WAYS_ON_A_HORIZON if is_long else tuning.WAYS_WITHOUT_A_HORIZON

    def completing(self, start: Floats, box: Box) -> Iterator[Floats]:
        """For a start that gives all arguments but lacks some integers, the best such integers."""
        problem, is_given = self._problem, ~np.isnan(start)
        is_held = problem.integer.copy()
        is_held[problem.arguments] = True
        lacks_integers = not is_given[problem.integer].all()
        if lacks_integers and is_given[problem.arguments].all() and is_given[is_held].any():
            near = fixed_at(box, np.nan_to_num(start), is_held & is_given)
            yield from self._solve_within(near, None, problem.costs, NO_ROWS).points[:1]

    def _dive(self, noise: float, box: Box, best: Floats | None) -> Iterator[Floats]:
        guide = None
        if best is not None and self._random.random() < 0.5:
            guide = np.where(self._random.random(len(best)) < 0.7, best, 0.5)
        if (start := self._starts.by_diving(self._starts.costs(noise), guide)) is not None:
            yield start

    def _solve_relaxation(self, noise: float, box: Box, best: Floats | None) -> Iterator[Floats]:
        noise = 10 ** self._random.uniform(-3, -1) if self._anchor is not None else 0.0
        patience = tuning.PATIENCE_OF_A_FIRST_MILP if best is None else 1
        result = self._solve_within(box.copy(), best, self._starts.costs(noise), NO_ROWS, patience)
        yield from self._with_a_second_choice(result.points, box)

    def _follow_the_horizon(self, noise: float, box: Box, best: Floats | None) -> Iterator[Floats]:
        costs = self._starts.costs(0.01 * noise * (self._anchor is not None))

        def solve(near: Box, whole: Ints) -> Floats | None:
            return next(
                iter(self._solve_within(near, None, costs, NO_ROWS, whole=whole).points), None
            )

        found = relax_and_fix(along_the_horizon(self._problem, self._problem.integer), box, solve)
        yield from self._with_a_second_choice([] if found is None else [found], box)

    def _with_a_second_choice(self, solutions: list[Floats], box: Box) -> Iterator[Floats]:
        """A relaxation's integers often admit no point, but others do near where they led."""
        if solutions:
            slp = self._local.successive_lps
            slp.last_point = solutions[0]
            yield solutions[0]
            self._anchor = slp.last_point
            if not self._local.holds(slp.last_point):
                yield from self._step_from(slp.last_point, box)
            yield from solutions[1:]

    def _follow_relaxed_optimum(
        self, noise: float, box: Box, best: Floats | None
    ) -> Iterator[Floats]:
        """Choose integers on the tangents at the incumbent, or at a point with fractional ones."""
        if best is not None and self._stepped_from is not best:
            self._stepped_from = best
            yield from self._step_from(best, box)
        elif (start := self._starts.optimum(self._starts.costs(noise))) is not None:
            slp = self._local.successive_lps
            slp.last_point = start
            slp.solve(start, box, *self._local.random_step())
            yield from self._step_from(slp.last_point, box)

    def _step_from(self, point: Floats, box: Box) -> Iterator[Floats]:
        """The factor of each product that is in more products moves little or not at all."""
        problem, random = self._problem, self._random
        factors, shares = problem.products.factors, np.ones(problem.width)
        degree = np.bincount(factors.ravel(), minlength=len(point)) + random.random(len(point))
        held = factors[np.arange(len(factors)), degree[factors].argmax(axis=1)]
        # The linear rows may leave no solution within a small radius.
        for radius in random.choice(_RADII), 1.0:
            shares[held], slp = radius, self._local.successive_lps
            if (found := slp.step_with_integers(point, box, shares[problem.arguments])) is not None:
                yield found
                return

    def _relax_a_window(self, noise: float, box: Box, best: Floats | None) -> Iterator[Floats]:
        """Fix the integers outside a window at the incumbent, and relax the terms ever tighter."""
        centre = self._anchor if best is None else best
        if centre is None:
            yield from self._solve_relaxation(noise, box, best)
            return
        integer, windows = self._problem.integer, self._relaxed_windows
        window = windows.draw(integer, self._seeds(centre))
        near = fixed_at(box, centre.round(), integer & ~window)
        costs = self._starts.costs(0.01 * noise)
        slp = self._local.successive_lps
        refinement, tried = Refinement(), _other_than(centre, window, box)
        for number in range(tuning.ROUNDS_OF_A_WINDOW):
            result = self._solve_within(near, best, costs, tried, refinement=refinement)
            if not result.points:
                break
            first = result.points[0]
            slp.last_point = first
            yield from result.points if number else self._with_a_second_choice(result.points, near)
            if best is None or not result.is_finished or self._beats(slp.last_point, best):
                break
            tried = Rows.stack([tried, _other_than(first, window, box)])
        # A window whose relaxation still misleads after these rounds is too large.
        windows.adapt(result.is_finished and (best is None or not result.points))

    def _beats(self, point: Floats, best: Floats) -> bool:
        return self._local.holds(point) and self._problem.value(point) < self._problem.value(best)

    def _restrict_a_window(self, noise: float, box: Box, best: Floats | None) -> Iterator[Floats]:
        """Free the integers in a window, but hold a cover near the incumbent or at it."""
        if best is None:
            yield from self._repair_a_window(noise, box)
            return
        problem, windows, random = self._problem, self._restricted_windows, self._random
        window = windows.draw(problem.integer, self._seeds(best))
        cover = self._local.restrictions.cover(box, narrow=random.random() < 0.8)
        near = fixed_at(box, best, problem.integer & ~window)
        # A factor whose products are all zero, such as the content of an idle unit, can be free.
        products, in_use = problem.products, np.zeros(problem.width, dtype=bool)
        in_use[products.factors[np.abs(best[products.factors[:, ::-1]]) > 1e-7]] = True
        held = np.flatnonzero(cover & ~problem.integer & (in_use | (random.random() < 0.5)))
        radius = random.choice(_RADII) / 2 * (box.upper - box.lower).clip(max=1e4)[held]
        middle = np.clip(best, box.lower, box.upper)[held]
        near.intersect(held, middle - radius, middle + radius)
        result = self._solve_within(near, best, problem.costs, NO_ROWS)
        yield from result.points
        windows.adapt(result.is_finished)

    def _repair_a_window(self, noise: float, box: Box) -> Iterator[Floats]:
        """Choose the integers near the violated terms anew, so that their tangents are met."""
        if self._anchor is None:
            yield from self._dive(noise, box, None)
            return
        integer, slp = self._problem.integer, self._local.successive_lps
        window = self._restricted_windows.draw(integer, self._seeds(self._anchor))
        yield from self._step_from(
            self._anchor, fixed_at(box, self._anchor.round(), integer & ~window)
        )
        self._anchor = slp.last_point

    def _seeds(self, point: Floats) -> Bools:
        """Mark the violated terms, or if there are none the integers that are in use."""
        seeds = np.zeros(len(point), dtype=bool)
        seeds[self._terms.w] = self._terms.errors(point) > _VIOLATED
        return seeds if seeds.any() else self._problem.integer & (point != 0)

    def _solve_within(
        self,
        box: Box,
        best: Floats | None,
        costs: tuple[Ints, Floats],
        extra: Rows,
        patience: int = 1,
        refinement: Refinement | None = None,
        whole: Ints | None = None,
    ) -> MilpResult:
        """The MILP relaxation, without cuts, of the box's points that clearly beat `best`.

        If `whole` is given, the other integers count as continuous.
        """
        problem = self._problem
        if problem.objective and best is not None:
            value = problem.value(best)
            limit = value - _WORTH_A_WINDOW * max(abs(value), 1e-2)
            problem = replace(problem, cutoff_margin=0.0).with_cutoff(limit)
        self._budget.work.ticks += tuning.TICKS_OF_A_PROPAGATION
        try:
            propagate(problem, box, self._budget.deadline)
        except Infeasible:
            return MilpResult([], np.inf, True)
        rows = Rows.stack([problem.rows, estimators(problem, box), extra])
        box = with_stand_in_bounds(box, np.zeros(problem.width))
        encoding = (refinement or Refinement()).encode(problem, Program(rows, box.lower, box.upper))
        limits = MilpLimits(*tuning.MILP_OF_A_SEARCH, patience=patience)
        integer = encoding.integer if whole is None else whole
        result = solve_milp(encoding.program, costs, integer, self._budget, limits)
        points = [point[: problem.width] for point in result.points]
        if refinement and points:
            refinement.cut_off(problem, encoding, points[0])
        return replace(result, points=points)


def _other_than(point: Floats, window: Bools, box: Box) -> Rows:
    """The row that at least one integer in the window differs from the point, if all are binary."""
    columns = np.flatnonzero(window & (box.lower < box.upper))
    if not len(columns) or (box.upper - box.lower)[columns].max() > 1:
        return NO_ROWS
    values = point[columns].round()
    signs = np.where(values > box.lower[columns], -1.0, 1.0)
    return Rows.at_least(columns[None], signs[None], np.array([1 + signs @ values]))
