"""Large neighbourhood search on the MILP relaxation of a window of integers."""

from ...lifted.rows import Rows
from ...milp.refinement import Refinement
from ...numerics import Floats
from ..neighbourhoods import fixed_at
from ..sub_milps import follow_twice, no_good, solve_relaxation
from .heuristic import Heuristic

# A window whose solutions lead to no better point is refined and solved up to this often.
_ROUNDS = 4


class RelaxationLns(Heuristic):
    """The other integers stay as at the incumbent, and the terms are relaxed ever tighter."""

    name = "relaxation LNS"

    @property
    def share(self) -> float:
        return float(self.has_integers and self.space.best is not None)

    def run(self, given: Floats | None) -> None:
        space, centre = self.space, self.space.centre
        assert centre is not None
        window = self.windows.of_integers(centre)
        near = fixed_at(space.box, centre.round(), space.problem.integer & ~window)
        costs = space.starts.costs(0.01 * space.noise)
        refinement = Refinement()
        tried = no_good(centre, window, space.box)
        for number in range(_ROUNDS):
            result = solve_relaxation(space, near, costs, centre, tried, refinement=refinement)
            space.follow_all(result.points) if number else follow_twice(space, result.points, near)
            if not space.starts_left:
                return
            if not (result.points and result.is_finished and space.centre is centre):
                break
            tried = Rows.stack([tried, no_good(result.points[0], window, space.box)])
        # A window whose relaxation still misleads after these rounds is too large.
        self.windows.adapt(result.is_finished and not result.points)
