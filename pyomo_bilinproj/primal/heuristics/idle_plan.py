"""The plan in which nothing is switched on."""

import numpy as np

from ... import tuning
from ...numerics import Floats
from .heuristic import Heuristic

# It runs once the search has taken this share of the time that is left, or has made so many calls.
_SHARE_OF_THE_TIME_LEFT, _CALLS_IN_VAIN = 0.3, 20


class IdlePlan(Heuristic):
    """Holds each integer at the value that is nearest to zero, and solves for the rest."""

    name, needs_the_root = "idle plan", False

    @property
    def share(self) -> float:
        # It is a last resort, since any point takes time away from the search for a good one.
        commons = self.space.commons
        seconds = commons.work.ticks / tuning.TICKS_OF_A_SECOND
        is_late = seconds > _SHARE_OF_THE_TIME_LEFT * self.space.budget.deadline.seconds_left
        is_due = is_late or commons.methods.calls > _CALLS_IN_VAIN
        return 10.0 * (self.has_integers and self.space.best is None and is_due and not self.calls)

    def run(self, given: Floats | None) -> None:
        space, local = self.space, self.space.local
        box = space.with_integers_of(np.clip(0.0, space.box.lower, space.box.upper))
        if local.propagated(box) is not None:
            start = local.restrictions.relaxed_optimum(box, space.dense_costs(0.0))
            if start is not None:
                space.solve_locally(start)
