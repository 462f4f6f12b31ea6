"""Local solves from solutions of the MILP relaxation."""

from ... import tuning
from ...numerics import Floats
from ..sub_milps import follow_twice, solve_relaxation
from .heuristic import Heuristic


class MilpRelaxation(Heuristic):
    """The solutions are those of the MILP stage, or of a short run under a noisy objective."""

    name, weight, handicaps = "MILP relaxation", 3.0, (0.0, 5e8)

    def run(self, given: list[Floats]) -> None:
        space = self.space
        if given:
            return space.follow_all(given)
        noise = 10 ** space.random.uniform(-3, -1) if space.anchor is not None else 0.0
        costs, factor = space.starts.costs(noise), 1 if space.best else tuning.FIRST_MILP_FACTOR
        result = solve_relaxation(space, space.box.copy(), costs, space.centre, node_factor=factor)
        follow_twice(space, result.points, space.box)
