"""What follows a proof of infeasibility, which may rest on a cutoff or on a tolerance."""

from __future__ import annotations

import math
from dataclasses import replace

from ..gaps import DISAGREEMENT
from ..lifted.problem import FEASIBILITY_TOLERANCE, Infeasible, Problem
from .facts import Facts
from .form import Form, widened

# A cutoff this far above a point, in shares of max(1, |value|), can refute that point.
_REFUTING_MARGIN = 1.1 * DISAGREEMENT
# After this many refuted incumbents, the model is taken to be feasible only within tolerances.
_MOST_REFUTATIONS = 2


class Recovery:
    """Restates the problem after each proof of infeasibility, until the proof is final.

    A point is accepted within a tolerance, so it can be better than every exactly feasible one,
    and its cutoff then leaves nothing. The work is first repeated under a looser cutoff. If that
    leaves nothing either, the point is refuted and dropped. If the constraints by themselves leave
    nothing, they are widened by the user's tolerance, and at last by the solvers'.
    """

    def __init__(self, facts: Facts) -> None:
        self._facts, self._room = facts, facts.task.room
        self._refutations, self._is_loosened = 0, False

    def recover(self, proof: Infeasible, cutoff: float | None) -> None:
        """`cutoff` is the one under which the proof was made."""
        facts, is_for_writing = self._facts, self._facts.task.is_for_writing
        form = replace(facts.form, lives_on_tolerances=True)
        problem = facts.form.problem
        is_incumbents = facts.judge is not None and cutoff not in (
            None,
            math.inf,
            facts.task.cutoff,
        )
        if self._is_loosened and facts.value == math.inf:
            facts.prove_infeasible(proof)
        elif self._is_loosened:
            # Without a cutoff in the proof, nothing says that this point is the best of its kind.
            facts.restate(
                replace(form, is_exhausted=True), facts.value if is_incumbents else -math.inf
            )
        elif is_incumbents and problem.cutoff_margin < _REFUTING_MARGIN:
            looser = replace(problem, cutoff_margin=_REFUTING_MARGIN)
            facts.restate(replace(form, problem=looser))
        elif is_incumbents and cutoff is not None and self._refutations < _MOST_REFUTATIONS:
            self._refutations += 1
            facts.restate(form, problem.cutoff_limit(cutoff))
        elif form.presolved.links:
            # Presolve is exact, and has kept no room for a tolerance.
            facts.restate(Form.of(form.given, is_for_writing))
        elif self._room:
            facts.restate(Form.of(form.given.with_room(self._room), is_for_writing))
            self._room = 0.0
        else:
            self._is_loosened = True
            if facts.judge and not facts.incumbents.points:
                # Without any room, the search would miss the points of a model with rounded data.
                given = form.given.with_room(FEASIBILITY_TOLERANCE / 10)
                form = replace(Form.of(given, is_for_writing), lives_on_tolerances=True)
            facts.restate(replace(form, problem=widened(form.given, _loosened, is_for_writing)))


def _loosened(problem: Problem) -> Problem:
    return problem.with_slack().loosened(FEASIBILITY_TOLERANCE)
