"""Diving: fix integers of the LP one after the other, and solve locally from the end."""

import numpy as np

from ...lifted.integer_rows import with_switches_shown
from ...lifted.intervals import INTEGER_TOLERANCE
from ...numerics import Floats
from .heuristic import Heuristic


class Diving(Heuristic):
    """A dive keeps the whole integers of a node's optimum, or some of the incumbent's, or none."""

    name, weight, handicaps = "diving", 3.0, (0.0, 2e8)

    def run(self, given: list[Floats]) -> None:
        space, random, guide = self.space, self.space.random, None
        if given:
            guide = with_switches_shown(space.problem, space.box, given[0])
            if (np.abs(guide - guide.round())[space.problem.integer] <= INTEGER_TOLERANCE).all():
                space.solve_locally(guide, is_near=True)
                return
        elif space.best and random.random() < 0.5:
            guide = np.where(random.random(space.problem.width) < 0.7, space.best.columns, 0.5)
        costs = space.starts.costs(0.0 if given else space.noise)
        if (start := space.starts.by_diving(costs, guide)) is not None:
            space.follow(start)
