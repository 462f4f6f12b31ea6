"""The loop of penalty SLP, whatever is linearised (Zhang, Kim and Lasdon, 1985).

Each step solves an LP on the tangents at the present point. Each tangent has two elastic columns,
whose cost grows while they are in use. Each argument may move by its own radius, which shrinks when
it turns back and grows while it keeps its direction. The error of a tangent is of second order in
the step, so small steps end on a feasible point. Nothing here is certified: the caller checks that
point on the user's constraints.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..lp.solver import Basis, LpStatus, Solver
from ..numerics import Floats
from ..runtime.budget import Budget
from .starts import with_stand_in_bounds
from .terms import Terms

_SHRINK, _GROW, _DECAY = 0.5, 1.55, 0.78
# Penalties are in units of the largest cost. From the second on they count as high.
_LARGEST_PENALTY, _HIGH_PENALTY = 1e6, 1e4
# The penalty of a step that is a MILP.
MILP_PENALTY = 100.0


class Pace(NamedTuple):
    """How fast a linearisation is given up or brought to an end."""

    # After the first many steps every radius shrinks, and after the second the loop ends.
    free_steps: int
    most_steps: int
    penalty_growth: float
    # It is given up after this many steps at a high penalty that left the violation as it was.
    stalls: int
    # The objective stands still if it moves by less than this share.
    standstill: float
    # No radius grows beyond this multiple of its argument's width.
    largest_radius: float = np.inf


class PenaltySteps:
    """The control of radii and penalties. A subclass builds the LP of a step."""

    pace: Pace

    def __init__(self, problem: Problem, budget: Budget, terms: Terms | None = None) -> None:
        self._problem = problem
        self._terms = Terms(problem) if terms is None else terms
        self._solver = Solver(budget, precise=True)
        self._basis: Basis | None = None

    def _step(self, point: Floats, box: Box, radii: Floats, penalties: Floats) -> LpStatus:
        """Solve the LP at the point. Its elastic columns follow the problem's, in two halves."""
        raise NotImplementedError

    def _warm_step(self, point: Floats, box: Box, radii: Floats, penalties: Floats) -> LpStatus:
        status = self._step(point, box, radii, penalties)
        self._basis = self._solver.basis() if status is LpStatus.OPTIMAL else None
        return status

    def _moved(self, box: Box) -> Floats:
        """The point that the last LP leads to."""
        return self._solver.point()[: self._problem.width].clip(box.lower, box.upper)

    def _holds(self, point: Floats) -> bool:
        raise NotImplementedError

    def _descend(
        self,
        point: Floats,
        box: Box,
        width: Floats,
        radius: float,
        penalties: Floats,
        to_beat: float,
    ) -> tuple[Floats, bool]:
        """The last point, and whether it is a local optimum. `radius` is a share of `width`."""
        problem, pace, (columns, costs) = self._problem, self.pace, self._problem.costs
        radii = radius * width
        last_step = np.zeros(len(width))
        value, violation, stalls = np.inf, np.inf, 0
        for number in range(pace.most_steps):
            status = self._warm_step(point, box, radii, penalties)
            if status is LpStatus.INFEASIBLE and number < 3:
                # The start is far from the linear rows.
                radii = np.maximum(radii, width) * 1e3**number
                continue
            if status is LpStatus.UNBOUNDED and np.isinf([box.lower, box.upper]).any():
                box = with_stand_in_bounds(box, point)
                continue
            if status is not LpStatus.OPTIMAL:
                return point, False
            moved = self._moved(box)
            step = (moved - point)[self._terms.arguments]
            point = moved
            before = value
            value = problem.value(point)
            # A large constant in the objective must not end the steps early.
            size = min(abs(value), float(np.abs(costs * point[columns]).sum()))
            is_still = abs(value - before) <= pace.standstill * size + 1e-9
            if is_still and self._holds(point):
                return point, True

            elastic = self._solver.point()[problem.width :].reshape(2, -1).sum(axis=0)
            in_use = elastic > 1e-10
            is_stuck = in_use.any() and elastic.sum() > 0.9 * violation
            stalls = stalls + 1 if is_stuck and penalties.max() >= _HIGH_PENALTY else 0
            # What is left to gain after a step is seldom many times that step.
            is_hopeless = number > 5 and value - to_beat > 30 * abs(value - before) > 0
            if stalls >= pace.stalls or (is_hopeless and not in_use.any()):
                return point, False
            violation = elastic.sum()
            penalties = np.minimum(
                np.where(in_use, pace.penalty_growth, 1) * penalties, _LARGEST_PENALTY
            )
            at_radius = np.abs(step) > 0.9 * radii
            factor = np.where(step * last_step < 0, _SHRINK, np.where(at_radius, _GROW, 1.0))
            if not in_use.any() and (number >= pace.free_steps or is_still):
                factor = np.minimum(factor, 1) * (_SHRINK**2 if is_still else _DECAY)
            radii = np.fmin(radii * factor, np.maximum(pace.largest_radius * width, radii))
            last_step = np.where(step != 0, step, last_step)
        return point, bool(violation < 1e-7)
