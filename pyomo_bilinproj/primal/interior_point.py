"""A local solver for the lifted problem that uses second derivatives.

It takes Newton steps on a barrier problem, in the manner of Ipopt (Wächter and Biegler), but with
elastic constraints. Those keep it going where integers have switched parts of a plant off, which
leaves no interior. It also leaves saddle points, as packing problems need.
"""

from __future__ import annotations

import math

import numpy as np

from .. import tuning
from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..lifted.scaling import column_scale
from ..lp.kkt import MOST_ENTRIES, KktSystem
from ..numerics import Floats, sum_by
from ..runtime.budget import Budget
from .terms import Terms

_MOST_STEPS = 200
# The barrier parameter falls by this factor, or by this power if that is more, down to the last.
_BARRIER_FACTOR, _BARRIER_POWER, _LAST_BARRIER = 0.2, 1.5, 1e-9
# It falls once the optimality error is within this multiple of it, or after so many steps.
_CENTRED, _STEPS_OF_A_BARRIER = 10.0, 30
# The cost of violating a scaled row, in units of the largest scaled cost: at first, and at most.
_FIRST_PENALTY, _PENALTY_GROWTH, _LARGEST_PENALTY = 100.0, 30.0, 1e6
# A row is violated if its multiplier is this share of the penalty. That needs a low barrier.
_SATURATED, _LOW_BARRIER = 0.99, 1e-4
# The scaled residual at which the rows hold, and the one from which a point is worth a repair.
_RESIDUAL, _NEARLY_FEASIBLE = 1e-10, 1e-5
# A start lies this share of its range inside its bounds, unless the barrier is smaller.
_PUSH = 1e-2
# A step keeps this share of each distance to a bound, unless the barrier is smaller.
_KEPT = 1e-2
# These keep the pivots off zero.
_PRIMAL_SHIFT, _DUAL_SHIFT = 1e-8, 1e-10
# The shift that makes the Hessian convex: its first value, growth, decay and limit.
_FIRST_SHIFT, _SHIFT_GROWTH, _SHIFT_DECAY, _LARGEST_SHIFT = 1e-4, 8.0, 3.0, 1e12
_BACKTRACKS = 12
# A step must gain this share of the residual on each entry of the filter.
_FILTER_MARGIN = 1e-5
# A bound's multiplier stays within this factor of its value on the central path.
_DRIFT = 1e8
# A range or a pair of sides that is narrower than this share of its scale is one value.
_NARROW = 1e-8


