"""Large neighbourhood search on the MILP relaxation of a window of integers."""

import numpy as np

from ...lifted.integer_rows import no_goods
from ...lifted.intervals import Box
from ...lifted.rows import NO_ROWS, Rows
from ...milp.refinement import Refinement
from ...numerics import Bools, Floats
from ..neighbourhoods import fixed_at
from ..sub_milps import follow_twice, solve_relaxation
from .heuristic import Heuristic

# A window whose solutions lead to no better point is refined and solved up to this often.
_ROUNDS = 4


class RelaxationLns(Heuristic):
    """The other integers stay as at the incumbent, and the terms are relaxed ever tighter."""

    name = "relaxation LNS"

    @property
    def share(self) -> float:
        has_centre = self.space.best is not None or self.space.commons.anchor is not None
        return float(self.has_integers and has_centre)

    def run(self, given: Floats | None) -> None:
        space, best = self.space, self.space.centre
        centre = space.commons.anchor if best is None else best
        assert centre is not None
        window = self.windows.of_integers(centre)
        near = fixed_at(space.box, centre.round(), space.problem.integer & ~window)
        costs, refinement = space.starts.costs(0.01 * space.noise), Refinement()
        tried = _no_good(centre, window, space.box)
        for number in range(_ROUNDS):
            result = solve_relaxation(space, near, costs, best, tried, refinement=refinement)
            space.follow_all(result.points) if number else follow_twice(space, result.points, near)
            if not space.starts_left:
                return
            if best is None or not (result.points and result.is_finished and space.centre is best):
                break
            tried = Rows.stack([tried, _no_good(result.points[0], window, space.box)])
        # A window whose relaxation still misleads after these rounds is too large.
        self.windows.adapt(result.is_finished and (best is None or not result.points))


def _no_good(point: Floats, window: Bools, box: Box) -> Rows:
    """The row that at least one integer in the window differs from the point, if all are binary."""
    columns = np.flatnonzero(window & (box.lower < box.upper))
    if not len(columns) or (box.upper - box.lower)[columns].max() > 1:
        return NO_ROWS
    return no_goods(columns, point[None, columns].round(), box.lower[columns])
