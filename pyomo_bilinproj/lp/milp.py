"""One run of HiGHS's MILP solver. Its bound comes without a certificate."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import highspy
import numpy as np

from .. import tuning
from ..lifted.integer_rows import with_least_big_ms
from ..lifted.intervals import Box
from ..lifted.rows import Rows
from ..lifted.scaling import column_scale, power_of_two
from ..numerics import Bools, Floats, Ints, reach
from ..runtime.budget import Budget
from .highs import charge_in_callback, doubt_of_milp_bounds, is_accepted, new_highs, run_or_abandon
from .safe_bound import Program
from .solver import MINIMIZE, ROW_WISE, infinite_if_huge, scaled_rows, without_fixed_big_ms

# Strong branching and cuts at nodes take most of the time of a short run, and repay it
# only in a long one. Older releases lack some of these options.
_FOR_A_SHORT_RUN = {
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
}
_WITHOUT_SUB_MILPS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# The largest scaled cost. HiGHS prunes by an absolute tolerance, which the bound gives back.
_LARGEST_COST, _PRUNING_TOLERANCE = 1024.0, 1e-5
# HiGHS takes a scaled coefficient up to the first for zero. The bound is void if such a term can
# exceed the second, or if a scaled bound exceeds the third, where its tolerances have no digits.
_ZERO, _HARMLESS_TERM, _LARGEST_BOUND = 1e-9, 1e-8, 1e6
# HiGHS can loop on a badly scaled problem, and crawl through the wide range of an integer. A run
# is stopped after some seconds plus some for each tick that its nodes should take: about 20 times
# their time for a thorough run, and 4 times for a short one.
_HUNG_SECONDS = {True: (2.0, 2e-7), False: (0.3, 4e-8)}
# HiGHS's tolerance for rows and integers: its default, and the least that it works with.
_DEFAULT_TOLERANCE, _LEAST_TOLERANCE = 1e-6, 1e-9
# The check lets a row with large terms be violated by this much.
_LARGEST_LEAK = 1e-5
_ALONG_ANOTHER_PATH = {"presolve": "off", "random_seed": 1}
_MOST_NODES = 10**8
_STATUS = highspy.HighsModelStatus
_ENDS_WITH_A_BOUND = (
    _STATUS.kOptimal,
    _STATUS.kTimeLimit,
    _STATUS.kSolutionLimit,
    _STATUS.kInterrupt,
)


class MilpLimits(NamedTuple):
    """When a run ends, apart from its budget's deadline."""

    nodes: int
    rel_gap: float
    # Whether HiGHS keeps its own defaults, which suit a long run.
    is_thorough: bool = False
    # Without any solution, the run goes on to this multiple of the nodes.
    node_factor: int = 1
    # Whether to go without presolve and with another seed, to test the word of an earlier run.
    is_second_try: bool = False
    # Whether HiGHS may use its heuristics that solve sub-MILPs. They cannot be paused.
    has_sub_milps: bool = False


# The limits of a MILP within a heuristic.
SHORT_RUN = MilpLimits(100, 1e-3)
# The same while there is no point, when many rough choices of the integers beat a few good ones.
ROUGH_RUN = MilpLimits(10, 3e-2, node_factor=10)


@dataclass(frozen=True)
class MilpResult:
    """What HiGHS says of a MILP."""

    # Each solution that improved on those before it, the best first.
    points: list[Floats]
    # -inf if there is none, if the MILP's numbers are beyond HiGHS's tolerances, or if this release
    # of HiGHS is not believed. Otherwise it is inf if the MILP is infeasible.
    bound: float
    # Whether the run ended by itself, at the optimum or without any solution, and not at a limit.
    is_finished: bool
    # The value of its best solution.
    value: float = math.inf


