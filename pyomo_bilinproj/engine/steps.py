"""The engine's steps. Each works for a while on the state, and may raise Infeasible."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import tuning
from ..blocks.partition import find_partition
from ..blocks.stage import BlockStage
from ..branching.hull import hull as hull_of
from ..branching.nodes import Node, Region, RootNode
from ..branching.tree import Tree
from ..cuts.block_rows import BlockRows
from ..lifted.intervals import propagate
from ..lifted.problem import Infeasible
from ..lifted.rows import NO_INTS
from ..lp.solver import LpStatus
from ..runtime.budget import Budget
from ..status import Status
from ..tightening.first_order import first_order_bound
from ..tightening.proof import Proof
from ..tightening.rounds import Root
from .state import Phase, State

Step = Callable[[State], None]


def presolve(state: State) -> None:
    """Reduce the problem, and find the box in which the search begins."""
    if state.task.has_presolve:
        state.presolve()
    if search := state.search:
        # The root proves the same again, and knows what it means.
        with suppress(Infeasible):
            propagate(search.problem, box := search.box.copy(), state.turn)
            search.box = box
            search.starts.confine(box)
    state.phase = Phase.ROUGH_BOUND


def search(state: State) -> None:
    """One call of a heuristic."""
    assert state.search
    state.search.step(state.claimed_bound)


def ray(state: State) -> None:
    """Try to prove the problem unbounded."""
    assert state.search
    state.search.look_for_a_ray()


def root(state: State) -> None:
    """A rough bound if the problem is large, or the first LP, or one round of tightening."""
    if state.phase == Phase.ROUGH_BOUND:
        _bound_roughly(state)
        state.phase = Phase.FIRST_LP
        return
    if state.phase == Phase.FIRST_LP:
        _start_root(state)
        state.phase = Phase.ROUNDS if state.root.whole else Phase.FIRST_LP
        if state.root.whole and state.postpones_the_rounds:
            state.phase, state.has_postponed = Phase.TREE, True
    else:
        has_better_cutoff = not state.root.own_rounds and state.cutoff != state.root.cutoff
        if has_better_cutoff or state.is_root_cut_short or state.phase == Phase.TREE:
            _renew_root(state)
        state.phase = Phase.ROUNDS if state.root.round() else Phase.TREE
    state.is_root_cut_short = state.root.deadline.passed
    _remember_the_proof(state)


def blocks(state: State) -> None:
    """One pass over the blocks. After the last, they give the root rows and the search a point."""
    whole, objective, task = state.root.whole, state.problem.objective, state.task
    assert whole and objective
    relaxation, state.solutions = whole.relaxation, []
    state.blocks = stage = state.blocks or _new_block_stage(state)
    state.may_have_blocks = False
    if stage is None:
        return
    target = task.target(state.cutoff) - float(objective.lower[0])
    before, started = relaxation.bound, time.perf_counter()
    stage.round(relaxation, target)
    state.may_have_blocks = stage.is_open
    task.observer.blocks(stage.partition.count, stage.passes, state.bound)
    found = stage.partition.count, relaxation.bound - before
    state.past_work.count(("cuts", BlockRows.name), 1, time.perf_counter() - started, *found)
    if stage.has_gained and not stage.is_open:
        if state.search and (point := stage.point(relaxation.box, target, state.turn)) is not None:
            state.solutions = [point]
        whole.add_permanently(stage.cuts())
        if state.tree and state.root.bound > state.tree.bound:
            state.drop_the_tree()


def tree(state: State) -> None:
    """One job of nodes."""
    task = state.task
    state.tree = own = state.tree or _new_tree(state)
    state.subtree = own.grow()
    if state.experience:
        state.experience.pseudocosts = own.pseudocosts
    if own.is_at_its_limit and own.is_open:
        state.tree_status = Status.NODE_LIMIT
    elif own.is_open and (own.is_futile or state.tree_gaps.has_stalled(task.stall_seconds)):
        state.tree_status = Status.STALLED
    elif own.deadline.passed:
        state.tree_status = Status.TIME_LIMIT
    is_last = state.tree_status is not None or not own.is_open
    task.observer.tree(own.nodes, own.open_nodes, state.bound, is_last)


def convex_qp(state: State) -> None:
    """Certify the tangent of a convex QP: at HiGHS's point, and later at each better incumbent."""
    qp, budget = state.qp, Budget(state.root.deadline)
    assert qp and state.search
    point = qp.solve(budget) if state.value_at_qp is None else None
    point = state.search.centre if point is None else point
    state.solutions, state.value_at_qp = [], state.value
    if point is not None:
        state.solutions, bound = qp.certify(point, budget)
        state.past_bound = max(state.past_bound, bound)
    state.past_work.add(budget.work)


