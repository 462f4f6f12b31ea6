"""Large neighbourhood search for large continuous problems."""

import numpy as np

from ... import tuning
from ...numerics import Floats
from ..neighbourhoods import fixed_at
from .heuristic import Heuristic

# All starts but one in so many are from a window around the incumbent.
_TRIES_BETWEEN_RESTARTS = 12


class UndercoverLns(Heuristic):
    """Starts from the plain relaxation, mostly with a cover fixed outside a window."""

    name, needs_the_root = "undercover LNS", False

    @property
    def share(self) -> float:
        is_ours = not self.space.judge.is_local_solver_users
        return float(self.space.is_large and is_ours and not self.has_integers)

    def run(self, given: Floats | None) -> None:
        space = self.space
        problem, box, restrictions = space.problem, space.box, space.local.restrictions
        restrictions.restate(backwards=self.calls % 2 == 1)
        is_huge = len(problem.products) > tuning.MOST_PRODUCTS_FOR_A_RESTART
        if space.best and (is_huge or self.calls % _TRIES_BETWEEN_RESTARTS):
            cover = restrictions.cover(box)
            box = fixed_at(box, space.best.columns, cover & ~self.windows.draw(cover, cover))
        costs = space.dense_costs(0.1 * space.noise)
        if (start := restrictions.relaxed_optimum(box, costs)) is not None or space.best is None:
            space.solve_locally(np.clip(0.0, box.lower, box.upper) if start is None else start)
