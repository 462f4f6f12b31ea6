"""Rounds of the MILP relaxation, each refined where the last one's solution violated a term."""

from __future__ import annotations

import math

import numpy as np

from .. import tuning
from ..gaps import is_clearly_less
from ..lifted.budget import Budget
from ..lifted.deadline import Deadline
from ..lifted.milp import MilpLimits, solve_milp
from ..lifted.polygons import Polygons
from ..lifted.problem import Problem
from ..lifted.safe_bound import Program
from ..numerics import Floats
from ..tightening.task import Task
from .refinement import Refinement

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
        self._tight_gap, self._may_be_loose = _SHARE_OF_THE_GAP * task.rel_gap, True
        self._refinement = Refinement()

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
        polygons: Polygons | None = None,
        certified: float = -math.inf,
    ) -> list[Floats]:
        """Solve one MILP, and return its solutions, the best first.

        `program` and `polygons` hold the points of `problem` that meet `cutoff`. No round's cutoff
        is worse than that of the round before.
        """
        encoding = self._refinement.encode(problem, program, polygons)
        columns = np.concatenate([problem.products.w, *(curves.w for curves in problem.curves)])
        self.is_exact = bool((encoding.is_exact | problem.is_new)[columns].all())
        value = math.inf if incumbent is None else problem.value(incumbent)
        share = tuning.SHARE_FOR_AN_EXACT_MILP if self.is_exact else tuning.SHARE_FOR_A_MILP
        self.budget.deadline = deadline.within(share * deadline.seconds_left)
        limits = self._limits(value)._replace(rival=certified if self.is_exact else -math.inf)
        result = solve_milp(
            encoding.program,
            problem.costs,
            encoding.integer,
            self.budget,
            limits,
            None if incumbent is None else encoding.integers_at(incumbent),
            problem.value(np.zeros(problem.width)),
        )
        points = [point[: problem.width] for point in result.points]
        # A solver that cannot even see the incumbent finds nothing for the wrong reason.
        sees_it = incumbent is None or (
            points and not is_clearly_less(value, problem.value(points[0]))
        )
        if problem.objective and sees_it:
            self.bound = max(self.bound, min(result.bound, cutoff))
        self.check(value)
        if not result.is_finished:
            # HiGHS starts anew in each round, and the next one would have less time.
            self.is_open &= not self.budget.out_of_time
            self._nodes = min(tuning.MILP_NODE_GROWTH * self._nodes, tuning.MOST_MILP_NODES)
        elif not points or not self._refinement.cut_off(problem, encoding, points[0]):
            # There is nothing to refine, so only a tighter gap can tell more.
            self.is_open &= bool(points) and limits.rel_gap > self._tight_gap
            self._may_be_loose = False
        return points

    def _limits(self, value: float) -> MilpLimits:
        gap = self._tight_gap
        if self._may_be_loose and not self.is_exact and math.isfinite(value - self.bound):
            open_gap = (value - self.bound) / (abs(value) or 1.0)
            gap = max(gap, min(_SHARE_OF_THE_OPEN_GAP * open_gap, _LOOSEST_GAP))
        nodes = self._nodes * (tuning.MILP_NODE_GROWTH if self.is_exact else 1)
        return MilpLimits(nodes, gap, True, self._task.target(value))
