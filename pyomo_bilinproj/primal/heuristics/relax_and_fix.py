"""Relax-and-fix: the integers of a long horizon are made whole one stretch at a time.

The integers of a few periods are kept whole, those of the near future are relaxed, and the far
future only has prices.
"""

import numpy as np

from ...lifted.estimators import estimators
from ...lifted.rows import Rows
from ...lp.milp import MilpLimits, solve_milp
from ...lp.safe_bound import Program
from ...lp.solver import LpStatus, Solver
from ...numerics import Floats, sum_by
from ..horizon import along_the_horizon
from ..neighbourhoods import fixed_at
from ..starts import with_stand_in_bounds
from ..sub_milps import follow_twice
from .heuristic import Heuristic

# It is used from the first many integers on, in stretches of the second many, and steps back at
# most the third many times.
_INTEGERS_OF_A_HORIZON, _INTEGERS_OF_A_STRETCH, _MOST_RELEASES = 200, 14, 3
_LIMITS = MilpLimits(20, 1e-2)


class RelaxAndFix(Heuristic):
    """Each MILP keeps the integers of two stretches whole, and those of the next continuous.

    The rows beyond are left out and priced by the LP's multipliers, and all that lies more than a
    stretch back is fixed, so each MILP is small however long the horizon is. The integers of the
    first stretch are then fixed. If a MILP has no solution, the stretch before it is released.
    """

    name, needs_the_root = "relax-and-fix", False

    @property
    def share(self) -> float:
        problem = self.space.problem
        is_long = problem.integer.sum() >= _INTEGERS_OF_A_HORIZON and len(problem.rows.value) > 0
        return 3 * self.share_for_a_first_point * is_long

    def run(self, given: Floats | None) -> None:
        space, problem = self.space, self.space.problem
        box = with_stand_in_bounds(space.box, np.zeros(problem.width))
        columns = np.arange(problem.width)
        rows = Rows.stack([problem.rows, estimators(problem, space.box), space.early_rows])
        costs = space.dense_costs(0.01 * space.noise * self.calls)
        solver = Solver(space.budget)
        solver.load(Program(rows, box.lower, box.upper))
        if solver.minimize(columns, costs, primal=False) is not LpStatus.OPTIMAL:
            return
        point = solver.point()
        prices = sum_by(*solver.multipliers(), len(rows))
        order = along_the_horizon(problem, np.ones(problem.width, dtype=bool))
        # The stretch of each column, and the last one that each row reaches.
        stretch = np.empty(problem.width, dtype=np.int64)
        stretch[order] = problem.integer[order].cumsum() // _INTEGERS_OF_A_STRETCH
        last = rows.largest(stretch[rows.column])
        done = 0
        end = 2
        releases = _MOST_RELEASES
        while True:
            is_past = stretch < np.where(problem.integer, done, done - 1)
            values = np.where(problem.integer, point.round(), point)
            near = fixed_at(box, values, is_past | (stretch > end))
            dropped = (prices * (last > end))[rows.row] * rows.value
            priced = columns, costs - sum_by(rows.column, dropped, problem.width)
            kept = np.flatnonzero((last <= end) & (rows.total(~is_past[rows.column]) > 0))
            whole = np.flatnonzero(problem.integer & ~is_past & (stretch < end))
            program = Program(rows.take(kept), near.lower, near.upper)
            if points := solve_milp(program, priced, whole, space.budget, _LIMITS).points:
                if end > stretch.max():
                    return follow_twice(space, points[:1], space.box)
                point = points[0]
                done = end - 1
                end += 1
            elif done and releases:
                done, releases = done - 1, releases - 1
            else:
                return
