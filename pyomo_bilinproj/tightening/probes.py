"""What OBBT and the diagonal LP share: solve a batch of LPs, and certify each answer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..lifted.rows import Rows
from ..lp.safe_bound import Program, refined_minimum
from ..lp.solver import LpStatus, Solver
from ..numerics import Bools, Floats, Ints

# A target needs no LP once a solution has come within this share of the box's width of it.
REACHED = 1e-3
# An LP with this many times more columns than rows is wide.
_WIDE = 4


class Steering:
    """Hooks through which a batch changes the LP apart from its costs.

    This base class changes nothing, which is what OBBT needs. `primal` says whether the LPs use the
    primal simplex method.
    """

    def __init__(self, solver: Solver, program: Program, probes: Probes) -> None:
        # The primal simplex suits a change of costs, but on a wide LP the dual is faster because it
        # flips many bounds at once.
        self.primal = len(program.lower) < _WIDE * len(program.rows)

    def switch_to(self, probe: int) -> None:
        """Prepare the solver for the LP of the given probe."""

    def tilt(self, probe: int, used: Ints, multipliers: Floats) -> Floats | float:
        """Return what the multipliers of added rows contribute to the certified normal."""
        return 0.0

    def release(self) -> None:
        """Switch off the added rows at the end of the batch."""


@dataclass(frozen=True)
class Probes:
    """LPs that each push towards a bound (one column) or a corner of a box (two columns).

    Each LP maximises direction . columns. All arrays are indexed [probe, column]. `target` is the
    bound or the corner, and `direction` is the sign of the push divided by about the box's width.
    """

    columns: Ints
    direction: Floats
    target: Floats
    steering: type[Steering] = Steering
    # Whether the multipliers are returned too, which a remote worker must then send back.
    wants_proofs: bool = False

    def __len__(self) -> int:
        return len(self.columns)

    def take(self, chosen: Ints) -> Probes:
        columns, direction = self.columns[chosen], self.direction[chosen]
        return replace(self, columns=columns, direction=direction, target=self.target[chosen])

    def distance(self, values: Floats) -> Floats:
        """Return how far `values` fall short of each target, measured in widths of the box."""
        return ((self.target - values) * self.direction).sum(axis=1)


@dataclass(frozen=True)
class ProbeBounds:
    """For each probe, a certified inequality normal . columns <= side.

    `side` is inf where none was found. `solved` marks the probes whose LP was run, and `reached`
    those that needed none because another solution had reached their target.
    """

    normal: Floats
    side: Floats
    solved: Bools
    reached: Bools
    # Each LP solution, in the watched columns.
    points: Floats
    # The rows and multipliers behind each side, if the probes want them.
    proofs: Sequence[tuple[Ints, Floats]] = ()


def run_batch(solver: Solver, program: Program, probes: Probes, watched: Ints) -> ProbeBounds:
    """Solve the LPs of the `probes` within the solver's budget, and certify their results.

    `solver` must hold `program`. The next probe is always the one whose target is nearest to the
    last solution, because its LP tends to need the fewest pivots. A probe is skipped once any
    solution has reached its target. The solutions are returned in the columns `watched`.

    Each side is a safe bound over `program` alone. The multipliers of rows that the steering added
    only tilt the normal, so the inequality is valid without those rows.
    """
    count = len(probes)
    steering = probes.steering(solver, program, probes)
    normal = probes.direction.copy()
    solved = np.zeros(count, dtype=bool)
    nearest = np.full(count, np.inf)
    distance = np.zeros(count)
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
    reached = ~solved & (nearest <= REACHED)
    return ProbeBounds(normal, side, solved, reached, seen, proofs if probes.wants_proofs else ())
