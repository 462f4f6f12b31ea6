"""The warm HiGHS model. Nothing that it returns is believed without safe_bound.

- A series of LPs changes only costs and row sides in one model. Each diagonal is a free row that is
  switched on by its sides, because deleting a binding row would lose the basis.
- When bounds move, most of McCormick's coefficients change. The LP is then passed again in one
  call, with its basis.
- The LPs of OBBT use the primal simplex method unless the LP is very wide, and diagonal LPs use the
  dual. A failed LP is tried once more with the other method.
- Pricing is Devex, because steepest edge computes exact weights for every basis that is passed in.
  An LP of 3,000 rows or more that starts without a basis gets steepest edge and cost perturbation.
  HiGHS's interior point method was no faster on such LPs, and is asked only where the simplex
  method gives up.
- HiGHS presolves only the search's restrictions, the MILPs and convex QPs, from which no
  multipliers are needed.
"""

from __future__ import annotations

import math
from dataclasses import replace
from enum import Enum, auto
from itertools import chain, pairwise
from typing import Any

import highspy
import numpy as np
from scipy.sparse import diags, tril

from .. import tuning
from ..lifted.rows import NO_FLOATS, NO_INTS, Rows
from ..lifted.scaling import column_scale, power_of_two
from ..numerics import Floats, Ints
from ..runtime.budget import Budget
from .highs import charge_in_callback, is_accepted, new_highs, run_or_abandon, set_options
from .safe_bound import Program

_OPTIONS = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_callback_frequency": 10,
    "small_matrix_value": 1e-12,
    # The LP comes scaled.
    "simplex_scale_strategy": 0,
    # Tolerances stay at their defaults: with tighter ones HiGHS hangs on badly scaled LPs.
}
_FOR_FEW_ITERATIONS = {
    # Perturbing the few costs only adds iterations.
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    # Devex. Steepest edge would compute exact weights for each basis that is passed in.
    "simplex_dual_edge_weight_strategy": 1,
}
# Without a basis, steepest edge starts from exact weights for free, and needs half the iterations.
_FOR_MANY_ITERATIONS = {
    "dual_simplex_cost_perturbation_multiplier": 1.0,
    "simplex_dual_edge_weight_strategy": -1,
}
# Older releases lack the tolerance, and take all the steps.
_FOR_ROUGH_MULTIPLIERS = {"solver": "pdlp", "kkt_tolerance": 1e-3}
_FOR_A_WHOLE_MODEL = {
    "solver": "choose",
    "presolve": "on",
    "qp_regularization_value": 1e-12,
    # The QP solver factorises a dense matrix of this size, which takes about a second.
    "qp_nullspace_limit": 1000,
}
_PRECISE_TOLERANCE = 1e-9
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
ROW_WISE, MINIMIZE, _TRIANGULAR = 2, 1, 1
# A fixed term of this many times the others in its row would push them under the tolerance.
_DOMINANT = 1e4
# Scaled bounds beyond this are infinite to the simplex method.
_SIMPLEX_INFINITY = 1e13
# Ranges this narrow are equalities that were widened for safety, and solve faster as such.
_EQUALITY_WIDTH = 1e-7
# Scaled multipliers this small are noise, which on an unbounded column would void the proof.
_NOISE_MULTIPLIER = 1e-13
# On a badly scaled LP HiGHS can loop without counting iterations or calling back. It is taken to do
# so after a second plus about four times the seconds that its iterations should take: all of them
# in a short LP, and in a long one the next so many after each callback.
_HUNG_SECONDS, _HUNG_RATE, _ITERATIONS_WITHOUT_A_CALLBACK = 1.0, 4e-8, 1000
# An LP that may take so many ticks gets a callback for pauses and Ctrl-C. It would slow short ones.
_TICKS_OF_A_LONG_LP = 5e7


class LpStatus(Enum):
    """What HiGHS says of an LP. It only decides which certificate is tried."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


_STATUSES = {
    highspy.HighsModelStatus.kOptimal: LpStatus.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: LpStatus.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: LpStatus.UNBOUNDED,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: LpStatus.UNBOUNDED,
}


# The statuses of some columns and of some rows.
BasisPart = tuple[list[Any], list[Any]]


class Basis:
    """HiGHS's own basis, one byte for each row and column, in a form that can be pickled."""

    def __init__(self, statuses: Any) -> None:
        self.statuses = statuses

    def split(self, columns: Ints, rows: Ints) -> list[BasisPart]:
        """The basis of each of the independent LPs, of these sizes, that follow each other."""
        kinds = (self.statuses.col_status, columns), (self.statuses.row_status, rows)
        pieces = ([own[a:b] for a, b in pairwise([0, *n.cumsum().tolist()])] for own, n in kinds)
        return list(zip(*pieces))

    @staticmethod
    def joined(parts: list[BasisPart | None], columns: Ints, rows: Ints) -> Basis | None:
        """The inverse of `split`. A missing part starts from its slacks."""
        if not any(parts):
            return None
        basis = highspy.HighsBasis()
        status = highspy.HighsBasisStatus
        own = [
            part or ([status.kNonbasic] * width, [status.kBasic] * height)
            for part, width, height in zip(parts, columns.tolist(), rows.tolist())
        ]
        basis.col_status, basis.row_status = (list(chain(*kind)) for kind in zip(*own))
        basis.valid, basis.alien = True, False
        return Basis(basis)

    def __reduce__(self) -> tuple[Any, ...]:
        basis = self.statuses
        parts = (basis.col_status, basis.row_status) if basis.valid else ([], [])
        return _restored_basis, tuple(bytes(map(int, part)) for part in parts)


