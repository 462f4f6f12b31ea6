"""Penalty SLP on the model's own rows, for problems of some size."""

import numpy as np

from ...numerics import Floats
from .heuristic import Heuristic

# On a problem with fewer entries the other local solvers are as good.
_ENTRIES_OF_A_PLANT = 600


class PenaltySlp(Heuristic):
    """Starts in turn from the relaxation's optimum, from inside, and from the incumbent.

    Each try draws its own radius and penalty, since the results differ by several percent.
    Integers are relaxed at first, then rounded by a MILP on the tangents, and then held.
    """

    name, needs_the_root = "penalty SLP", False

    @property
    def share(self) -> float:
        """The others are faster where they work, which takes bounds on the factors."""
        space, problem = self.space, self.space.problem
        is_plant = len(problem.rows.value) >= _ENTRIES_OF_A_PLANT and len(problem.products)
        if not is_plant or space.judge.is_local_solver_users:
            return 0.0
        if problem.lacks_bounds(space.box.lower, space.box.upper):
            return 25.0 if space.is_large else 1.0
        if space.best is None:
            return float(not self.has_integers)
        return float(any(point.heuristic == self.name for point in space.commons.incumbents.points))

    def run(self, given: Floats | None) -> None:
        space, box, random, local = self.space, self.space.box, self.space.random, self.space.local
        slp, start = local.row_slp, space.optimum
        if self.calls % 3 == 2 and space.best:
            start = space.best.columns
        elif start is None:
            start = local.restrictions.relaxed_optimum(box, space.dense_costs(0.0))
        if start is None:
            return
        # A call without noise takes the middle of both ranges.
        spread = random.uniform(-1, 1, 2) * (space.noise > 0)
        radius, penalty = 10 ** (np.array([0.05, -1.5]) + np.array([0.35, 1.0]) * spread)
        if self.calls % 3 == 1 and (centre := slp.centre(box, random)) is not None:
            start = start + random.uniform(0.1, 0.6) * (centre - start)
            start = slp.from_inside(start, box, 10 ** random.uniform(-1, 0))
            radius = 0.1
            penalty = 1
        end, is_optimal = slp.solve(start, box, radius, penalty)
        if space.problem.integer.any():
            if (whole := slp.rounded(end, box, 0.2)) is None:
                return
            end, is_optimal = slp.solve(whole, space.with_integers_of(whole), 0.1, 1.0)
        space.offer([end] * is_optimal)
