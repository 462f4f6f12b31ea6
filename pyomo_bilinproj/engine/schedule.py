"""Who works next: the choice of a step, and what each step's outcome allows the others."""

from __future__ import annotations

import math

import numpy as np

from .. import tuning
from ..lp.solver import LpStatus
from ..primal.heuristics.diving import Diving
from ..primal.heuristics.milp_relaxation import MilpRelaxation
from ..primal.heuristics.sub_nlp import SubNlp
from ..primal.heuristics.trivial import Trivial
from ..primal.incumbents import SEARCH
from ..primal.search import Search
from ..primal.workspace import is_progress
from ..status import Status
from . import steps
from .state import Phase, State


def choose(state: State) -> steps.Step | None:
    """The first step in this order that is due; None if the engine is done or out of time.

    1. Presolve, once. A ray, if there is a new point but no bound.
    2. The passes over blocks: after the first point, or on a small problem after a slow tree.
    3. The search, while it has requests or an allowance.
    4. The second try of HiGHS's word, if that would settle the problem.
    5. The MILP stage, when the tree has had its turn, or early on a large or convex problem.
    6. The root until its rounds are done, and again after the search found a better point.
    7. The tree.
    """
    search, milp, tree = state.search, state.milp, state.tree
    if state.infeasibility or state.is_exhausted or state.root.deadline.passed:
        return None
    if state.phase == Phase.PRESOLVE:
        return steps.presolve
    is_searching = search and search.is_due and not search.is_closed(state.claimed_bound)
    has_no_bound = state.bound == -math.inf and state.phase > Phase.FIRST_LP
    if search and search.has_points_for_a_ray and has_no_bound and not is_searching:
        return steps.ray
    # For a caller who writes it, the root is finished under the last cutoff even with no gap left.
    is_solved = state.is_closed or (search and search.best and not state.problem.objective)
    if (search and search.has_ray) or (is_solved and not state.task.is_for_writing):
        return None
    is_new = state.value_at_qp is None or state.value < state.value_at_qp
    if state.qp and is_new:
        return steps.convex_qp
    has_first_point = search and search.best and search.tries and not search.has_requests
    if _are_blocks_due(state) and (has_first_point or not is_searching):
        return steps.blocks
    if is_searching:
        return steps.search
    if milp and not milp.is_confirmed and state.claimed_bound >= state.task.target(state.cutoff):
        return steps.second_try
    is_tree_done = state.tree_status is not None or (tree is not None and not tree.is_open)
    if milp and milp.is_open and (state.ticks_to_milp <= 0 or (is_tree_done and not milp.rounds)):
        return steps.milp
    has_better_point = state.restarts_left and is_progress(state.value, state.value_at_root)
    if state.phase < Phase.TREE or (tree is None and (has_better_point or state.is_root_cut_short)):
        return steps.root
    return None if is_solved or is_tree_done or state.task.nodes == 1 else steps.tree


def _are_blocks_due(state: State) -> bool:
    problem, task = state.problem, state.task
    # Only a limit on time or on the effort's ticks governs them.
    is_limited = task.iteration_limit is not None or 1 < task.nodes < math.inf
    if not (state.may_have_blocks and state.phase > Phase.FIRST_LP and problem.objective):
        return False
    terms = len(problem.products) + sum(len(curves.w) for curves in problem.curves)
    is_slow = state.tree is not None and state.tree.work.ticks > tuning.SLOW_TREE_TICKS
    is_worth_it = terms >= tuning.TERMS_FOR_EARLY_BLOCKS or (is_slow and terms > 1)
    return is_worth_it and not is_limited and not state.is_closed