def _restored_basis(columns: bytes, rows: bytes) -> Basis:
    basis = highspy.HighsBasis()
    names = [highspy.HighsBasisStatus(k) for k in range(5)]
    basis.col_status, basis.row_status = ([names[k] for k in part] for part in (columns, rows))
    basis.valid = bool(columns)
    basis.alien = False
    return Basis(basis)


class Solver:
    """One HiGHS model, changed in place. Callers see only unscaled numbers."""

    def __init__(self, budget: Budget, precise: bool = False, presolve: bool = False) -> None:
        """`precise` is for LPs whose solution must be feasible to more digits than usual.

        `presolve` is for LPs with many fixed columns that need no proof of infeasibility.
        """
        self.budget = budget
        self._highs = new_highs(_OPTIONS)
        if precise:
            self._highs.setOptionValue("primal_feasibility_tolerance", _PRECISE_TOLERANCE)
        if presolve:
            self._highs.setOptionValue("presolve", "on")
        self._is_cold = True
        self._has_presolve = presolve
        self._row_scale = self._column_scale = NO_FLOATS
        self._cost_scale = 1.0
        self._can_move = np.zeros(0, dtype=bool)
        self._costed = NO_INTS
        self._solution: Any = None
        self._entries = 0
        # Whether HiGHS refused a part of the LP, which then fails until the next `load`.
        self._is_broken = False

    def load(
        self, program: Program, basis: Basis | None = None, scale: Floats | None = None
    ) -> None:
        """Replace the LP. The basis is one from `basis()`, for an LP of the same shape."""
        rows = without_fixed_big_ms(program)
        width = len(program.lower)
        self._column_scale = column_scale(program.lower, program.upper) if scale is None else scale
        self._row_scale, lower, upper, start, column, value = scaled_rows(rows, self._column_scale)
        box = infinite_if_huge(
            program.lower / self._column_scale, program.upper / self._column_scale
        )
        self._costed = NO_INTS
        self._entries = len(value)
        self._can_move = program.lower < program.upper
        shape = width, len(rows), len(value), ROW_WISE, MINIMIZE, 0.0
        matrix = (start, column, value)
        continuous = np.zeros(width, dtype=np.int32)
        self._is_broken = False
        self._change("passModel", *shape, np.zeros(width), *box, lower, upper, *matrix, continuous)
        self._is_cold = basis is None or not basis.statuses.valid
        if basis is not None and not self._is_cold:
            self._call("setBasis", basis.statuses)
        self.budget.charge(tuning.ITERATIONS_TO_LOAD * (len(value) + tuning.LP_ENTRIES_OVERHEAD))

    def add_rows(self, rows: Rows) -> int:
        """Returns the index of the first new row."""
        scale, lower, upper, start, column, value = scaled_rows(rows, self._column_scale)
        self._change("addRows", len(rows), lower, upper, len(value), start, column, value)
        self._entries += len(value)
        self._row_scale = np.concatenate([self._row_scale, scale])
        return len(self._row_scale) - len(rows)

    def delete_rows(self, rows: Ints) -> None:
        self._change("deleteRows", len(rows), rows.astype(np.int32))
        self._row_scale = np.delete(self._row_scale, rows)

    def set_sides(self, row: int, lower: float, upper: float) -> None:
        scale = self._row_scale[row]
        self._change("changeRowBounds", row, lower * scale, upper * scale)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        scale = self._column_scale[columns]
        box = infinite_if_huge(lower / scale, upper / scale)
        self._change("changeColsBounds", len(columns), columns.astype(np.int32), *box)

    def basis(self) -> Basis:
        return Basis(self._highs.getBasis())

    def minimize(
        self, columns: Ints, values: Floats, primal: bool, capped: bool = True
    ) -> LpStatus:
        """`primal` suits a change of costs, and the dual simplex a change of rows.

        An LP that is not `capped` may use the budget's overdraft.
        """
        self._set_costs(columns, values)
        budget = self.budget
        last_tick = budget.work.ticks + (
            budget.ticks_left if capped else budget.ticks_for_the_bound
        )
        for use_primal in primal, not primal:
            ticks = last_tick - budget.work.ticks
            iterations = budget.iterations_left if capped else math.inf
            if min(ticks, iterations) <= 0 or budget.out_of_time or self._is_broken:
                break
            if capped and use_primal and primal:
                # From a warm basis, so many pivots mean that the primal simplex has stalled.
                iterations = min(iterations, 1000 + len(self._row_scale))
            status = self._run(use_primal, ticks, iterations, is_retry=use_primal != primal)
            if status is LpStatus.OPTIMAL:
                self._solution = self._call("getSolution")
            if status is not LpStatus.FAILED:
                return status
            self._highs.clearSolver()
            self._is_cold = True
        return LpStatus.FAILED

    def rough_multipliers(self, columns: Ints, values: Floats) -> tuple[Ints, Floats]:
        """Multipliers from a few steps of the first-order method PDLP. The solver is then spent."""
        self._set_costs(columns, values)
        steps = max(tuning.FIRST_ORDER_STEPS, int(tuning.FIRST_ORDER_WORK / (self._entries + 1)))
        limits = {
            "time_limit": self.budget.deadline.seconds_left,
            "pdlp_iteration_limit": steps,
        }
        set_options(self._highs, _FOR_ROUGH_MULTIPLIERS | limits)
        self._call("run")
        self.budget.work.solves += 1
        self._solution = self._call("getSolution")
        return self.multipliers()

    def minimize_quadratic(self, costs: Floats, hessian: Any) -> Floats | None:
        """HiGHS's last point on its way to min c'x + x'Hx/2. The solver is then spent."""
        scale = diags(self._column_scale)
        highs = self._highs
        costs = costs * self._column_scale
        triangle = tril(scale @ hessian @ scale, format="csc")
        # A large penalty among the costs must not push the Hessian under the tolerances.
        unit = np.abs(triangle.data).max(initial=0) or np.abs(costs).max() or 1.0
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs / unit)
        if triangle.nnz:
            entries = triangle.indptr, triangle.indices, triangle.data / unit
            self._change("passHessian", len(costs), triangle.nnz, _TRIANGULAR, *entries)
        limit = 1000 + 20 * (len(costs) + len(self._row_scale))
        limits = {"time_limit": self.budget.deadline.seconds_left, "qp_iteration_limit": limit}
        set_options(highs, _FOR_A_WHOLE_MODEL | limits)
        if self._is_broken or not run_or_abandon(highs, self.budget.deadline):
            return None
        self.budget.work.solves += 1
        self._solution = self._call("getSolution")
        status = highs.getInfo().primal_solution_status
        return self.point() if status == highspy.SolutionStatus.kSolutionStatusFeasible else None

    def _set_costs(self, columns: Ints, values: Floats) -> None:
        # A large cost of a fixed column changes nothing, but would push the others under tolerance.
        costs = values * self._column_scale[columns] * self._can_move[columns]
        self._cost_scale = 1.0 / (float(np.abs(costs).max(initial=0)) or 1.0)
        self._highs.changeColsCost(len(self._costed), self._costed, np.zeros(len(self._costed)))
        self._costed = columns.astype(np.int32)
        self._highs.changeColsCost(len(columns), self._costed, costs * self._cost_scale)

    def _run(
        self, primal: bool, ticks: float, iterations: float, is_retry: bool = False
    ) -> LpStatus:
        highs, budget = self._highs, self.budget
        weight = self._entries + tuning.LP_ENTRIES_OVERHEAD
        # A run far longer than the LP is large has stalled.
        limit = 1000.0 + 5 * (len(self._row_scale) + len(self._column_scale))
        limit = min(limit, iterations, ticks / weight)
        is_short = limit * weight < _TICKS_OF_A_LONG_LP
        patience = _HUNG_RATE * weight * (limit if is_short else _ITERATIONS_WITHOUT_A_CALLBACK)

        def renew_the_time_limit() -> None:
            # HiGHS's clock adds up over all runs of one model.
            seconds = min(budget.deadline.seconds_left, _HUNG_SECONDS + patience)
            highs.setOptionValue("time_limit", highs.getRunTime() + seconds)

        renew_the_time_limit()
        highs.setOptionValue("simplex_iteration_limit", math.ceil(limit))
        highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX if primal else _DUAL_SIMPLEX)
        is_long = is_retry or (self._is_cold and len(self._row_scale) >= tuning.ROWS_OF_A_LARGE_LP)
        set_options(highs, _FOR_MANY_ITERATIONS if is_long else _FOR_FEW_ITERATIONS)
        self._is_cold = False
        share = tuning.SHARE_AFTER_PRESOLVE if self._has_presolve else 1
        charged = 0.0

        def charge_so_far(event: Any) -> None:
            nonlocal charged
            before = charged
            charged = share * event.data_out.simplex_iteration_count * weight
            charge_in_callback(highs, budget, charged - before)
            if charged > before:
                renew_the_time_limit()
            # HiGHS knows the time limit, but Ctrl-C moves the deadline while it runs.
            event.interrupt(budget.out_of_time)

        if is_short:
            self._call("run")
        else:
            highs.cbSimplexInterrupt.subscribe(charge_so_far)
            self._call("run")
            highs.cbSimplexInterrupt.clear()
        # After an error the count is whatever was in memory.
        status, count = highs.getInfoValue("simplex_iteration_count")
        count = max(count, 0) if status == highspy.HighsStatus.kOk else 0
        budget.work.solves += 1
        budget.work.iterations += count
        budget.charge((share * count + tuning.LP_ITERATIONS_OVERHEAD) * weight - charged)
        return _STATUSES.get(highs.getModelStatus(), LpStatus.FAILED)

    def point(self) -> Floats:
        return _array(self._solution.col_value, len(self._column_scale)) * self._column_scale

    def multipliers(self) -> tuple[Ints, Floats]:
        """The rows with a dual value, and those values."""
        return self._unscaled(self._solution.row_dual, self._cost_scale)

    def ray(self) -> tuple[Ints, Floats]:
        _, found, ray = self._call("getDualRay")
        ray = _array(ray if found else [], len(self._row_scale))
        return self._unscaled(ray / (np.abs(ray).max(initial=0) or 1.0), 1.0)

    def _unscaled(self, values: Any, cost_scale: float) -> tuple[Ints, Floats]:
        duals = _array(values, len(self._row_scale))
        used = np.flatnonzero(np.abs(duals) > _NOISE_MULTIPLIER)
        return used, duals[used] * self._row_scale[used] / cost_scale

    def _change(self, method: str, *arguments: Any) -> None:
        self._is_broken = self._is_broken or not is_accepted(self._call(method, *arguments), method)

    def _call(self, method: str, *arguments: Any) -> Any:
        started = self.budget.deadline.clock()
        result = getattr(self._highs, method)(*arguments)
        self.budget.work.seconds += self.budget.deadline.clock() - started
        return result


