"""Diving on the continuous relaxation, with a local solve after each step."""

import numpy as np

from ...lifted.intervals import Box
from ...numerics import Floats, Ints
from ..local_solver import Nearness
from .heuristic import Heuristic

# An interior point solver leaves an integer this near to its bound.
_WHOLE = 1e-4
# Each step rounds one in so many of the fractional integers.
_STEP = 5


class NlpDiving(Heuristic):
    """Rounds up the integers that are nearest to their next value, and propagates."""

    name, needs_the_root = "NLP diving", False
    _last: Floats | None = None

    @property
    def share(self) -> float:
        return self.share_for_a_first_point * (self.space.commons.relaxed is not self._last)

    def run(self, given: Floats | None) -> None:
        space, integer = self.space, np.flatnonzero(self.space.problem.integer)
        self._last = point = space.commons.relaxed
        assert point is not None
        box, method = space.box, space.commons.methods.with_curvature
        while not space.budget.out_of_time:
            values = np.clip(point[integer], *box.at(integer))
            fractional = np.flatnonzero(np.abs(values - values.round()) > _WHOLE)
            if not len(fractional):
                space.solve_locally(point, Nearness.NEAR, method)
                return
            order = fractional[np.argsort(-(values[fractional] % 1))]
            chosen = order[: 1 + len(order) // _STEP]
            if (narrower := self._rounded(box, integer[chosen], values[chosen])) is None:
                return
            box = narrower
            result = space.solve_within(box, point, Nearness.FAR, method)
            if space.problem.value(point := result.end) >= space.value and result.has_converged:
                return

    def _rounded(self, box: Box, columns: Ints, values: Floats) -> Box | None:
        """As many of the first columns rounded up as propagation allows, or else the first down."""
        count = len(columns)
        while count:
            up = box.copy()
            up.lower[columns[:count]] = np.ceil(values[:count])
            if (narrower := self.space.local.propagated(up)) is not None:
                return narrower
            count //= 2
        down = box.copy()
        down.upper[columns[0]] = np.floor(values[0])
        return self.space.local.propagated(down)
