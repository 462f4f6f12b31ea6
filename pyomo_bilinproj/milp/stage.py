"""Rounds of the MILP relaxation, each refined where the last one's solution violated a term."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from .. import tuning
from ..gaps import is_clearly_less
from ..lifted.estimators import estimators
from ..lifted.intervals import Box, propagate
from ..lifted.polygons import Polygons
from ..lifted.problem import FEASIBILITY_TOLERANCE, Infeasible, Problem
from ..lifted.rows import Rows
from ..lp.highs import doubt_of_milp_bounds
from ..lp.milp import MilpLimits, MilpResult, solve_milp
from ..lp.safe_bound import Program
from ..numerics import Floats
from ..runtime.budget import Budget
from ..runtime.deadline import Deadline
from ..runtime.task import Task
from .encoding import Encoding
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

    `bound` is HiGHS's word, and is inf if it finds no point at all. It is never mixed with a
    certified bound, and it settles nothing until a second path has reached it too.
    """

    def __init__(self, problem: Problem, task: Task) -> None:
        self._task, self.budget = task, Budget(task.deadline)
        self.bound, self.is_confirmed = -math.inf, False
        # The highest bound that any run has claimed, and what the user should know of the claims.
        self._claimed, self.doubt = (
            -math.inf,
            doubt_of_milp_bounds() if problem.integer.any() else None,
        )
        # Whether another round could tell anything new, and whether the MILP was the model itself.
        self.is_open, self.is_exact = problem.integer.any() or not len(problem.arguments), False
        self.rounds = 0
        self._nodes = tuning.FIRST_MILP_NODES
        self._tight_gap, self._may_be_loose = _SHARE_OF_THE_GAP * task.rel_gap, True
        self._refinement, self._too_few_seconds = Refinement(), math.inf
        # The MILP that `bound` came from, and the nodes that it took.
        self._proof: tuple[Problem, Encoding, int] | None = None

    def serve(self, task: Task) -> None:
        """Go on for a later call. A round that ran out of time is repeated if it gets far more."""
        self._task, self._tight_gap = task, _SHARE_OF_THE_GAP * task.rel_gap
        if task.deadline.seconds_left > 2 * self._too_few_seconds:
            self.is_open, self._too_few_seconds = True, math.inf

    def check(self, value: float) -> None:
        """Withdraw the bound for good if a point of this value contradicts it."""
        if is_clearly_less(value, self._claimed) and self.bound > -math.inf:
            self.bound, self.is_open, self._too_few_seconds = -math.inf, False, math.inf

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
        self.rounds += 1
        columns = np.concatenate([problem.products.w, *(curves.w for curves in problem.curves)])
        self.is_exact = bool((encoding.is_exact | problem.is_new)[columns].all())
        value = math.inf if incumbent is None else problem.value(incumbent)
        share = tuning.SHARE_FOR_AN_EXACT_MILP if self.is_exact else tuning.SHARE_FOR_A_STEP
        self.budget.deadline = deadline.within(share * deadline.seconds_left)
        limits = self._limits(value)._replace(rival=certified if self.is_exact else -math.inf)
        start = None if incumbent is None else encoding.integers_at(incumbent)
        started, result = time.monotonic(), self._solve(problem, encoding, limits, start)
        points = result.points
        # A solver that cannot even see the incumbent finds nothing for the wrong reason.
        sees_it = incumbent is None or (
            points and not is_clearly_less(value, problem.value(points[0]))
        )
        bound = min(result.bound, cutoff)
        if sees_it and bound > self.bound and (problem.objective or bound == math.inf):
            self.bound, self.is_confirmed = bound, False
            self._claimed, self._proof = (
                max(self._claimed, bound),
                (problem, encoding, result.nodes),
            )
        self.check(value)
        if not problem.integer.any():
            self.is_open = False
        elif not result.is_finished:
            # HiGHS starts anew in each round, and the next one would have less time.
            if self.is_open and self.budget.out_of_time:
                self.is_open, self._too_few_seconds = False, (time.monotonic() - started) / share
            self._nodes = min(tuning.MILP_NODE_GROWTH * self._nodes, tuning.MOST_MILP_NODES)
        elif not points or not self._refinement.cut_off(problem, encoding, points[0]):
            # There is nothing to refine, so only a tighter gap can tell more.
            self.is_open &= bool(points) and limits.rel_gap > self._tight_gap
            self._may_be_loose = False
        return points

    def try_again(self, incumbent: Floats | None, deadline: Deadline) -> list[Floats]:
        """Solve the MILP of the bound again along another path, and return its solutions.

        The run has no presolve and another seed. If the first run found no solution, it gets the
        constraints widened by the solvers' tolerance. Only the lesser of the two runs' bounds is
        kept, so a run that fails or stops at a limit confirms no more than it has proved itself.
        """
        assert self._proof
        problem, encoding, nodes = self._proof
        if self.bound == math.inf and (program := _loosened(problem, deadline)):
            encoding = Encoding(problem, program)
        self.budget.deadline = deadline.within(
            tuning.SHARE_FOR_AN_EXACT_MILP * deadline.seconds_left
        )
        target = self._task.target(None if incumbent is None else problem.value(incumbent))
        nodes = tuning.MILP_NODE_GROWTH * max(nodes, tuning.FIRST_MILP_NODES)
        limits = MilpLimits(nodes, self._tight_gap, True, target, is_second_try=True)
        start = None if incumbent is None else encoding.integers_at(incumbent)
        result = self._solve(problem, encoding, limits, start)
        if result.bound < target:
            claim = "has no feasible point" if self.bound == math.inf else "is solved"
            self.doubt = (
                f"HiGHS claimed that the model {claim}, but a second run along another path did "
                "not confirm that, so the claim was not used"
            )
        is_usable = problem.objective or result.bound == math.inf
        self.bound = min(self.bound, result.bound) if is_usable else -math.inf
        self.is_confirmed = True
        self.is_open &= self._claimed < math.inf
        self.check(problem.value(result.points[0]) if result.points else math.inf)
        return result.points

    def _solve(
        self, problem: Problem, encoding: Encoding, limits: MilpLimits, start: Floats | None
    ) -> MilpResult:
        constant, program = problem.value(np.zeros(problem.width)), encoding.program
        result = solve_milp(
            program, problem.costs, encoding.integer, self.budget, limits, start, constant
        )
        return replace(result, points=[point[: problem.width] for point in result.points])

    def _limits(self, value: float) -> MilpLimits:
        gap = self._tight_gap
        if self._may_be_loose and not self.is_exact and math.isfinite(value - self.bound):
            open_gap = (value - self.bound) / (abs(value) or 1.0)
            gap = max(gap, min(_SHARE_OF_THE_OPEN_GAP * open_gap, _LOOSEST_GAP))
        nodes = self._nodes * (tuning.MILP_NODE_GROWTH if self.is_exact else 1)
        return MilpLimits(nodes, gap, True, self._task.target(value))


def _loosened(problem: Problem, deadline: Deadline) -> Program | None:
    """The plain relaxation of the widened constraints; None if intervals prove it empty."""
    problem, box = problem.loosened(FEASIBILITY_TOLERANCE), Box(problem.lower, problem.upper)
    try:
        propagate(problem, box, deadline)
    except Infeasible:
        return None
    return Program(Rows.stack([problem.rows, estimators(problem, box)]), box.lower, box.upper)
