"""Large neighbourhood search on a window of integers, with a cover held near the incumbent."""

import numpy as np

from ...numerics import Floats
from ..neighbourhoods import fixed_at
from ..sub_milps import RADII, follow_tangents, solve_relaxation
from .heuristic import Heuristic


class TrustRegionLns(Heuristic):
    """Without an incumbent, it chooses the integers near the anchor's violated terms anew."""

    name = "trust-region LNS"

    @property
    def share(self) -> float:
        return self.share_near_a_centre

    def run(self, given: Floats | None) -> None:
        space = self.space
        problem, box, random = space.problem, space.box, space.random
        centre = space.commons.anchor if space.best is None else space.best.columns
        assert centre is not None
        near = fixed_at(box, centre.round(), problem.integer & ~self.windows.of_integers(centre))
        if space.best is None:
            space.commons.anchor = follow_tangents(space, centre, near)
            return
        cover = space.local.restrictions.cover(box, narrow=random.random() < 0.8)
        # A factor whose products are all zero, such as the content of an idle unit, can be free.
        factors, in_use = problem.products.factors, np.zeros(problem.width, dtype=bool)
        in_use[factors[np.abs(centre[factors[:, ::-1]]) > 1e-7]] = True
        held = np.flatnonzero(cover & ~problem.integer & (in_use | (random.random() < 0.5)))
        radius = random.choice(RADII) / 2 * (box.upper - box.lower).clip(max=1e4)[held]
        middle = np.clip(centre, box.lower, box.upper)[held]
        near.intersect(held, middle - radius, middle + radius)
        result = solve_relaxation(space, near, problem.costs, centre)
        space.follow_all(result.points)
        self.windows.adapt(result.is_finished)
