"""Rounds of the MILP relaxation, each refined where the last one's solution violated a term.

1. The MILP is the root's relaxation, with its box, cuts and integers. An integer factor with up to
   1,024 values is expanded in binary, which makes its products exact.
2. HiGHS starts from the incumbent, and its solutions go to the search.
3. If the optimum violates some terms, functions get tangents, and a few variables get a breakpoint
   for piecewise estimators. On each piece, the other factor of a product has only the range that
   the term's polygon leaves it.

An LP for whose optimum or infeasibility there is no certificate comes here too. HiGHS's bound has
no certificate, so it counts only under these conditions:

- Big Ms are shrunk, and the integrality tolerance is lowered to match what remains, down to 1e-9.
  If an integer within that tolerance can still move a row by 1e-5, the MILP gives only points.
- HiGHS is 1.16.1 or later, which mends faults that gave wrong optima.
- A bound that would settle the model counts only as far as a second run reaches it too. That run
  has no presolve and another seed, and if the first found no point, its constraints are widened by
  1e-6.
- HiGHS finds a solution as good as the incumbent, and no feasible point contradicts it.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np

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
from .encoding import Encoding
from .refinement import Refinement

# HiGHS closes this share of the user's gap, which leaves room for its tolerances.
_SHARE_OF_THE_GAP = 0.5
# A relaxation that is to be refined is solved only to this share of the open gap, or the second.
_SHARE_OF_THE_OPEN_GAP, _LOOSEST_GAP = 0.05, 5e-3
# A round ends after so many nodes, so that the next can use a better root and incumbent. Each has
# so many times the nodes of the last, which keeps the lost work small.
_FIRST_NODES, _NODE_GROWTH = 1000, 8


class MilpStage:
    """Lets HiGHS branch on the integers of the root's relaxation.

    A round that ends at its limit is repeated with more nodes. After one that ends at an optimum
    that violates some terms, their functions get tangents and their arguments get breakpoints, so
    the optimum is cut off in time. The MILP gets no cutoff of its own, only the incumbent as a
    start: a bound that closes the gap then comes from a solver that accepts that point.

    `bound` is HiGHS's word, and is inf if it finds no point at all. It is never mixed with a
    certified bound, and it settles nothing until a second path has reached it too.
    """

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.budget = budget
        self.bound = -math.inf
        self.is_confirmed = False
        # What the user should know of the claims, and the highest bound that any run has claimed.
        self.doubt = doubt_of_milp_bounds() if problem.integer.any() else None
        self._claimed, self._is_refuted = -math.inf, False
        # Whether another round could tell anything new, and whether the MILP is the model itself.
        self.is_open, self.is_exact, self.rounds = True, False, 0
        self._nodes = _FIRST_NODES
        self._may_be_loose = True
        self._refinement = Refinement()
        self._solutions: list[Floats] = []
        # The MILP that `bound` came from.
        self._proof: tuple[Problem, Encoding] | None = None
        self.aim(None, math.inf, math.inf, 0.0)

    def aim(self, incumbent: Floats | None, value: float, target: float, rel_gap: float) -> None:
        """Take the incumbent and the bound that would prove it. A round may be under way."""
        self._incumbent, self._value, self._target = incumbent, value, target
        self._tight_gap = _SHARE_OF_THE_GAP * rel_gap
        self._check(value)

    def take_solutions(self) -> list[Floats]:
        """The solutions that were found since the last call, the best last."""
        solutions = self._solutions
        self._solutions = []
        return solutions

    def round(
        self, problem: Problem, program: Program, cutoff: float, polygons: Polygons | None
    ) -> None:
        """Solve one MILP.

        `program` and `polygons` hold the points of `problem` that meet `cutoff`. No round's cutoff
        is worse than that of the round before.
        """
        encoding = self._refinement.encode(problem, program, polygons)
        columns = np.concatenate([problem.products.w, *(curves.w for curves in problem.curves)])
        self.is_exact = is_exact = bool((encoding.is_exact | problem.is_new)[columns].all())
        self.rounds += 1
        value = self._value
        gap = self._tight_gap
        if self._may_be_loose and not is_exact and math.isfinite(value - self.bound):
            open_gap = (value - self.bound) / (abs(value) or 1.0)
            gap = max(gap, min(_SHARE_OF_THE_OPEN_GAP * open_gap, _LOOSEST_GAP))
        earlier = self.bound, self.is_confirmed, self._proof

        def take_the_bound(result: MilpResult) -> bool:
            bound = min(result.bound, cutoff)
            # A solver that cannot even see the incumbent finds nothing for the wrong reason.
            is_sound = not (is_clearly_less(value, result.value) or self._is_refuted)
            if is_sound and bound > earlier[0] and (problem.objective or bound == math.inf):
                self.bound = bound
                self.is_confirmed = False
                self._proof = (problem, encoding)
                self._claimed = max(self._claimed, bound)
                self._check(self._value)
            elif not self._is_refuted:
                self.bound, self.is_confirmed, self._proof = earlier
            return self.bound >= self._target or self._is_refuted

        limits = MilpLimits(
            self._nodes * (_NODE_GROWTH if is_exact else 1), gap, True, has_sub_milps=is_exact
        )
        result = self._solve(problem, encoding, limits, take_the_bound)
        if self.budget.out_of_time:
            return
        if not problem.integer.any():
            self.is_open = False
        elif not result.is_finished:
            self._nodes *= _NODE_GROWTH
        elif not (result.points and self._refinement.cut_off(problem, encoding, result.points[0])):
            # There is nothing to refine, so only a tighter gap can tell more.
            self.is_open &= bool(result.points) and gap > self._tight_gap
            self._may_be_loose = False

    def try_again(self) -> None:
        """Solve the MILP of the bound again along another path.

        The run has no presolve and another seed. If the first run found no solution, it gets the
        constraints widened by the solvers' tolerance. Only the lesser of the two runs' bounds is
        kept, so a run that fails or stops at a limit confirms no more than it has proved itself.
        """
        assert self._proof
        problem, encoding = self._proof
        if self.bound == math.inf and (program := _loosened(problem, self.budget.deadline)):
            encoding = Encoding(problem, program)

        def is_decided(result: MilpResult) -> bool:
            self._check(result.value)
            return result.bound >= self._target or self._is_refuted

        limits = MilpLimits(sys.maxsize, self._tight_gap, True, is_second_try=True)
        result = self._solve(problem, encoding, limits, is_decided)
        if not is_decided(result):
            self.doubt = f"{self._claim}, but a second run with other settings did not confirm that"
            self.is_open &= self.budget.out_of_time
        is_usable = problem.objective or result.bound == math.inf
        self.bound = min(self.bound, result.bound) if is_usable else -math.inf
        self.is_confirmed = True

    @property
    def _claim(self) -> str:
        what = "no feasible point" if self._claimed == math.inf else "no better point"
        return f"HiGHS claimed that the model has {what}"

    def _check(self, value: float) -> None:
        """Withdraw the bound for good if a solution of this value contradicts any claim."""
        if is_clearly_less(value, self._claimed) and not self._is_refuted:
            self.doubt = (
                f"{self._claim}, but a known point disproves that, so its bounds are not used"
            )
            self.bound, self.is_open, self._is_refuted = -math.inf, False, True

    def _solve(
        self,
        problem: Problem,
        encoding: Encoding,
        limits: MilpLimits,
        is_enough: Callable[[MilpResult], bool],
    ) -> MilpResult:
        constant = problem.value(np.zeros(problem.width))
        known = 0
        start = None if self._incumbent is None else encoding.integers_at(self._incumbent)

        def hear(result: MilpResult) -> bool:
            nonlocal known
            new = result.points[: len(result.points) - known]
            known = len(result.points)
            self._solutions += reversed(new)
            return is_enough(result)

        arguments = problem.costs, encoding.integer, self.budget, limits, start, constant
        hear(result := solve_milp(encoding.program, *arguments, hear))
        return replace(result, points=[point[: problem.width] for point in result.points])


def _loosened(problem: Problem, deadline: Deadline) -> Program | None:
    """The plain relaxation of the widened constraints; None if intervals prove it empty."""
    problem, box = problem.loosened(FEASIBILITY_TOLERANCE), Box(problem.lower, problem.upper)
    try:
        propagate(problem, box, deadline)
    except Infeasible:
        return None
    return Program(Rows.stack([problem.rows, estimators(problem, box)]), box.lower, box.upper)
