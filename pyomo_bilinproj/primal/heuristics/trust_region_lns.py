"""Large neighbourhood search on a window of integers, with a cover held near the incumbent."""

import numpy as np

from ...numerics import Floats
from ..neighbourhoods import fixed_at
from ..sub_milps import RADII, solve_relaxation
from .heuristic import Heuristic


class TrustRegionLns(Heuristic):
    """The nearer the cover is held, the more exact the relaxation is."""

    name = "trust-region LNS"

    @property
    def share(self) -> float:
        return float(self.has_integers and self.space.best is not None)

    def run(self, given: Floats | None) -> None:
        space = self.space
        problem, box, random = space.problem, space.box, space.random
        centre = space.centre
        assert centre is not None
        near = fixed_at(box, centre.round(), problem.integer & ~self.windows.of_integers(centre))
        cover = space.local.restrictions.cover(box, narrow=random.random() < 0.8)
        # A factor whose products are all zero, such as the content of an idle unit, can be free.
        factors = problem.products.factors
        in_use = np.zeros(problem.width, dtype=bool)
        in_use[factors[np.abs(centre[factors[:, ::-1]]) > 1e-7]] = True
        held = np.flatnonzero(cover & ~problem.integer & (in_use | (random.random() < 0.5)))
        radius = random.choice(RADII) / 2 * (box.upper - box.lower).clip(max=1e4)[held]
        middle = np.clip(centre, box.lower, box.upper)[held]
        near.intersect(held, middle - radius, middle + radius)
        result = solve_relaxation(space, near, problem.costs, centre)
        space.follow_all(result.points)
        self.windows.adapt(result.is_finished)
