"""The plan in which nothing is switched on."""

import numpy as np

from ...numerics import Floats
from .heuristic import Heuristic


class IdlePlan(Heuristic):
    """Holds each integer at the value that is nearest to zero, and solves for the rest."""

    name, handicaps = "idle plan", (0.0, 0.0)

    def is_ready(self, tries: int) -> bool:
        # Not at first: so poor a point would draw the neighbourhoods to itself.
        return tries > 0 and self.space.best is None and not self.calls

    def run(self, given: list[Floats]) -> None:
        space, local = self.space, self.space.local
        box = space.with_integers_of(np.clip(0.0, space.box.lower, space.box.upper))
        if not local.is_empty(box):
            start = local.restrictions.relaxed_optimum(box, space.dense_costs(0.0))
            if start is not None:
                space.solve_locally(start)
