"""Penalty SLP on the model's own rows, for problems of some size."""

import math

from ... import tuning
from ...numerics import Floats
from .heuristic import Heuristic


class PenaltySlp(Heuristic):
    """Starts in turn from the relaxation's optimum, from inside, and from the incumbent.

    Each try draws its own radius and penalty, since the results differ by several percent.
    Integers are relaxed at first, then rounded by a MILP on the tangents, and then held.
    """

    name = "penalty SLP"

    @property
    def handicap(self) -> float:
        problem = self.space.problem
        is_plant = len(problem.rows.value) >= tuning.ENTRIES_OF_A_SMALL_SEARCH
        is_ours = self.space.judge.local_solver is None
        return 0.0 if is_plant and is_ours and len(problem.products) else math.inf

    def is_ready(self, tries: int) -> bool:
        """The others are faster where they work, which takes bounds on the factors."""
        space = self.space
        if space.problem.lacks_bounds(space.box.lower, space.box.upper):
            return True
        if space.best is None:
            return tries > 0 and not space.problem.integer.any()
        return any(point.heuristic == self.name for point in space.points)

    def run(self, given: list[Floats]) -> None:
        space, box, random, local = self.space, self.space.box, self.space.random, self.space.local
        slp, start = local.row_slp, space.optimum
        if self.calls % 3 == 2 and space.best:
            start = space.best.columns
        elif start is None:
            start = local.restrictions.relaxed_optimum(box, space.dense_costs(0.0))
        if start is None:
            return
        radius, penalty = 10 ** random.uniform(-0.3, 0.4), 10 ** random.uniform(-2.5, -0.5)
        if self.calls % 3 == 1 and (centre := slp.centre(box, random)) is not None:
            start = start + random.uniform(0.1, 0.6) * (centre - start)
            start, radius, penalty = (
                slp.from_inside(start, box, 10 ** random.uniform(-1, 0)),
                0.1,
                1,
            )
        end, is_optimal = slp.solve(start, box, radius, penalty)
        if space.problem.integer.any():
            if (whole := slp.rounded(end, box, 0.2)) is None:
                return
            end, is_optimal = slp.solve(whole, space.with_integers_of(whole), 0.1, 1.0)
        space.offer([end] * is_optimal)
