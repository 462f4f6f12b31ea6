"""Successive LPs on the model's own rows, as the planning tools of refineries do them."""

from __future__ import annotations

import numpy as np

from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..lp.milp import SHORT_RUN, solve_milp
from ..lp.safe_bound import Program
from ..lp.solver import LpStatus, Solver
from ..numerics import Floats, ranges, sum_by
from ..runtime.budget import Budget
from .penalty_steps import MILP_PENALTY, Pace, PenaltySteps

# A point is done when each row holds to this share of its size.
_RESIDUAL = 1e-8
# From inside: the vertices for a centre, the steps, their first radius and its decay.
_VERTICES, _INNER_STEPS, _INNER_RADIUS, _INNER_DECAY = 20, 70, 0.3, 0.92


class RowSlp(PenaltySteps):
    """Penalty SLP in the model's own variables, in which each nonlinear row is made elastic.

    `SuccessiveLps` makes each term elastic instead. Here the errors of a row's terms may cancel,
    and no term needs a column, a bound or a scale, which suits the long balances of a plant.
    """

    pace = Pace(free_steps=40, most_steps=200, penalty_growth=2.0, stalls=9, standstill=1e-5)

    def __init__(self, problem: Problem, budget: Budget) -> None:
        super().__init__(problem, budget)
        terms, width = self._terms, problem.width
        # An inner term keeps its column, as others depend on it. An outer one is substituted.
        self._is_inner = np.isin(terms.w, problem.arguments) | (terms.w != terms.own)
        self._outer = terms.w[~self._is_inner]
        self._rows = rows = self._own_rows()
        self._count = len(rows) - bool(problem.objective)

        # The pattern of the tangents: each entry of a term gives one for each of its slopes.
        is_term = rows.column >= width
        term = rows.column[is_term] - width
        counts = np.bincount(terms.term, minlength=len(terms))
        firsts = np.cumsum(counts) - counts
        self._slopes = np.argsort(terms.term, kind="stable")[ranges(firsts[term], counts[term])]
        self._linear = np.flatnonzero(~is_term)
        self._curved = np.repeat(np.flatnonzero(is_term), counts[term])
        soft = np.unique(rows.row[is_term & (rows.row < self._count)])
        self._soft = len(soft)
        self._width = width + 2 * len(soft)
        row = np.concatenate([rows.row[self._linear], rows.row[self._curved], soft, soft])
        own = rows.column[self._linear], terms.column[self._slopes]
        column = np.concatenate([*own, np.arange(width, self._width)])
        keys, self._slot = np.unique(row * self._width + column, return_inverse=True)
        self._row, self._column = np.divmod(keys, self._width)

    def solve(self, start: Floats, box: Box, radius: float, penalty: float) -> tuple[Floats, bool]:
        """The last point, and whether it is a local optimum. Integers count as continuous.

        `radius` is a share of each argument's size at the start, or of its range if that is less.
        """
        point = np.clip(start, box.lower, box.upper)
        width = np.minimum(np.maximum(1, np.abs(point)), box.upper - box.lower)
        penalties = np.full(self._soft, penalty)
        return self._descend(point, box, width[self._problem.arguments], radius, penalties, np.inf)

    def from_inside(self, start: Floats, box: Box, penalty: float) -> Floats:
        """Approach a local optimum from a point at which all flows are positive.

        Where no flow passes, a quality is arbitrary, and so the tangents cannot tell what a flow
        would bring. In the first half of the steps, each argument therefore keeps half of its
        distance from its lower bound, as in a barrier method. All radii shrink together.
        """
        arguments = self._problem.arguments
        point = self._completed(start.clip(box.lower, box.upper))
        width = (box.upper - box.lower)[arguments]
        radii = _INNER_RADIUS * np.where(np.isinf(width), 1 + np.abs(point[arguments]), width)
        held = arguments[np.isfinite(box.lower[arguments])]
        for number in range(_INNER_STEPS):
            inner = box.copy()
            if 2 * number < _INNER_STEPS:
                inner.lower[held] = (point[held] + box.lower[held]) / 2
            if (
                self._warm_step(point, inner, radii, np.full(self._soft, penalty))
                is not LpStatus.OPTIMAL
            ):
                break
            point = self._moved(box)
            radii = _INNER_DECAY * radii
        return point

    def centre(self, box: Box, random: np.random.Generator) -> Floats | None:
        """A point well inside the linear rows: the mean of random vertices."""
        problem = self._problem
        solver = Solver(self._solver.budget)
        rows = problem.rows
        pushed = problem.arguments[box.is_bounded(problem.arguments)]
        is_linear = rows.total(np.isin(rows.column, self._terms.w).astype(float)) == 0
        solver.load(Program(rows.take(np.flatnonzero(is_linear)), box.lower, box.upper))
        width = (box.upper - box.lower)[pushed].clip(1e-6)
        vertices = []
        for _ in range(_VERTICES):
            costs = random.normal(size=len(pushed)) / width
            if solver.minimize(pushed, costs, primal=False) is LpStatus.OPTIMAL:
                vertices.append(solver.point())
        return np.mean(vertices, axis=0) if vertices else None

    def rounded(self, point: Floats, box: Box, radius: float) -> Floats | None:
        """One step as a MILP, which ends on whole integers."""
        problem, arguments = self._problem, self._problem.arguments
        radii = np.where(problem.integer, np.inf, radius * np.maximum(1, np.abs(point)))[arguments]
        program, costs = self._linearised(point, box, radii, np.full(self._soft, MILP_PENALTY))
        integer = np.flatnonzero(problem.integer)
        objective = np.arange(self._width), costs
        found = solve_milp(program, objective, integer, self._solver.budget, SHORT_RUN).points
        return self._completed(found[0][: len(point)]) if found else None

    def _step(self, point: Floats, box: Box, radii: Floats, penalties: Floats) -> LpStatus:
        program, costs = self._linearised(point, box, radii, penalties)
        self._solver.load(program, self._basis, np.ones(self._width))
        return self._solver.minimize(np.arange(self._width), costs, primal=False)

    def _moved(self, box: Box) -> Floats:
        return self._completed(super()._moved(box))

    def _own_rows(self) -> Rows:
        """The rows, the outer terms' bounds, the inner terms' definitions, and the objective.

        In them, column `width + t` stands for the value of term t.
        """
        problem = self._problem
        outer = self._outer
        inner = self._terms.w[self._is_inner]
        width = problem.width
        zeros = np.zeros(len(inner))
        bounded = outer[np.isfinite(problem.lower[outer]) | np.isfinite(problem.upper[outer])]
        ones = np.ones(len(bounded) + len(inner))
        sides = (np.append(bounds[bounded], zeros) for bounds in (problem.lower, problem.upper))
        more = Rows(ones.astype(np.int64), np.append(bounded, inner), ones, ones, *sides)
        definitions = len(bounded) + np.arange(len(inner))
        more = more.with_entries(definitions, width + np.flatnonzero(self._is_inner), zeros - 1)
        rows = Rows.stack([problem.rows, more, *filter(None, [problem.objective])])
        place = np.arange(width + len(self._terms))
        place[outer] = width + np.flatnonzero(~self._is_inner)
        return Rows(rows.length, place[rows.column], rows.value, rows.size, rows.lower, rows.upper)

    def _completed(self, point: Floats) -> Floats:
        point[self._outer] = self._terms.values(point)[~self._is_inner]
        return point

    def _holds(self, point: Floats) -> bool:
        rows = self._rows
        x = np.append(point, self._terms.values(point))
        excess = rows.excess(x) / np.maximum(1, 1e-2 * rows.term_sizes(x))
        return bool((excess[: self._count] <= _RESIDUAL).all())

    def _linearised(
        self, point: Floats, box: Box, radii: Floats, penalties: Floats
    ) -> tuple[Program, Floats]:
        """The LP of one step, and its costs."""
        problem, rows, terms, count = self._problem, self._rows, self._terms, self._count
        slopes = np.nan_to_num(terms.slopes(point)).clip(-1e9, 1e9)
        linear_parts = sum_by(terms.term, slopes * point[terms.column], len(terms))
        constants = np.nan_to_num(terms.values(point), posinf=0.0, neginf=0.0) - linear_parts
        shift = rows.activity(np.append(np.zeros(problem.width), constants))[:count]
        parts = rows.value[self._linear], rows.value[self._curved] * slopes[self._slopes]
        elastic = np.repeat([1.0, -1.0], self._soft)
        value = sum_by(self._slot, np.concatenate([*parts, elastic]), len(self._row))
        is_row = self._row < count
        costs = sum_by(self._column[~is_row], value[~is_row], self._width)
        costs /= np.abs(costs).max() or 1.0
        costs[problem.width :] = np.tile(penalties, 2)
        sides = rows.lower[:count] - shift, rows.upper[:count] - shift
        length = np.bincount(self._row[is_row], minlength=count)
        value = value[is_row]
        tangents = Rows(length, self._column[is_row], value, np.abs(value), *sides)
        lower = np.append(box.lower, np.zeros(len(elastic)))
        upper = np.append(box.upper, np.full(len(elastic), np.inf))
        lower[self._outer] = upper[self._outer] = 0.0
        arguments = problem.arguments
        lower[arguments] = np.maximum(lower[arguments], point[arguments] - radii)
        upper[arguments] = np.minimum(upper[arguments], point[arguments] + radii)
        return Program(tangents, lower, upper), costs
