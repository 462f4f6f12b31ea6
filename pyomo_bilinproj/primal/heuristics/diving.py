"""Diving: fix integers of the LP one after the other, and solve locally from the end."""

import numpy as np

from ...lifted.integer_rows import with_switches_shown
from ...lifted.intervals import INTEGER_TOLERANCE
from ...numerics import Floats
from ..incumbents import Origin
from ..local_solver import Nearness
from .heuristic import Heuristic


class Diving(Heuristic):
    """A dive keeps the whole integers of a node's optimum, or some of the incumbent's, or none."""

    name, origin = "diving", Origin.NODE

    @property
    def share(self) -> float:
        return 3 * self.share_for_a_first_point

    def run(self, given: Floats | None) -> None:
        space = self.space
        random = self.space.random
        guide = None
        if given is not None:
            guide = with_switches_shown(space.problem, space.box, given)
            if (np.abs(guide - guide.round())[space.problem.integer] <= INTEGER_TOLERANCE).all():
                space.solve_locally(guide, Nearness.NEAR)
                return
        elif space.best and random.random() < 0.5:
            guide = np.where(random.random(space.problem.width) < 0.7, space.best.columns, 0.5)
        costs = space.starts.costs(space.noise if given is None else 0.0)
        if (start := space.starts.by_diving(costs, guide)) is not None:
            space.follow(start)
