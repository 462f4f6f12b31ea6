"""Phase one: while there is no point, minimise the violation.

Each call frees a window of integers around the worst violation at the anchor, chooses them anew by
a MILP on the tangents, and solves locally for that choice. On a tight schedule the objective pushes
every such MILP to integers that admit no point, so after a while it is dropped.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...lp.milp import ROUGH_RUN
from ...numerics import Floats
from ..local import LocalSolvers
from ..local_solver import Nearness, Request
from ..methods import Method
from ..neighbourhoods import fixed_at
from ..sub_milps import follow_tangents, held_factors, no_good
from .heuristic import Heuristic

# A point that ignores the objective is poor, and would mislead the other heuristics. So the
# objective counts until so many calls of all of them have failed.
_CALLS_IN_VAIN = 20
# From this total violation on, the other local solvers may finish the work.
_NEARLY_FEASIBLE = 1e-2


class PhaseOne(Heuristic):
    """A call counts as a success if the anchor moves."""

    name, needs_the_root = "phase one", False

    @property
    def share(self) -> float:
        space = self.space
        is_due = space.best is None and space.commons.anchor.point is not None
        suits = self.has_integers and space.commons.methods.can_use_the_interior
        return 4.0 * (is_due and suits and not space.judge.is_local_solver_users)

    @property
    def successes(self) -> int:
        return self.space.commons.anchor.moves

    @cached_property
    def _without_objective(self) -> LocalSolvers:
        space = self.space
        problem = replace(space.problem, objective=None)
        return LocalSolvers(problem, space.budget, space.random, space.commons.methods)

    def run(self, given: Floats | None) -> None:
        space, problem, local = self.space, self.space.problem, self._without_objective
        centre = space.commons.anchor.point
        assert centre is not None
        window = self.windows.of_integers(centre)
        near = fixed_at(space.box, centre.round(), problem.integer & ~window)
        other_choice = no_good(centre, window, near)
        if space.commons.methods.calls < _CALLS_IN_VAIN:
            follow_tangents(space, centre, near, other_choice)
            return
        radii = np.ones(problem.width)
        radii[held_factors(space)] = space.random.choice([0.1, 0.4, 1.0])
        arguments = radii[problem.arguments], other_choice, ROUGH_RUN
        if (start := local.successive_lps.step_with_integers(centre, near, *arguments)) is None:
            # No other choice in the window satisfies the linear rows.
            self.windows.adapt(was_solved=True)
        elif local.propagated(box := space.with_integers_of(start)) is not None:
            request = Request(start, box, Nearness.FAR, space.budget, space.offer)
            result = local.solve(Method.INTERIOR_POINT, request)
            if space.commons.anchor.offer(result.end) < _NEARLY_FEASIBLE or result.has_converged:
                space.solve_locally(result.end, Nearness.NEAR)
