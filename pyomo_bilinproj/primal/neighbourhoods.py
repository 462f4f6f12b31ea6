"""Parts of a problem around its incumbent, small enough for a MILP or an LP to choose anew.

A window is a set of variables that lie close together in the graph of the constraints, such as a
few periods of a schedule.
"""

from __future__ import annotations

import numpy as np

from ..lifted.incidence import Incidence
from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..numerics import Bools, Floats, sum_by

# A window is where a random walk from a few columns is likely to be after this many steps.
_WALK_STEPS, _MOST_SEEDS = 6, 3
# The share of the columns in a window: at first, at least and at most; and its rate of change.
_FIRST_SHARE, _LEAST_SHARE, _LARGEST_SHARE, _GROWTH = 0.3, 0.05, 0.9, 1.15
# Of integers, that is a share of at most so many, as a MILP's time grows fast with their number.
_INTEGERS = 200


class Windows:
    """Random sets of columns that lie close together in the graph of rows and terms.

    In a schedule such a window is a few neighbouring periods or units. Its size adapts, so that
    its MILP is about as often solved as not.
    """

    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        self._random, self._width, self._share = random, problem.width, _FIRST_SHARE
        self._integer = problem.integer
        graph = Incidence(problem)
        self._row, self._column = graph.relation, graph.column
        self._length = graph.length
        self._degree = graph.degree.clip(1)

    def draw(self, among: Bools, seeds: Bools) -> Bools:
        """Mark a window of the columns `among`, around some of the `seeds` if there are any."""
        random = self._random
        candidates = np.flatnonzero(among)
        origins = np.flatnonzero(seeds) if seeds.any() else candidates
        window, heat = np.zeros(self._width, dtype=bool), np.zeros(self._width)
        if not len(candidates):
            return window
        heat[random.choice(origins, random.integers(1, _MOST_SEEDS + 1))] = 1.0
        for _ in range(_WALK_STEPS):
            of_rows = sum_by(self._row, (heat / self._degree)[self._column], len(self._length))
            spread = (of_rows / self._length.clip(1))[self._row]
            heat = heat + sum_by(self._column, spread, self._width)
        nearness = (heat / self._degree + 1e-30)[candidates] * random.uniform(1, 2, len(candidates))
        is_integer = self._integer[candidates].all()
        count = max(
            2, round(self._share * min(len(candidates), _INTEGERS if is_integer else np.inf))
        )
        window[candidates[np.argsort(-nearness)[:count]]] = True
        return window

    def of_integers(self, point: Floats) -> Bools:
        """A window around some of the integers that the point has in use."""
        return self.draw(self._integer, self._integer & (point != 0))

    def adapt(self, was_solved: bool) -> None:
        share = self._share * (_GROWTH if was_solved else _GROWTH**-2)
        self._share = min(max(share, _LEAST_SHARE), _LARGEST_SHARE)


def fixed_at(box: Box, point: Floats, columns: Bools) -> Box:
    """The box with these columns fixed, as near to the point as it allows."""
    values = np.clip(point, box.lower, box.upper)
    return Box(np.where(columns, values, box.lower), np.where(columns, values, box.upper))
