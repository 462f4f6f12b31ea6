"""One run of HiGHS's MILP solver. Its bound comes without a certificate."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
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
from .highs import doubt_of_milp_bounds, is_accepted, new_highs, run_or_abandon
from .safe_bound import Program
from .solver import MINIMIZE, ROW_WISE, infinite_if_huge, scaled_rows, without_fixed_big_ms

# Sub-MILPs, strong branching and cuts at nodes take most of the time of a short run, and repay it
# only in a long one. Older releases lack some of these options.
_FOR_A_SHORT_RUN = {
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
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
    # A dual bound that is enough.
    target: float = math.inf
    # Without any solution, the run goes on to this multiple of the nodes.
    node_factor: int = 1
    # A bound from elsewhere. A run that is still behind it after a few nodes is given up.
    rival: float = -math.inf
    # Whether to go without presolve and with another seed, to test the word of an earlier run.
    is_second_try: bool = False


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
    nodes: int = 0


def solve_milp(
    program: Program,
    costs: tuple[Ints, Floats],
    integer: Ints,
    budget: Budget,
    limits: MilpLimits,
    start: Floats | None = None,
    constant: float = 0.0,
) -> MilpResult:
    """Minimise the costs plus `constant`. `start` holds a value for each column in `integer`.

    Big Ms are shrunk first. Each row is then scaled by its continuous terms, so that HiGHS's
    tolerance cannot switch them off, and that tolerance is matched to the largest M that is left.
    If an integer within the tolerance can still move a row by more than the check allows, the run
    gives only points.
    """
    if budget.out_of_time:
        return MilpResult([], -math.inf, False)
    width, started = len(program.lower), time.perf_counter()
    scale, kinds = column_scale(program.lower, program.upper), np.zeros(width, dtype=np.int32)
    scale[integer], kinds[integer] = 1.0, int(highspy.HighsVarType.kInteger)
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
    nodes = min(limits.node_factor * limits.nodes, tuning.MOST_MILP_NODES)
    iterations = tuning.ITERATIONS_OF_A_MILP_ROOT + tuning.ITERATIONS_OF_A_MILP_NODE * nodes
    grace, rate = _HUNG_SECONDS[limits.is_thorough]
    seconds = min(budget.deadline.seconds_left, grace + iterations * weight * rate)
    options: dict[str, Any] = {"mip_max_nodes": nodes, "mip_rel_gap": limits.rel_gap}
    options |= {"time_limit": seconds, "mip_abs_gap": 0.0}
    # A search needs it only against the largest Ms, as a local solver mends its points.
    is_strict = limits.is_thorough or limits.is_second_try or tolerance == _LEAST_TOLERANCE
    options |= {"mip_feasibility_tolerance": tolerance} if is_strict else {}
    options |= {} if limits.is_thorough else _FOR_A_SHORT_RUN
    options |= _ALONG_ANOTHER_PATH if limits.is_second_try else {}
    highs = new_highs(options)
    shape = width, len(lower), len(value), ROW_WISE, MINIMIZE, constant / unit
    model = *shape, cost / unit, *box, lower, upper, first, column, value, kinds
    if not is_accepted(highs.passModel(*model), "passModel"):
        return MilpResult([], -math.inf, False)
    if start is not None:
        highs.setSolution(len(integer), integer.astype(np.int32), start)
    target, rival = limits.target / unit + _PRUNING_TOLERANCE, limits.rival / unit
    points, has_ended = _run(highs, budget, limits._replace(target=target, rival=rival))
    points = [point * scale for point in reversed(points) if len(point) == width]
    budget.work.solves += 1
    budget.work.seconds += time.perf_counter() - started
    if not has_ended:
        return MilpResult(points, -math.inf, False)

    info, status = highs.getInfo(), highs.getModelStatus()
    count = max(info.simplex_iteration_count, 0) if info.valid else 0
    budget.work.ticks += tuning.milp_ticks(count, len(value), limits.is_thorough)
    if status == _STATUS.kInfeasible and (points or highs.getRunTime() >= seconds):
        # An LP that was cut short can pass for an infeasible one.
        status = _STATUS.kUnknown
    bound = -math.inf
    if status == _STATUS.kInfeasible:
        bound = math.inf
    elif info.valid and not len(integer) and status == _STATUS.kOptimal:
        bound = (info.objective_function_value - _PRUNING_TOLERANCE) * unit
    elif info.valid and len(integer) and status in _ENDS_WITH_A_BOUND:
        bound = (info.mip_dual_bound - _PRUNING_TOLERANCE) * unit
        bound = bound if math.isfinite(bound) else -math.inf
    carries_a_bound = tolerance * leak <= _LARGEST_LEAK and _is_well_scaled(column, value, *box)
    carries_a_bound &= not (len(integer) and doubt_of_milp_bounds())
    return MilpResult(
        points,
        bound if carries_a_bound else -math.inf,
        status in (_STATUS.kOptimal, _STATUS.kInfeasible),
        max(info.mip_node_count, 0) if info.valid else 0,
    )


def _largest_leak(rows: Rows, is_switch: Bools) -> float:
    """The most that a unit of an integer moves a row, in units of the scale that the check uses.

    That scale is 1, a coefficient of a continuous column, or the side without the big M.
    """
    sizes, is_switch = np.abs(rows.value), is_switch[rows.column]
    big_m, others = rows.largest(sizes * is_switch), rows.largest(sizes * ~is_switch)
    # Among integers alone, the smallest step takes the place of the continuous columns.
    steps = 1 / rows.largest(np.where(sizes > 0, 1 / sizes, 0.0))
    sides = np.abs([rows.lower, rows.upper])
    side = np.minimum(sides, np.abs(sides - big_m)).min(axis=0)
    scale = np.maximum(np.maximum(side, 1), np.where(others > 0, others, steps))
    return float((big_m / scale).max(initial=0))


def _run(highs: Any, budget: Budget, limits: MilpLimits) -> tuple[list[Floats], bool]:
    """Run until the deadline, which Ctrl-C may move.

    Returns the improving solutions, and whether the run has ended, so that `highs` may be read.
    """
    points: list[Floats] = []

    def stop_if_done(event: Any) -> None:
        bound, nodes = event.data_out.mip_dual_bound, event.data_out.mip_node_count
        has_enough = bound >= limits.target or (points and nodes > limits.nodes)
        is_behind = nodes > tuning.NODES_TO_OVERTAKE and bound < limits.rival
        event.interrupt(bool(has_enough or is_behind) or budget.out_of_time)

    highs.cbMipInterrupt.subscribe(stop_if_done)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: points.append(np.array(event.data_out.mip_solution))
    )
    has_ended = run_or_abandon(highs, budget.deadline)
    if has_ended and highs.getModelStatus() == _STATUS.kUnknown:
        # The simplex method gives up on some infeasible LPs with free columns.
        highs.clearSolver()
        highs.setOptionValue("solver", "ipm")
        has_ended = run_or_abandon(highs, budget.deadline)
    feasible = highspy.SolutionStatus.kSolutionStatusFeasible
    if has_ended and highs.getInfo().primal_solution_status == feasible:
        last = np.array(highs.getSolution().col_value)
        if not (points and np.array_equal(points[-1], last)):
            points.append(last)
    return [point for point in points.copy() if np.isfinite(point).all()], has_ended


def _is_well_scaled(column: Ints, value: Floats, lower: Floats, upper: Floats) -> bool:
    is_lost = (value != 0) & (np.abs(value) <= _ZERO)
    lost_terms = np.abs(value[is_lost]) * reach(lower, upper)[column[is_lost]]
    ends = np.abs(np.append(lower, upper))
    is_huge = np.isfinite(ends) & (ends > _LARGEST_BOUND)
    return bool((lost_terms <= _HARMLESS_TERM).all() and not is_huge.any())