class InteriorPoint:
    """A primal-dual barrier method on elastic rows, for one box.

    The rows and the terms w - f(x) are one function g of the free columns. The method minimises
    c'x + penalty * sum(p + n) subject to g(x) - s - p + n = 0, where s lies between the sides and
    p and n are not negative. That problem has an interior from any start, so it needs no phase of
    restoration. Each step is Newton's on the barrier problem, with the Hessian shifted until it is
    convex on the rows' null space, so that the steps lead away from a saddle. Steps are accepted by
    a filter, as in Waechter and Biegler's Ipopt. Integers count as continuous. Nothing here is
    certified: the caller checks the point on the user's constraints.
    """

    # The barrier parameter, the rows' multipliers, and the filter's residuals and barrier values.
    _barrier: float
    _y: Floats
    _filter: list[tuple[float, float]]

    def __init__(self, problem: Problem, box: Box, budget: Budget) -> None:
        self._problem, self._box, self._budget = problem, box, budget
        self._terms = terms = Terms(problem)
        rows = problem.rows
        is_free = box.upper - box.lower > _NARROW * column_scale(box.lower, box.upper)
        self._free = np.flatnonzero(is_free)
        place = np.cumsum(is_free) - 1

        row = np.concatenate([rows.row, len(rows) + np.append(np.arange(len(terms)), terms.term)])
        column = np.concatenate([rows.column, terms.w, terms.column])
        lower, upper = (np.append(side, np.zeros(len(terms))) for side in (rows.lower, rows.upper))
        self._entries = is_free[column] & (np.isfinite(lower) | np.isfinite(upper))[row]
        self._rows, self._row = np.unique(row[self._entries], return_inverse=True)
        self._column = place[column[self._entries]]
        self._sides = lower[self._rows], upper[self._rows]
        self._curved = is_free[terms.column] & is_free[terms.other]
        self._pairs = place[terms.column[self._curved]], place[terms.other[self._curved]]
        self._curved_row = np.searchsorted(self._rows, len(rows) + terms.term[self._curved])

        self._kkt: KktSystem | None = None
        below = len(self._free) + self._row
        if len(self._free) and len(row) <= MOST_ENTRIES:
            self._kkt = KktSystem(
                len(self._free) + len(self._rows),
                np.concatenate([self._pairs[0], below, self._column]),
                np.concatenate([self._pairs[1], self._column, below]),
            )
            budget.charge(tuning.NEWTON_STEPS_TO_ORDER * self._ticks(0.0))

    @property
    def is_affordable(self) -> bool:
        return self._kkt is not None and self._kkt.is_affordable

    def solve(self, start: Floats, barrier: float) -> tuple[Floats, bool]:
        """The last point, and whether it is nearly feasible. A low `barrier` stays near `start`."""
        self._begin(start, barrier)
        steps_here, last_violation = 0, math.inf
        for _ in range(_MOST_STEPS):
            if self._budget.out_of_time:
                break
            self._jacobian = self._jacobian_at(self._point(self._u))
            while self._error() <= _CENTRED * self._barrier or steps_here >= _STEPS_OF_A_BARRIER:
                steps_here, self._filter = 0, []
                is_violated = np.abs(self._y).max(initial=0) > _SATURATED * self._penalty
                if is_violated and self._barrier <= _LOW_BARRIER:
                    violation = self._violation()
                    if self._penalty >= _LARGEST_PENALTY or violation > 0.9 * last_violation:
                        return self._result()
                    last_violation = violation
                    self._set_penalty(_PENALTY_GROWTH * self._penalty)
                    self._absorb_residuals()
                elif self._barrier > _LAST_BARRIER:
                    lower = min(_BARRIER_FACTOR * self._barrier, self._barrier**_BARRIER_POWER)
                    self._barrier = max(lower, _LAST_BARRIER)
                elif self._violation() <= _RESIDUAL or self._error() > _CENTRED * self._barrier:
                    return self._result()
                else:
                    break
            steps_here += 1
            if not self._step():
                break
        return self._result()

    def _result(self) -> tuple[Floats, bool]:
        return self._point(self._u), self._violation() <= _NEARLY_FEASIBLE

    def _begin(self, start: Floats, barrier: float) -> None:
        """Scale the problem at the start, and set up the unknowns u = (x, s, p, n)."""
        box = self._box
        free = self._free
        count = len(self._rows)
        self._start = point = np.clip(start, box.lower, box.upper)
        typical = np.maximum(np.abs(point), 1.0)
        scale = np.minimum(column_scale(box.lower, box.upper), 1e2 * typical)
        self._scale = np.where(np.isinf(box.upper - box.lower), typical, scale)[free]
        push = min(_PUSH, 10 * barrier)
        bounds = box.lower[free] / self._scale, box.upper[free] / self._scale
        x = _inside(point[free] / self._scale, *bounds, push)

        self._row_scale = np.ones(count)
        largest = np.zeros(count)
        np.maximum.at(largest, self._row, np.abs(self._jacobian_at(self._point(x))))
        self._row_scale = 1 / np.where(largest > 0, largest, 1.0).clip(1e-6, 1e8)
        lower, upper = (side * self._row_scale for side in self._sides)
        is_equality = upper - lower <= _NARROW * np.maximum(1, np.abs(upper.clip(-1e9, 1e9)))
        ranged = np.flatnonzero(~is_equality)
        self._target = np.where(is_equality, 0.5 * (lower + upper), 0.0)
        slacks = _inside(self._activity(x)[ranged], lower[ranged], upper[ranged], push)

        # Each unknown after x occurs in one row, with a coefficient of 1 or -1.
        self._home = np.concatenate([ranged, np.arange(count), np.arange(count)])
        self._sign = np.repeat([-1.0, 1.0], [len(ranged) + count, count])
        self._elastic = slice(len(free) + len(ranged), None)
        self._u = np.concatenate([x, slacks, np.zeros(2 * count)])
        lower = np.concatenate([bounds[0], lower[ranged], np.zeros(2 * count)])
        upper = np.concatenate([bounds[1], upper[ranged], np.full(2 * count, np.inf)])
        # Each finite bound is a distance `facing * (u[bounded] - bound)`, with a multiplier z.
        sides = np.append(lower, upper)
        finite = np.flatnonzero(np.isfinite(sides))
        self._bounded = finite % len(lower)
        self._bound = sides[finite]
        self._facing = np.where(finite < len(lower), 1.0, -1.0)

        costs = sum_by(*self._problem.costs, self._problem.width)[free] * self._scale
        self._costs = np.zeros(len(self._u))
        self._costs[: len(free)] = costs / (np.abs(costs).max() or 1.0)
        self._barrier = barrier
        self._shift = 0.0
        self._filter = []
        self._y = np.zeros(count)
        self._z = np.ones(len(finite))
        self._set_penalty(_FIRST_PENALTY)
        # Until the first step, the elastic columns are roomy enough to let the point move.
        self._u[self._elastic] = max(barrier, 1e-3)
        self._z = np.minimum(barrier / self._distances(self._u), 1e3)
        self._z[self._bounded >= self._elastic.start] = self._penalty

    def _set_penalty(self, penalty: float) -> None:
        self._penalty = self._costs[self._elastic] = penalty

    def _absorb_residuals(self) -> None:
        """Give p and n the values that satisfy the rows and minimise the barrier function."""
        self._u[self._elastic] = 0.0
        half, mean = self._residuals(self._u) / 2, self._barrier / (2 * self._penalty)
        smaller = mean + mean**2 / (np.hypot(half, mean) + np.abs(half))
        self._u[self._elastic] = np.tile(smaller, 2) + 2 * np.append(half, -half).clip(min=0)
        is_elastic = self._bounded >= self._elastic.start
        self._z[is_elastic] = self._barrier / self._u[self._elastic]
        self._filter = []

    def _step(self) -> bool:
        """Take one damped Newton step. Returns False if there is none."""
        u, z, facing, bounded = self._u, self._z, self._facing, self._bounded
        distances = self._distances(u)
        residuals = self._residuals(u)
        pull = self._barrier / distances
        gradient = self._costs - sum_by(bounded, facing * pull, len(u))
        newton = self._newton(
            sum_by(bounded, z / distances, len(u)), gradient + self._weighted_rows(), residuals
        )
        if newton is None:
            return False
        du, dy = newton
        approach = facing * du[bounded]
        dz = pull - z - z / distances * approach
        reach = 1 - min(_KEPT, max(self._barrier, 1e-6))
        length = reach / max(reach, (-approach / distances).max(initial=0))

        residual = float(np.abs(residuals).sum())
        value = self._barrier_value(u)
        entries = [*self._filter, (residual, value)]
        for _ in range(_BACKTRACKS):
            trial = u + length * du
            new = float(np.abs(self._residuals(trial)).sum()), self._barrier_value(trial)
            is_tame = new[0] <= max(10 * residual, 1 + 0.01 * len(dy)) and math.isfinite(new[1])
            if is_tame and all(_beats(new, entry) for entry in entries):
                break
            length /= 2
        else:
            self._absorb_residuals()
            self._shift = max(_SHIFT_GROWTH * self._shift, _FIRST_SHIFT)
            return True
        if new[1] >= value:
            self._filter = entries
        z = z + dz * reach / max(reach, (-dz / z).max(initial=0))
        central = self._barrier / self._distances(trial)
        self._u = trial
        self._z = np.clip(z, central / _DRIFT, central * _DRIFT)
        self._y = self._y + length * dy
        return True

    def _newton(
        self, stiffness: Floats, gradient: Floats, residuals: Floats
    ) -> tuple[Floats, Floats] | None:
        """The steps of u and y. The unknowns s, p and n are eliminated before factorising."""
        assert self._kkt
        width = len(self._free)
        count = len(self._rows)
        (first, second) = self._pairs
        curvatures = self._terms.curvatures(self._point(self._u))[self._curved]
        weights = (self._y * self._row_scale)[self._curved_row]
        hessian = -weights * curvatures * self._scale[first] * self._scale[second]
        values = np.concatenate([hessian, self._jacobian, self._jacobian])
        give = 1 / stiffness[width:]
        softness = sum_by(self._home, give, count) + _DUAL_SHIFT
        shift = self._shift / _SHIFT_DECAY if self._shift > _PRIMAL_SHIFT else 0.0
        while True:
            self._budget.charge(self._ticks(self._kkt.operations))
            diagonal = np.append(stiffness[:width] + shift + _PRIMAL_SHIFT, -softness)
            if self._kkt.factorise(diagonal, values) == count:
                break
            shift = _SHIFT_GROWTH * shift if shift else _FIRST_SHIFT
            if shift > _LARGEST_SHIFT or self._budget.out_of_time:
                return None
        self._shift = shift
        moved = sum_by(self._home, self._sign * give * gradient[width:], count)
        solution = self._kkt.solve(np.append(-gradient[:width], moved - residuals))
        dy = solution[width:]
        du = np.append(solution[:width], -give * (gradient[width:] + self._sign * dy[self._home]))
        return (du, dy) if np.isfinite(du).all() else None

    def _ticks(self, operations: float) -> float:
        assert self._kkt
        overhead, of_an_entry, of_an_operation = tuning.TICKS_OF_A_NEWTON_STEP
        return overhead + of_an_entry * self._kkt.entries + of_an_operation * operations

    def _error(self) -> float:
        """The largest residual of the barrier problem's optimality conditions."""
        u, z = self._u, self._z
        dual = self._costs + self._weighted_rows() - sum_by(self._bounded, self._facing * z, len(u))
        gaps = z * self._distances(u) - self._barrier
        size = max(1.0, float(np.abs(self._y).sum()) / (len(self._y) + 1))
        parts = dual / size, gaps / size, self._residuals(u)
        return float(np.abs(np.concatenate(parts)).max())

    def _violation(self) -> float:
        u = self._u.copy()
        u[self._elastic] = 0.0
        return float(np.abs(self._residuals(u)).max(initial=0))

    def _point(self, u: Floats) -> Floats:
        point = self._start.copy()
        point[self._free] = u[: len(self._free)] * self._scale
        return point

    def _activity(self, u: Floats) -> Floats:
        point = self._point(u)
        terms = self._terms
        values = np.append(self._problem.rows.activity(point), point[terms.w] - terms.values(point))
        return values[self._rows] * self._row_scale

    def _residuals(self, u: Floats) -> Floats:
        rest = sum_by(self._home, self._sign * u[len(self._free) :], len(self._rows))
        return self._activity(u) + rest - self._target

    def _jacobian_at(self, point: Floats) -> Floats:
        slopes = np.nan_to_num(self._terms.slopes(point)).clip(-1e12, 1e12)
        values = np.concatenate([self._problem.rows.value, np.ones(len(self._terms)), -slopes])
        return values[self._entries] * self._row_scale[self._row] * self._scale[self._column]

    def _weighted_rows(self) -> Floats:
        """The gradient of y'(g(x) - s - p + n)."""
        of_x = sum_by(self._column, self._jacobian * self._y[self._row], len(self._free))
        return np.append(of_x, self._sign * self._y[self._home])

    def _distances(self, u: Floats) -> Floats:
        return self._facing * (u[self._bounded] - self._bound)

    def _barrier_value(self, u: Floats) -> float:
        return float(self._costs @ u - self._barrier * np.log(self._distances(u)).sum())


def _inside(values: Floats, lower: Floats, upper: Floats, share: float) -> Floats:
    margin = share * np.minimum(upper - lower, np.maximum(1, np.abs(values)))
    return np.clip(values, lower + margin, upper - margin)


def _beats(new: tuple[float, float], entry: tuple[float, float]) -> bool:
    """Whether a pair of residual and barrier value is better than the filter's in either."""
    margin = _FILTER_MARGIN * entry[0]
    return new[0] < entry[0] - margin or new[1] < entry[1] - margin + 1e-14 * abs(entry[1])
