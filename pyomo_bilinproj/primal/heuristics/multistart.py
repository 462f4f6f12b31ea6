"""Local solves from optima of the relaxation under a noisy objective."""

import numpy as np

from ...numerics import Floats
from .heuristic import Heuristic


class Multistart(Heuristic):
    """Every other start is blended with the incumbent, or with the root's optimum."""

    name = "multistart"

    @property
    def share(self) -> float:
        suits = not self.space.is_large or self.space.judge.is_local_solver_users
        return float(suits and not self.has_integers)

    def run(self, given: Floats | None) -> None:
        space = self.space
        start = space.starts.optimum(space.starts.costs(space.noise))
        anchor = space.centre if space.best and self.calls % 3 else space.optimum
        if start is not None and anchor is not None and self.calls % 2:
            start = anchor + space.random.uniform(0.2, 0.8) * (start - anchor)
        # A relaxation without an optimum gives no start, but the problem may have points.
        if start is None and space.best is None:
            start = np.clip(0.0, space.box.lower, space.box.upper)
        if start is not None:
            space.solve_locally(start)