def follow_up(state: State, step: steps.Step, phase: Phase, ticks: float, bound: float) -> None:
    """Allow what a step has earned. It began in this phase at this bound, and took these ticks."""
    if (search := state.search) is None:
        return
    if step is steps.presolve and state.problem.width:
        search.request(Trivial)
    elif step is steps.search:
        state.search_credit -= ticks * state.is_on_credit
        _after_a_late_first_point(state)
    elif step is steps.root:
        _after_the_root(state, search, phase)
    elif step is steps.tree and state.subtree:
        _after_the_tree(state, search)
        _after_a_tree_that_went_first(state)
    elif step is steps.blocks and state.blocks and not state.blocks.is_open:
        _after_the_blocks(state, search)
    elif step is steps.milp:
        _after_a_milp(state, ticks, bound)
    if step in (steps.milp, steps.second_try, steps.convex_qp) and state.solutions:
        search.request(MilpRelaxation if state.problem.integer.any() else SubNlp, *state.solutions)
        state.value_at_milp = state.value
    elif step is steps.search and state.value_at_milp is not None:
        # Solutions that led to a better point earn the search a part of the MILP's ticks.
        if state.value < state.value_at_milp and state.problem.integer.any():
            ticks = tuning.SEARCH_AFTER_A_MILP * state.ticks_of_milp
            _allow(state, search, tuning.SEARCH_AFTER_TIGHTENING._replace(ticks=ticks))
        state.value_at_milp = None
    if step is not steps.search:
        state.is_on_credit = step is steps.tree


def _after_the_root(state: State, search: Search, phase: Phase) -> None:
    problem, whole = state.problem, state.root.whole
    is_large = search.local.is_large and search.judge.local_solver is None
    if phase == Phase.ROUGH_BOUND and is_large:
        # A large problem's search does not wait for the first LP.
        _request_the_users_start(search)
        if not problem.integer.any():
            _allow(state, search, search.at_size(tuning.LONG_SEARCH), is_long=True)
    elif phase == Phase.FIRST_LP and whole:
        # This root has no cutoff from the search, so its bound can refute a point.
        search.refuse_below(state.bound)
        search.use(whole.relaxation)
        if not is_large:
            _request_the_users_start(search)
        if state.has_postponed:
            state.value_at_root = -math.inf
        else:
            _allow(state, search, search.at_size(tuning.SHORT_SEARCH))
    elif state.phase == Phase.TREE and whole:
        search.use(whole.relaxation)
        state.value_at_root, state.restarts_left = state.value, max(state.restarts_left - 1, 0)
        if state.task.nodes > 1:
            _allow(state, search, tuning.SHORT_SEARCH)
        else:
            factor = tuning.FACTOR_WITH_INTEGERS if problem.integer.any() else 1
            tries, ticks = tuning.SEARCH_AFTER_TIGHTENING
            limit = tuning.StallLimit(int(factor * tries), factor * ticks)
            _allow(state, search, limit, share=1.0)
    is_decomposed = state.blocks is not None and state.blocks.has_gained
    if (milp := state.milp) and whole and not (milp.rounds or is_decomposed):
        # Without a certificate, only HiGHS can say that an LP is infeasible.
        is_refuted = whole.relaxation.status is LpStatus.INFEASIBLE and not search.best
        milp.is_open |= is_refuted
        if is_refuted or len(problem.rows.value) >= tuning.LARGE_FOR_A_TREE:
            state.ticks_to_milp = 0.0 if milp.is_open else state.ticks_to_milp


def _after_a_late_first_point(state: State) -> None:
    """A root that never had a cutoff gains more from one than a tree that has hardly moved."""
    is_late = state.tree and state.root.cutoff is None and state.cutoff is not None
    is_free = math.isinf(state.task.nodes) and not (
        state.task.is_for_writing or state.has_postponed
    )
    if is_late and is_free:
        gain = _share_closed(state.root.bound, state.bound, state.value)
        if state.restarts_left and gain < tuning.GAIN_OF_A_FAST_TREE:
            state.past_bound = state.bound
            state.drop_the_tree()


def _after_a_tree_that_went_first(state: State) -> None:
    """If the what-if is no longer easy, the root gets its rounds after all."""
    tree = state.tree
    assert tree
    has_ended = state.tree_status == Status.STALLED or not tree.is_open
    is_hard = has_ended or tree.work.ticks > tuning.TICKS_OF_AN_EASY_TREE
    if state.has_postponed and is_hard and not state.is_closed:
        state.past_bound, state.has_postponed, state.phase = state.bound, False, Phase.ROUNDS
        state.drop_the_tree()


def _request_the_users_start(search: Search) -> None:
    is_given = search.best is not None and search.best.source != SEARCH
    start = search.best.columns if search.best and is_given else search.judge.start
    # HiGHS solves no LP without columns.
    if not (np.isnan(start)[search.problem.arguments].all() and search.problem.width):
        search.request(SubNlp, start)


