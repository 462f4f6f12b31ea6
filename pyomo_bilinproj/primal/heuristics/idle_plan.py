"""The plan in which nothing is switched on."""

import numpy as np

from ... import tuning
from ...numerics import Floats
from .heuristic import Heuristic


class IdlePlan(Heuristic):
    """Holds each integer at the value that is nearest to zero, and solves for the rest."""

    name, needs_the_root = "idle plan", False

    @property
    def share(self) -> float:
        # Not at first: so poor a point would draw the neighbourhoods to itself.
        commons = self.space.commons
        is_due = commons.methods.calls > 2 or commons.work.ticks > tuning.TICKS_OF_A_SECOND / 2
        return 10.0 * (self.has_integers and self.space.best is None and is_due and not self.calls)

    def run(self, given: Floats | None) -> None:
        space, local = self.space, self.space.local
        box = space.with_integers_of(np.clip(0.0, space.box.lower, space.box.upper))
        if local.propagated(box) is not None:
            start = local.restrictions.relaxed_optimum(box, space.dense_costs(0.0))
            if start is not None:
                space.solve_locally(start)