def solve_milp(
    program: Program,
    costs: tuple[Ints, Floats],
    integer: Ints,
    budget: Budget,
    limits: MilpLimits,
    start: Floats | None = None,
    constant: float = 0.0,
    is_enough: Callable[[MilpResult], bool] | None = None,
) -> MilpResult:
    """Minimise the costs plus `constant`. `start` holds a value for each column in `integer`.

    Big Ms are shrunk first. Each row is then scaled by its continuous terms, so that HiGHS's
    tolerance cannot switch them off, and that tolerance is matched to the largest M that is left.
    If an integer within the tolerance can still move a row by more than the check allows, the run
    gives only points.

    While HiGHS runs, `is_enough` hears what it has so far, and may end the run.
    """
    if budget.out_of_time:
        return MilpResult([], -math.inf, False)
    width = len(program.lower)
    started = budget.deadline.clock()
    scale = column_scale(program.lower, program.upper)
    kinds = np.zeros(width, dtype=np.int32)
    scale[integer] = 1.0
    kinds[integer] = int(highspy.HighsVarType.kInteger)
    is_switch = (kinds != 0) & (program.lower < program.upper)
    rows = with_least_big_ms(program.rows, Box(program.lower, program.upper), kinds != 0)
    rows = without_fixed_big_ms(replace(program, rows=rows))
    sizes = np.abs(rows.value) * scale[rows.column]
    continuous = rows.largest(sizes * ~is_switch[rows.column])
    big_m = rows.largest(sizes * is_switch[rows.column])
    largest = np.where(continuous > 0, np.maximum(continuous, big_m * _LEAST_TOLERANCE), big_m)
    _, lower, upper, first, column, value = scaled_rows(rows, scale, largest)
    leak = _largest_leak(rows, is_switch)
    tolerance = max(_DEFAULT_TOLERANCE / max(leak, 1.0), _LEAST_TOLERANCE)
    box = infinite_if_huge(program.lower / scale, program.upper / scale)
    cost = np.bincount(costs[0], costs[1], width) * scale
    is_fixed = program.lower == program.upper
    constant += float(cost[is_fixed] @ (program.lower / scale)[is_fixed])
    cost = np.where(is_fixed, 0.0, cost)
    unit = float(power_of_two(np.array([np.abs(cost).max() or 1.0]))[0]) / _LARGEST_COST

    weight = len(value) + tuning.LP_ENTRIES_OVERHEAD
    nodes = min(limits.node_factor * limits.nodes, _MOST_NODES)
    iterations = tuning.ITERATIONS_OF_A_MILP_ROOT + tuning.ITERATIONS_OF_A_MILP_NODE * nodes
    grace, rate = _HUNG_SECONDS[limits.is_thorough]
    seconds = min(budget.deadline.seconds_left, grace + iterations * weight * rate)
    options: dict[str, Any] = {"mip_max_nodes": nodes, "mip_rel_gap": limits.rel_gap}
    options |= {"time_limit": seconds, "mip_abs_gap": 0.0}
    # A search needs it only against the largest Ms, as a local solver mends its points.
    is_strict = limits.is_thorough or limits.is_second_try or tolerance == _LEAST_TOLERANCE
    options |= {"mip_feasibility_tolerance": tolerance} if is_strict else {}
    options |= {} if limits.is_thorough else _FOR_A_SHORT_RUN
    options |= {} if limits.has_sub_milps else _WITHOUT_SUB_MILPS
    options |= _ALONG_ANOTHER_PATH if limits.is_second_try else {}
    highs = new_highs(options)
    shape = width, len(lower), len(value), ROW_WISE, MINIMIZE, constant / unit
    model = *shape, cost / unit, *box, lower, upper, first, column, value, kinds
    if not is_accepted(highs.passModel(*model), "passModel"):
        return MilpResult([], -math.inf, False)
    if start is not None:
        highs.setSolution(len(integer), integer.astype(np.int32), start)
    carries_a_bound = tolerance * leak <= _LARGEST_LEAK and _is_well_scaled(column, value, *box)
    carries_a_bound &= not (len(integer) and doubt_of_milp_bounds())
    run = _Run(highs, budget, limits, scale, unit, len(value), carries_a_bound)
    result = run.solve(bool(len(integer)), is_enough)
    budget.work.solves += 1
    budget.work.seconds += budget.deadline.clock() - started
    return result


