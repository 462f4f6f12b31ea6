"""Local solves from solutions of the MILP relaxation."""

from ...lp.milp import ROUGH_RUN
from ...numerics import Floats
from ..incumbents import Origin
from ..sub_milps import follow_twice, solve_relaxation
from .heuristic import Heuristic

# Without any point, a MILP that has no solution yet goes on for far more nodes.
_PATIENT_RUN = ROUGH_RUN._replace(node_factor=500)


class MilpSolutions(Heuristic):
    """The solutions are those of the MILP stage."""

    name, origin = "MILP solutions", Origin.MILP

    def run(self, given: Floats | None) -> None:
        assert given is not None
        self.space.follow(given)


class MilpRelaxation(Heuristic):
    """The solutions are those of a short run under a noisy objective."""

    name, needs_the_root = "MILP relaxation", False

    @property
    def share(self) -> float:
        # On a large problem one call takes many seconds, which a window uses better.
        if self.space.is_large and self.space.best:
            return 0.0
        return 2 * self.share_for_a_first_point

    def run(self, given: Floats | None) -> None:
        space = self.space
        noise = 10 ** space.random.uniform(-3, -1) if self.calls else 0.0
        costs = space.starts.costs(noise)
        limits = None if space.best else _PATIENT_RUN
        result = solve_relaxation(space, space.box.copy(), costs, space.centre, limits)
        follow_twice(space, result.points, space.box)