def _after_the_tree(state: State, search: Search) -> None:
    """The search gets a share of the tree's ticks, which fades as its last progress recedes."""
    subtree, tree, spent = state.subtree, state.tree, search.budget.work.ticks
    assert subtree and tree
    for point in subtree.exact:
        search.request(SubNlp, point)
    fresh = (search.last_progress + tuning.FADING_TICKS) / (spent + tuning.FADING_TICKS)
    share = max(tuning.SHARE_AFTER_PROGRESS * fresh, tuning.LEAST_SEARCH_SHARE)
    closed = _share_closed(tree.first_bound, tree.bound, tree.cutoff) * (tree.cutoff < math.inf)
    is_slow = tree.work.ticks > tuning.SLOW_TREE_TICKS and closed < tuning.SLOW_TREE_GAIN
    if search.best is None or (is_slow and (search.local.is_large or state.problem.integer.any())):
        share = tuning.LARGEST_SEARCH_SHARE
    state.search_credit += share / (1 - share) * subtree.work.ticks
    if subtree.sample is not None and state.search_credit > 0:
        state.looks += 1
        if state.looks % 2:
            search.request(Diving, subtree.sample)
        else:
            limit = tuning.StallLimit(tuning.MOST_TRIES_BETWEEN_JOBS, state.search_credit)
            search.allow(limit, math.inf, None)
    state.ticks_to_milp -= subtree.work.ticks
    if state.ticks_to_milp <= 0:
        # A tree that closes its gap this fast will soon end, where a MILP starts from nothing.
        before, state.bound_at_turn = max(state.bound_at_turn, state.root.bound), state.bound
        gain = _share_closed(before, state.bound, state.value)
        if search.best and gain > tuning.GAIN_OF_A_FAST_TREE:
            state.ticks_to_milp = state.tree_turn


def _after_the_blocks(state: State, search: Search) -> None:
    """Where blocks gain, a MILP or a new root on them all is slow, and the search pays more."""
    assert state.blocks
    if state.solutions:
        search.request(SubNlp, *state.solutions)
    if state.blocks.has_gained:
        state.ticks_to_milp = max(state.ticks_to_milp, tuning.TREE_BEFORE_A_MILP)
        state.restarts_left = 0
        _allow(state, search, search.at_size(tuning.SEARCH_AFTER_TIGHTENING), is_long=True)


def _after_a_milp(state: State, ticks: float, bound: float) -> None:
    """The tree's next turn is short if the MILP closed the gap faster, and else ever longer."""
    assert state.milp
    gain = _share_closed(bound, state.milp.bound, state.value)
    trees_gain = _share_closed(state.bound_at_milp, state.bound, state.value)
    is_faster = gain * state.tree_turn >= trees_gain * ticks or math.isinf(state.bound_at_milp)
    if state.milp.is_exact and state.milp.bound >= state.bound:
        state.tree_share = tuning.TREE_AFTER_AN_EXACT_MILP
    elif gain > tuning.GAIN_OF_A_MILP and is_faster:
        state.tree_share = tuning.TREE_AFTER_A_GAIN
    else:
        state.tree_share = max(2 * state.tree_share, tuning.TREE_AFTER_NO_GAIN)
    state.ticks_to_milp = state.tree_turn = max(state.tree_share * ticks, 1.0)
    state.bound_at_milp, state.ticks_of_milp = state.bound, ticks


def _allow(
    state: State,
    search: Search,
    limit: tuning.StallLimit,
    share: float = 0.0,
    is_long: bool = False,
) -> None:
    """Begin a run of the search, which leaves a part of the time to the steps that follow."""
    is_needy = is_long or search.best is None
    share = share or (tuning.LARGEST_SEARCH_SHARE if is_needy else tuning.SHARE_FOR_A_STEP)
    stall = state.task.stall_seconds * (tuning.STALL_TIMES_FOR_A_LONG_STEP if is_long else 1)
    # Under an infinite bound, better points may keep coming for ever.
    is_bounded = state.bound > -math.inf and not is_long
    renewals = tuning.MOST_RENEWALS if is_bounded else tuning.RENEWALS_WITHOUT_BOUND
    search.allow(limit, min(share * state.root.deadline.seconds_left, stall), renewals)


def _share_closed(before: float, after: float, value: float) -> float:
    """The share of the gap to `value` that a rise of the bound closed; all of an infinite one."""
    if not before < min(after, value):
        return 0.0
    return (after - before) / (value - before) if math.isfinite(value - before) else 1.0