@dataclass
class _Run:
    """One run on a model whose columns are divided by `scale`, and its costs by `unit`."""

    highs: Any
    budget: Budget
    limits: MilpLimits
    scale: Floats
    unit: float
    entries: int
    carries_a_bound: bool
    _points: list[Floats] = field(default_factory=list)
    _charged: float = 0.0
    _is_abandoned: bool = False

    def solve(
        self, has_integers: bool, is_enough: Callable[[MilpResult], bool] | None
    ) -> MilpResult:
        highs, deadline = self.highs, self.budget.deadline
        highs.cbMipInterrupt.subscribe(lambda event: self._on_progress(event, is_enough))
        highs.cbMipImprovingSolution.subscribe(
            lambda event: self._keep(event.data_out.mip_solution)
        )
        has_ended = run_or_abandon(highs, deadline)
        if has_ended and highs.getModelStatus() == _STATUS.kUnknown:
            # The simplex method gives up on some infeasible LPs with free columns.
            highs.clearSolver()
            highs.setOptionValue("solver", "ipm")
            has_ended = run_or_abandon(highs, deadline)
        if not has_ended:
            self._is_abandoned = True
            return MilpResult(self._points.copy(), -math.inf, False)
        info = highs.getInfo()
        status = highs.getModelStatus()
        value = math.inf
        bound = -math.inf
        if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            self._keep(highs.getSolution().col_value)
            value = info.objective_function_value
        is_late = highs.getRunTime() >= highs.getOptionValue("time_limit")[1]
        # An LP that was cut short can pass for an infeasible one.
        if is_empty := status == _STATUS.kInfeasible and not (self._points or is_late):
            bound = math.inf
        elif info.valid and status in (_ENDS_WITH_A_BOUND if has_integers else [_STATUS.kOptimal]):
            bound = info.mip_dual_bound if has_integers else value
            bound = bound if math.isfinite(bound) else -math.inf
        self.budget.charge(self._new_ticks(info.simplex_iteration_count if info.valid else 0))
        return self._result(bound, value, is_empty or status == _STATUS.kOptimal)

    def _on_progress(self, event: Any, is_enough: Callable[[MilpResult], bool] | None) -> None:
        data = event.data_out
        if self._is_abandoned:
            return event.interrupt(True)
        bound = data.mip_dual_bound if math.isfinite(data.mip_dual_bound) else -math.inf
        is_over = is_enough and is_enough(self._result(bound, data.mip_primal_bound, False))
        if is_over or (self._points and data.mip_node_count > self.limits.nodes):
            return event.interrupt(True)
        # highspy tells the iterations only at the end, so until then only the clock ends a slice.
        charge_in_callback(self.highs, self.budget, self._new_ticks(0))
        return event.interrupt(self.budget.out_of_time)

    def _keep(self, solution: Any) -> None:
        point = np.array(solution)
        if len(point) == len(self.scale) and np.isfinite(point).all():
            point = point * self.scale
            if not (self._points and np.array_equal(self._points[0], point)):
                self._points = [point, *self._points]

    def _new_ticks(self, iterations: int) -> float:
        total = tuning.milp_ticks(max(iterations, 0), self.entries, self.limits.is_thorough)
        before = self._charged
        self._charged = max(total, self._charged)
        return self._charged - before

    def _result(self, bound: float, value: float, is_finished: bool) -> MilpResult:
        bound = (bound - _PRUNING_TOLERANCE) * self.unit if self.carries_a_bound else -math.inf
        return MilpResult(self._points, bound, is_finished, value * self.unit)


def _largest_leak(rows: Rows, is_switch: Bools) -> float:
    """The most that a unit of an integer moves a row, in units of the scale that the check uses.

    That scale is 1, a coefficient of a continuous column, or the side without the big M.
    """
    sizes = np.abs(rows.value)
    is_switch = is_switch[rows.column]
    big_m, others = rows.largest(sizes * is_switch), rows.largest(sizes * ~is_switch)
    # Among integers alone, the smallest step takes the place of the continuous columns.
    steps = 1 / rows.largest(np.where(sizes > 0, 1 / sizes, 0.0))
    sides = np.abs([rows.lower, rows.upper])
    side = np.minimum(sides, np.abs(sides - big_m)).min(axis=0)
    scale = np.maximum(np.maximum(side, 1), np.where(others > 0, others, steps))
    return float((big_m / scale).max(initial=0))


def _is_well_scaled(column: Ints, value: Floats, lower: Floats, upper: Floats) -> bool:
    is_lost = (value != 0) & (np.abs(value) <= _ZERO)
    lost_terms = np.abs(value[is_lost]) * reach(lower, upper)[column[is_lost]]
    ends = np.abs(np.append(lower, upper))
    is_huge = np.isfinite(ends) & (ends > _LARGEST_BOUND)
    return bool((lost_terms <= _HARMLESS_TERM).all() and not is_huge.any())
