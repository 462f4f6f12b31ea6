"""What follows a proof of infeasibility, which may rest on a cutoff or on a tolerance."""

from __future__ import annotations

import math
from dataclasses import replace

from ..gaps import DISAGREEMENT
from ..lifted.problem import FEASIBILITY_TOLERANCE, Infeasible
from ..tightening.first_order import interval_bound
from .state import State

# A cutoff this far above a point, in shares of max(1, |value|), can refute that point.
_REFUTING_MARGIN = 1.1 * DISAGREEMENT
# After this many refuted incumbents, the model is taken to be feasible only within tolerances.
_MOST_REFUTATIONS = 2


def recover(state: State, proof: Infeasible) -> None:
    """Prepare to go on, or enter the proof as final.

    A point is accepted within a tolerance, so it can be better than every exactly feasible one,
    and its cutoff then leaves nothing. The work is first repeated under a looser cutoff. If that
    leaves nothing either, the point is refuted and dropped. If the constraints by themselves leave
    nothing, they are widened by the user's tolerance, and at last by the solvers'.
    """
    search, problem = state.search, state.problem
    if state.milp:
        # Such a model lives on tolerances, and those of HiGHS are not ours.
        state.past_work.add(state.milp.budget.work)
        state.milp = state.qp = None
    used = state.root.cutoff if state.tree is None else state.tree.cutoff
    is_incumbents = search is not None and used not in (None, math.inf, state.task.cutoff)
    if state.is_loosened and state.value == math.inf:
        state.past_bound, state.infeasibility = math.inf, proof
    elif state.is_loosened:
        state.start_over(problem)
        state.is_exhausted = True
        # Without a cutoff in the proof, nothing says that this point is the best of its kind.
        state.past_bound = state.value if is_incumbents else -math.inf
    elif is_incumbents and problem.cutoff_margin < _REFUTING_MARGIN:
        state.start_over(replace(problem, cutoff_margin=_REFUTING_MARGIN))
    elif search and used is not None and is_incumbents and state.refutations < _MOST_REFUTATIONS:
        state.refutations += 1
        state.past_bound = problem.cutoff_limit(used)
        search.refuse_below(state.past_bound)
        state.start_over(problem)
    elif state.presolved.links:
        # Presolve is exact, and has kept no room for a tolerance.
        state.load(None)
    elif state.room:
        state.use_room()
    else:
        if search and not search.points:
            # Without any room, the search would miss the points of a model with rounded data.
            state.room = FEASIBILITY_TOLERANCE / 10
            state.use_room()
            search, problem, state.milp = state.search, state.problem, None
        state.is_loosened, state.past_bound = True, interval_bound(problem)
        if search:
            search.refuse_below(-math.inf)
        state.start_over(state.widened(lambda p: p.with_slack().loosened(FEASIBILITY_TOLERANCE)))
