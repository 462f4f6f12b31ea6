"""The points that need no relaxation: the user's values, and zero or a bound for the rest."""

import numpy as np

from ... import tuning
from ...numerics import Floats
from ..neighbourhoods import fixed_at
from ..sub_milps import solve_relaxation
from ..terms import Terms
from .heuristic import Heuristic


class Trivial(Heuristic):
    """Tries that guess as it is. If it gives all arguments, a MILP completes its integers.

    On a large problem only its integers and a cover are then kept, as in Undercover.
    """

    name, needs_the_root = "trivial", False

    @property
    def advance(self) -> float:
        return tuning.FIRST

    @property
    def share(self) -> float:
        return float(not self.calls)

    def run(self, given: Floats | None) -> None:
        space, problem, local = self.space, self.space.problem, self.space.local
        start = space.judge.start
        box = space.box
        terms = Terms(problem)
        guess = np.clip(np.nan_to_num(start), box.lower, box.upper)
        guess[terms.w] = terms.values(guess)
        is_ours = not space.judge.is_local_solver_users
        # On a small problem a trivial point would only hide that the user's local solver fails.
        if space.best is None and (space.is_large or is_ours) and local.is_exact(guess):
            space.offer([guess])
        is_given = ~np.isnan(start)
        is_held = problem.integer.copy()
        is_held[problem.arguments] = True
        is_partial = is_given[problem.arguments].all() and not is_given[problem.integer].all()
        if space.best is None and is_partial and is_given[is_held].any():
            near = fixed_at(box, np.nan_to_num(start), is_held & is_given)
            space.follow_all(solve_relaxation(space, near, problem.costs).points[:1])
        guess = np.nan_to_num(guess, posinf=0.0, neginf=0.0)
        for narrow in True, False:
            if space.best is None and space.is_large and is_ours:
                found = local.restrictions.restore(guess, space.with_integers_of(guess), narrow)
                space.commons.methods.have_restrictions_worked |= found is not None
                space.offer([] if found is None else [found])
