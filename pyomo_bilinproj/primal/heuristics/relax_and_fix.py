"""Relax-and-fix: the integers of a long horizon are made whole one stretch at a time."""

import math

import numpy as np

from ... import tuning
from ...numerics import Floats
from ..horizon import along_the_horizon
from ..sub_milps import follow_twice, solve_relaxation
from .heuristic import Heuristic


class RelaxAndFix(Heuristic):
    """Each MILP keeps one stretch whole, with the integers before it fixed and the rest continuous.

    The first half of the stretch is then fixed. If a MILP has no solution, the half before it is
    released.
    """

    name, weight, handicaps = "relax-and-fix", 3.0, (math.inf, 1e7)

    def run(self, given: list[Floats]) -> None:
        space, order = self.space, along_the_horizon(self.space.problem, self.space.problem.integer)
        costs = space.starts.costs(0.01 * space.noise * (space.anchor is not None))
        step = max(tuning.INTEGERS_OF_A_STRETCH // 2, len(order) // tuning.MOST_STRETCHES)
        values, done, end, releases = np.zeros(len(order)), 0, 2 * step, tuning.MOST_RELEASES
        while True:
            near = space.box.copy()
            near.intersect(order[:done], values[:done], values[:done])
            points = solve_relaxation(space, near, costs, whole=order[done:end]).points
            if points and end < len(order):
                values[done:end] = points[0][order[done:end]].round()
                done, end = end - step, end + step
            elif not points and done and releases:
                done, releases = max(done - step, 0), releases - 1
            else:
                return follow_twice(space, points[:1], space.box)