def without_fixed_big_ms(program: Program) -> Rows:
    """The rows with each fixed term in the sides that would push the others under tolerance."""
    rows = program.rows
    is_fixed = (program.lower == program.upper)[program.rows.column]
    if not is_fixed.any():
        return rows
    sizes = np.abs(rows.value) * column_scale(program.lower, program.upper)[rows.column]
    rest = rows.largest(sizes * ~is_fixed)[rows.row]
    is_moved = is_fixed & (sizes > _DOMINANT * rest) & (rest > 0)
    if not is_moved.any():
        return rows
    shift = rows.total(np.where(is_moved, rows.value * program.lower[rows.column], 0.0))
    value = rows.value * ~is_moved
    return replace(rows, value=value, lower=rows.lower - shift, upper=rows.upper - shift)


def scaled_rows(rows: Rows, column_scale: Floats, largest: Floats | None = None) -> tuple[Any, ...]:
    """Each row's scale, then the sides, starts, columns and values as HiGHS takes them.

    Each row is divided by about its `largest`, which by default is its largest scaled entry.
    """
    value = rows.value * column_scale[rows.column]
    largest = rows.largest(np.abs(value)) if largest is None else largest
    scale = 1 / power_of_two(np.where(largest > 0, largest, 1.0))
    middle = 0.5 * (rows.lower + rows.upper)
    narrow = rows.upper - rows.lower < _EQUALITY_WIDTH * np.maximum(1, np.abs(middle))
    lower, upper = (np.where(narrow, middle, side) * scale for side in (rows.lower, rows.upper))
    indices = rows.start.astype(np.int32), rows.column.astype(np.int32)
    return scale, *infinite_if_huge(lower, upper), *indices, value * scale[rows.row]


def infinite_if_huge(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return (
        np.where(lower < -_SIMPLEX_INFINITY, -np.inf, np.minimum(lower, _SIMPLEX_INFINITY)),
        np.where(upper > _SIMPLEX_INFINITY, np.inf, np.maximum(upper, -_SIMPLEX_INFINITY)),
    )


def _array(values: Any, length: int) -> Floats:
    """The solver's numbers, or zeros if they make no sense."""
    if len(values) == length:
        array = np.fromiter(values, float, length)
        if np.isfinite(array.sum()):
            return array
    return np.zeros(length)
