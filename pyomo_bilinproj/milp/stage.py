"""Rounds of the MILP relaxation, each refined where the last one's solution violated a term."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .. import tuning
from ..gaps import is_clearly_less
from ..lifted.budget import Budget
from ..lifted.deadline import Deadline
from ..lifted.estimators import separating_lines
from ..lifted.intervals import Box
from ..lifted.milp import MilpLimits, solve_milp
from ..lifted.problem import Problem
from ..lifted.rows import NO_ROWS, Rows
from ..lifted.safe_bound import Program
from ..numerics import Floats, sum_by
from ..tightening.task import Task
from .encoding import Encoding

# A term is violated from this share of max(1, |w|) on, which is above the MILP's tolerance.
_VIOLATED = 1e-5
# A round splits at most so many columns, each with at least this share of the largest violation.
_MOST_SPLITS, _WORTH_A_SPLIT = 8, 0.05
# A breakpoint keeps this share of its piece from either end, so that every piece shrinks.
_LEAST_PIECE = 0.15
# HiGHS closes this share of the user's gap, which leaves room for its tolerances.
_SHARE_OF_THE_GAP = 0.5
# A relaxation that is to be refined is solved only to this share of the open gap, or the second.
_SHARE_OF_THE_OPEN_GAP, _LOOSEST_GAP = 0.05, 5e-3


class MilpStage:
    """Lets HiGHS branch on the integers of the root's relaxation.

    A round that ends at its limit is repeated with more nodes. After one that ends at an optimum
    that violates some terms, their functions get tangents and their arguments get breakpoints, so
    the optimum is cut off in time. The MILP gets no cutoff of its own, only the incumbent as a
    start: a bound that closes the gap then comes from a solver that accepts that point.

    `bound` is HiGHS's word. It is never mixed with a certified bound.
    """

    def __init__(self, task: Task) -> None:
        self._task, self.budget = task, Budget(task.deadline)
        self.bound = -math.inf
        # Whether another round could tell anything new, and whether the MILP was the model itself.
        self.is_open, self.is_exact = True, False
        self._nodes = tuning.FIRST_MILP_NODES
        self._breakpoints: dict[int, list[float]] = {}
        self._tangents = NO_ROWS

    def check(self, value: float) -> None:
        """Withdraw the bound for good if a feasible point of this value contradicts it."""
        if is_clearly_less(value, self.bound):
            self.bound, self.is_open = -math.inf, False

    def round(
        self,
        problem: Problem,
        program: Program,
        cutoff: float,
        incumbent: Floats | None,
        deadline: Deadline,
    ) -> list[Floats]:
        """Solve one MILP, and return its solutions, the best first.

        `program` relaxes the points of `problem` that meet `cutoff`. No round's cutoff is worse
        than that of the round before.
        """
        program = replace(program, rows=Rows.stack([program.rows, self._tangents]))
        encoding = Encoding(problem, program, self._breakpoints)
        columns = np.concatenate([problem.products.w, *(curves.w for curves in problem.curves)])
        self.is_exact = bool((encoding.is_exact | problem.is_new)[columns].all())
        value = math.inf if incumbent is None else problem.value(np.pad(incumbent, (0, problem.width - len(incumbent))))
        share = tuning.SHARE_FOR_AN_EXACT_MILP if self.is_exact else tuning.SHARE_FOR_A_MILP
        self.budget.deadline = deadline.within(share * deadline.seconds_left)
        result = solve_milp(
            encoding.program,
            problem.costs,
            encoding.integer,
            self.budget,
            self._limits(value),
            None if incumbent is None else encoding.integers_at(incumbent),
            problem.value(np.zeros(problem.width)),
        )
        points = [point[: problem.width] for point in result.points]
        if problem.objective and (points or incumbent is None):
            self.bound = max(self.bound, min(result.bound, cutoff))
        self.check(value)
        if not result.is_finished:
            # HiGHS starts anew in each round, and the next one would have less time.
            self.is_open &= not self.budget.out_of_time
            self._nodes = min(tuning.MILP_NODE_GROWTH * self._nodes, tuning.MOST_MILP_NODES)
        elif not points or not self._refine(problem, program, encoding, points[0]):
            self.is_open = False
        return points

    def _limits(self, value: float) -> MilpLimits:
        gap = _SHARE_OF_THE_GAP * self._task.rel_gap
        if not self.is_exact and math.isfinite(value - self.bound):
            open_gap = (value - self.bound) / (abs(value) or 1.0)
            gap = max(gap, min(_SHARE_OF_THE_OPEN_GAP * open_gap, _LOOSEST_GAP))
        nodes = self._nodes * (tuning.MILP_NODE_GROWTH if self.is_exact else 1)
        return MilpLimits(nodes, gap, True, self._task.target(value))

    def _refine(self, problem: Problem, program: Program, encoding: Encoding, x: Floats) -> bool:
        """Add tangents and breakpoints against the solution x. Returns whether there were any."""
        box, products = Box(program.lower, program.upper), problem.products
        size = np.clip(box.upper - box.lower, 1e-9, np.maximum(1, 1e3 * np.abs(x)))
        is_open = ~encoding.is_exact & ~problem.is_new

        def errors(w: np.ndarray, values: Floats) -> Floats:
            error = np.nan_to_num(np.abs(values - x[w]), posinf=0.0) * is_open[w]
            return np.where(error > _VIOLATED * np.maximum(1, np.abs(x[w])), error / size[w], 0.0)

        of_products = errors(products.w, x[products.x] * x[products.y])
        of_products *= encoding.is_moderate[products.factors].all(axis=1)
        of_curves, count = np.zeros(problem.width), len(self._tangents)
        for curves in problem.curves:
            values = curves.function.value(x[curves.x], curves.parameter)
            error = errors(curves.w, values)
            lines = separating_lines(curves, box, x, np.where(x[curves.w] < values, 1.0, -1.0))
            is_cut = lines.lower - lines.activity(x) > 0.5 * np.abs(values - x[curves.w])
            new = lines.take(np.flatnonzero(is_cut & (error > 0)))
            self._tangents = Rows.stack([self._tangents, new])
            of_curves += sum_by(curves.x, error * ~is_cut, problem.width)

        has_split = False
        least = _WORTH_A_SPLIT * max(of_products.max(initial=0), of_curves.max())
        for _ in range(_MOST_SPLITS):
            scores = sum_by(products.factors.ravel(), np.repeat(of_products, 2), problem.width)
            scores = (scores + of_curves) * encoding.is_moderate
            column = int(scores.argmax())
            if scores[column] <= least:
                break
            self._add_breakpoint(column, x[column], box)
            of_products[(products.factors == column).any(axis=1)] = of_curves[column] = 0.0
            has_split = True
        return has_split or len(self._tangents) > count

    def _add_breakpoint(self, column: int, value: float, box: Box) -> None:
        points = self._breakpoints.setdefault(column, [])
        left = max([box.lower[column], *(p for p in points if p <= value)])
        right = min([box.upper[column], *(p for p in points if p > value)])
        margin = _LEAST_PIECE * (right - left)
        if margin > 0:
            points.append(float(np.clip(value, left + margin, right - margin)))
