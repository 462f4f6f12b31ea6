"""The plan in which nothing is switched on."""

import numpy as np

from ...numerics import Floats
from .heuristic import Heuristic


class IdlePlan(Heuristic):
    """Holds each integer at the value that is nearest to zero, and solves for the rest."""

    name, needs_the_root = "idle plan", False

    @property
    def share(self) -> float:
        # Not at first: so poor a point would draw the neighbourhoods to itself.
        is_needed = self.space.best is None and self.space.commons.calls > 1
        return float(self.has_integers and is_needed and not self.calls)

    def run(self, given: Floats | None) -> None:
        space, local = self.space, self.space.local
        box = space.with_integers_of(np.clip(0.0, space.box.lower, space.box.upper))
        if not local.is_empty(box):
            start = local.restrictions.relaxed_optimum(box, space.dense_costs(0.0))
            if start is not None:
                space.solve_locally(start)
