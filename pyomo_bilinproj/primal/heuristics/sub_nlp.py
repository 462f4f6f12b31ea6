"""A local solve from a point that is nearly feasible, with its integers fixed."""

import numpy as np

from ...numerics import Floats
from ..incumbents import Origin
from ..local_solver import Nearness
from .heuristic import Heuristic


class SubNlp(Heuristic):
    """The point is the user's start, a partner's, or an LP optimum that satisfies every term.

    Where it has no value, that of the root's optimum stands in.
    """

    name, origin, needs_the_root = "sub-NLP", Origin.NEARLY_FEASIBLE, False

    def run(self, given: Floats | None) -> None:
        space = self.space
        assert given is not None
        if (is_known := np.isfinite(given)).all():
            space.offer([given])
        start = np.where(is_known, given, 0.0 if space.optimum is None else space.optimum)
        if space.best is None and not space.judge.is_local_solver_users and is_known.all():
            space.offer(space.local.repair_by_rows(start, space.with_integers_of(start)))
        space.solve_locally(start, Nearness.NEAR)