def milp(state: State) -> None:
    """Let HiGHS solve the root's relaxation with its integers."""
    stage, whole, cutoff = state.milp, state.root.whole, state.root.cutoff
    assert stage and whole and state.search
    seconds = tuning.STALL_TIMES_FOR_A_LONG_STEP * state.task.stall_seconds
    deadline, relaxation = state.root.deadline.within(seconds), whole.relaxation
    # The objective of a relaxation lacks the constant term. For a nonlinear problem without
    # integers, all that HiGHS can add to the root's bound is its word that the LP is infeasible.
    is_an_lp = not len(state.problem.arguments) and relaxation.status is LpStatus.OPTIMAL
    has_a_bound = state.problem.integer.any() or is_an_lp
    objective = state.root.problem.objective if has_a_bound else None
    problem = replace(relaxation.problem, objective=objective)
    cutoff, best = math.inf if cutoff is None else cutoff, state.search.centre
    arguments = problem, relaxation.program, cutoff, best, deadline, relaxation.polygons
    state.solutions = stage.round(*arguments, state.bound)


def second_try(state: State) -> None:
    """Put HiGHS's word to a test, since it would settle the problem."""
    assert state.milp and state.search
    state.solutions = state.milp.try_again(state.search.centre, state.root.deadline)


def hull(state: State) -> None:
    """Take what the tree proved for all its leaves back into the root."""
    if state.tree and state.root.whole:
        if not (leaves := state.tree.leaves):
            raise Infeasible
        state.root.whole.adopt(*hull_of(state.tree.root, leaves))


def _bound_roughly(state: State) -> None:
    problem, deadline = state.problem, state.root.deadline
    size = len(problem.rows.value) + len(problem.products)
    if state.search and problem.objective and size >= tuning.LARGE_FOR_A_FIRST_LP:
        budget = Budget(deadline.within(tuning.SHARE_FOR_A_STEP * deadline.seconds_left))
        state.past_bound = max(state.past_bound, first_order_bound(problem, budget))
        state.past_work.add(budget.work)
        state.search.refuse_below(state.bound)
        state.task.observer.round(0, budget.work.solves, 0, 0, state.bound)


def _start_root(state: State) -> None:
    proof = state.experience.proof if state.experience else None
    if proof and proof.holds_for(state.problem):
        problem, state.has_reused_proof = state.problem.with_products(proof.new_products), True
        state.root = Root(problem, state.task, state.dispatcher)
        state.root.start(True, proof)
    else:
        state.root.start(whole=state.search is not None or state.task.nodes > 1)


def _remember_the_proof(state: State) -> None:
    """Only before any cutoff has acted on the root, be it through the hull of a tree."""
    root, has_branched = state.root, state.tree or state.past_nodes
    is_new = not state.has_reused_proof or root.rounds
    if state.experience and root.whole and root.cutoff is None and is_new and not has_branched:
        state.experience.proof = Proof.of(state.problem, root.whole.relaxation)


def _renew_root(state: State) -> None:
    """Go on from the present root under the incumbent's cutoff, with a new budget."""
    old, task = state.root, replace(state.task, cutoff=state.cutoff)
    state.past_work.add(old.work)
    state.root = Root(old.plain_problem, task, state.dispatcher)
    state.root.continue_from(old)
    if state.root.whole and state.search and state.search.best:
        state.root.whole.add_tangents(state.search.best.columns)


def _new_block_stage(state: State) -> BlockStage | None:
    root, task = state.root, state.task
    if len(root.tighteners) > 1 or not root.whole or root.whole.relaxation.point is None:
        return None
    hint, problem = None, state.problem
    # Rows with the objective's general functions would be too costly to write.
    general = [curves.w for curves in problem.curves if curves.name != "square"]
    if task.nodes == 1 and any(np.isin(w, problem.costs[0]).any() for w in general):
        return None
    if task.row_blocks is not None:
        rows = np.minimum(state.reduction.rows, len(task.row_blocks))
        hint = np.append(task.row_blocks, -1)[rows]
    deadline = state.deadline_of_blocks
    ticks = task.settings.block_ticks if task.nodes < math.inf else math.inf
    # A pass that is cut short leaves some blocks without a row, and proves nothing.
    needed = tuning.TICKS_OF_A_ROW_IN_A_PASS * (len(problem.rows) + len(problem.products))
    if needed > min(ticks, tuning.TICKS_OF_A_SECOND * deadline.seconds_left * task.workers):
        return None
    if (partition := find_partition(problem, hint)) is None:
        return None
    budget = Budget(deadline, ticks=ticks)
    return BlockStage(problem, partition, root.whole.relaxation, task, budget)


def _new_tree(state: State) -> Tree:
    first, task, whole = state.root, state.task, state.root.whole
    assert whole
    relaxation = whole.relaxation
    links = np.flatnonzero(state.blocks.partition.is_link) if state.blocks else NO_INTS
    shared = RootNode.of(first.plain_problem, whole, task.settings.projections, links)
    region = Region.of(shared, relaxation.box, relaxation.polygons, relaxation.passing_cuts)
    left = first.deadline.seconds_left
    lead = tuning.SHARE_FOR_THE_HULL * left if task.is_for_writing and left < math.inf else 0.0
    task = replace(task, cutoff=state.cutoff, deadline=first.deadline.earlier_by(lead))
    tree = Tree(shared, Node(first.bound, 0, region), task, state.search is not None)
    if state.experience and (earlier := state.experience.pseudocosts):
        tree.pseudocosts = earlier.for_a_start(shared.problem)
    return tree
