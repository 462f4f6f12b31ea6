"""Local solves from random points of the box, for problems with quotients."""

import numpy as np

from ...lifted.intervals import Box
from ...numerics import Floats
from ..local_solver import Nearness
from .heuristic import Heuristic


class Sampling(Heuristic):
    """An optimum of the relaxation tends to lie at 0/0, from where no local solver gets away."""

    name = "sampling"

    @property
    def share(self) -> float:
        has_quotients = self.space.problem.products.is_quotient.any()
        return float(has_quotients and not (self.space.is_large or self.has_integers))

    def run(self, given: Floats | None) -> None:
        space, box = self.space, self.space.box
        middle = np.clip(0.0, box.lower, box.upper)
        reach = 10 ** space.random.uniform(0, 3) * (1 + np.abs(middle))
        lower, upper = np.maximum(box.lower, middle - reach), np.minimum(box.upper, middle + reach)
        start = space.judge.completed(lower + space.random.random(len(lower)) * (upper - lower))
        start = np.nan_to_num(start, posinf=0.0, neginf=0.0)
        space.solve_locally(start, Nearness.NEAR, box=self._away_from_zero(start))

    def _away_from_zero(self, start: Floats) -> Box:
        """The box in which each divisor keeps its sign and a random share of its first value.

        At 0/0 the lifted quotient is free, which a local solver would take for a gain.
        """
        products = self.space.problem.products
        box = self.space.box.copy()
        divisors = products.y[products.is_quotient]
        lower, upper = box.at(divisors)
        least = np.clip(self.space.random.random() ** 2 * start[divisors], lower, upper)
        box.lower[divisors] = np.where(start[divisors] > 0, least, lower)
        box.upper[divisors] = np.where(start[divisors] < 0, least, upper)
        return box
