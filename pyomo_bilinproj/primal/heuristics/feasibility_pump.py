"""A feasibility pump: reach any feasible point first, and only then mind the objective.

On a tight schedule or a flowsheet with switches, the objective pushes every MILP to integers that
admit no point, and every local solve away from the rows. So the pump alternates two steps that
ignore it (after Bonami, Cornuejols, Lodi and Margot, 2009). Successive LPs minimise the violation
for the present integers, and a MILP on the tangents at their end chooses other integers. From the
first feasible point on, the same two steps follow the objective. Unlike a search of the incumbent's
neighbourhood, that walk goes on from each new point even if it is worse.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from ...gaps import is_progress
from ...lifted.rows import NO_ROWS, Rows
from ...lp.milp import MilpLimits
from ...numerics import Floats
from ..sub_milps import no_good, solve_relaxation, step_on_tangents
from ..successive_lps import CAREFUL_STEP, SuccessiveLps
from .heuristic import Heuristic

# The MILP relaxation that gives the start is stopped at its first solution.
_TO_THE_FIRST_SOLUTION = MilpLimits(1, 1.0, node_factor=200)
# The pump gives up after the first many steps, and the descent after the second many without gain.
_PUMP_STEPS, _DESCENT_STEPS = 10, 4
# A step of the descent must gain this share of the objective.
_LEAST_GAIN = 1e-3
# A bound counts as zero if it is within this share of the incumbent's value.
_ZERO = 1e-6
# The pump's share under such a bound. It is fixed, so that it cannot starve the other heuristics.
_SHARE_AGAINST_PENALTIES = 12.0
# The radius and the penalty of the successive LPs while pumping, and the radius of each MILP.
_LP_STEP, _MILP_RADIUS = (0.3, 10.0), 0.3


class FeasibilityPump(Heuristic):
    """Each call starts anew, from a solution of the MILP relaxation under a noisy objective."""

    name, needs_the_root = "feasibility pump", False
    # The rows that forbid each choice of the integers that this call has tried.
    _tried = NO_ROWS

    @property
    def share(self) -> float:
        space = self.space
        if space.judge.is_local_solver_users or not len(space.problem.arguments):
            return 0.0
        if space.best and self._could_be_all_penalty:
            return _SHARE_AGAINST_PENALTIES * self.has_integers
        if space.best:
            # It goes on only where it has been of use, as its points are seldom the best.
            return self.share_for_a_first_point * bool(space.gains) * (not space.is_large)
        # The heuristics that follow the objective give better first points. So the pump's share
        # starts at nothing, and grows with each call of the search that has found no point.
        return float(self.has_integers * space.commons.methods.calls)

    @property
    def _could_be_all_penalty(self) -> bool:
        """Whether the bound is zero, so that the incumbent's whole cost may be avoidable.

        That is typical of penalties on soft limits. A plan without any is then as hard to find as
        a first point under hard limits.
        """
        return abs(self.space.commons.incumbents.bound) <= _ZERO * self.space.value

    @cached_property
    def _without_objective(self) -> SuccessiveLps:
        return SuccessiveLps(replace(self.space.problem, objective=None), self.space.budget)

    def run(self, given: Floats | None) -> None:
        space = self.space
        self._tried = NO_ROWS
        # With less noise than objective, the MILP is slow and its solution is hard to repair.
        costs = space.starts.costs(1.0)
        starts = solve_relaxation(space, space.box.copy(), costs, limits=_TO_THE_FIRST_SOLUTION)
        if starts.points and (point := self._pump(starts.points[0])) is not None:
            self._descend(point)

    def _pump(self, start: Floats) -> Floats | None:
        """The first local optimum on the way from the start, if there is one."""
        for _ in range(_PUMP_STEPS):
            end, is_feasible = self._solve_locally(start)
            if is_feasible:
                return end
            if (moved := self._other_integers(self._without_objective, end)) is None:
                break
            start = moved
        return None

    def _descend(self, point: Floats) -> None:
        """Walk on to other integers, also through worse points, while that leads to better ones."""
        space, failures = self.space, 0
        least = space.problem.value(point)
        while failures < _DESCENT_STEPS and not space.budget.out_of_time:
            if (start := self._other_integers(space.local.successive_lps, point)) is None:
                return
            point, is_feasible = self._solve_locally(start)
            failures += 1
            if is_feasible and is_progress(value := space.problem.value(point), least, _LEAST_GAIN):
                least = value
                failures = 0

    def _solve_locally(self, start: Floats) -> tuple[Floats, bool]:
        """A local optimum for these integers and True, or else a point of least violation."""
        space, box = self.space, self.space.with_integers_of(start)
        self._tried = Rows.stack([self._tried, no_good(start, space.problem.integer, space.box)])
        end, is_feasible = self._without_objective.solve(start, box, *_LP_STEP)
        if not is_feasible:
            return end, False
        optimum, has_converged = space.local.successive_lps.solve(end, box, *CAREFUL_STEP)
        space.offer([optimum] * has_converged + [end])
        return optimum if has_converged else end, True

    def _other_integers(self, solver: SuccessiveLps, point: Floats) -> Floats | None:
        space = self.space
        return step_on_tangents(space, solver, point, space.box, _MILP_RADIUS, self._tried)
