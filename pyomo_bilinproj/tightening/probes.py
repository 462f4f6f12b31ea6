"""What OBBT and the diagonal LP share: solve a batch of LPs, and certify each answer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..lifted.lp import LpStatus, Solver
from ..lifted.rows import Rows
from ..lifted.safe_bound import Program, refined_minimum
from ..numerics import Bools, Floats, Ints

# A point within this share of the box from a target leaves nothing worth proving there.
REACHED = 1e-3
# An LP with this many times more columns than rows is wide.
_WIDE = 4


class Steering:
    """How a batch changes the LP besides its costs: here, not at all."""

    def __init__(self, solver: Solver, program: Program, probes: Probes) -> None:
        # A new cost suits the primal simplex; but on a wide LP the dual flips many bounds at once.
        self.primal = len(program.lower) < _WIDE * len(program.rows)

    def switch_to(self, probe: int) -> None:
        """Called before the probe's LP."""

    def tilt(self, probe: int, used: Ints, multipliers: Floats) -> Floats | float:
        """What the multipliers of added rows contribute to the normal that is proved."""
        return 0.0

    def release(self) -> None:
        """Called after the batch."""


@dataclass(frozen=True)
class Probes:
    """LPs that each push towards a bound (one column) or a corner of a box (two columns).

    All arrays are [probe, column]. `direction` is the sign of the push over the box's width.
    """

    columns: Ints
    direction: Floats
    target: Floats
    steering: type[Steering] = Steering

    def __len__(self) -> int:
        return len(self.columns)

    def take(self, chosen: Ints) -> Probes:
        return Probes(
            self.columns[chosen], self.direction[chosen], self.target[chosen], self.steering
        )

    def distance(self, values: Floats) -> Floats:
        return ((self.target - values) * self.direction).sum(axis=1)


@dataclass(frozen=True)
class ProbeBounds:
    """For each probe, a certified normal . columns <= side, where side is inf if none was found."""

    normal: Floats
    side: Floats
    solved: Bools
    reached: Bools
    # Each LP solution, in the watched columns.
    points: Floats


def run_batch(solver: Solver, program: Program, probes: Probes, watched: Ints) -> ProbeBounds:
    """Take the probe nearest to the last solution next: its LP needs the fewest pivots."""
    count, steering = len(probes), probes.steering(solver, program, probes)
    normal, solved = probes.direction.copy(), np.zeros(count, dtype=bool)
    nearest, distance = np.full(count, np.inf), np.zeros(count)
    points, proofs, proved = [], [], []
    waiting = np.arange(count)
    while len(waiting) and not solver.budget.spent:
        k = waiting[distance[waiting].argmin()]
        steering.switch_to(k)
        status = solver.minimize(probes.columns[k], -normal[k], primal=steering.primal)
        if status is LpStatus.FAILED and solver.budget.spent:
            break
        solved[k] = True
        if status is LpStatus.OPTIMAL:
            point = solver.point()
            points.append(point[watched])
            distance = probes.distance(point[probes.columns])
            np.minimum(nearest, distance, out=nearest)
            if distance[k] > REACHED:
                used, y = solver.multipliers()
                normal[k] += steering.tilt(k, used, y)
                own = used < len(program.rows)
                proofs.append((used[own], y[own]))
                proved.append(k)
        waiting = waiting[~solved[waiting] & (nearest[waiting] > REACHED)]
    steering.release()

    side = np.full(count, np.inf)
    costs = Rows.at_least(probes.columns[proved], -normal[proved], np.zeros(len(proved)))
    side[proved] = -refined_minimum(program, costs, proofs)
    side[~np.isfinite(normal).all(axis=1)] = np.inf
    seen = np.reshape(points, (len(points), len(watched)))
    return ProbeBounds(normal, side, solved, ~solved & (nearest <= REACHED), seen)
