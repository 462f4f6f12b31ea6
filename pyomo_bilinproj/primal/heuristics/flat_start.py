"""The interior point method from a flat start, which needs no relaxation."""

import numpy as np

from ...numerics import Floats
from ..local import Method, flat_start
from .heuristic import Heuristic


class FlatStart(Heuristic):
    """It is for large problems. On a small one, the other heuristics use that method too."""

    name, needs_the_root = "flat start", False

    @property
    def share(self) -> float:
        space = self.space
        suits = space.is_large and space.commons.methods.can_use_the_interior
        return float(suits and not self.has_integers and space.judge.local_solver is None)

    def run(self, given: Floats | None) -> None:
        space = self.space
        start = flat_start(space.box, np.clip(0.0, space.box.lower, space.box.upper), space.random)
        space.solve_locally(start, method=Method.INTERIOR_POINT)
