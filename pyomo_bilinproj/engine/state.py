"""All that the engine knows between two steps. A later run goes on from it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum

import numpy as np

from .. import tuning
from ..blocks.stage import BlockStage
from ..branching.explorer import Subtree
from ..branching.tree import Tree
from ..lifted.integer_rows import with_whole_sides
from ..lifted.problem import Infeasible, Problem
from ..lifted.rounded_data import without_remainders
from ..lifted.scaling import scaled
from ..milp.convex_qp import ConvexQp
from ..milp.stage import MilpStage
from ..numerics import Floats, Ints
from ..primal.incumbents import Judge, Point
from ..primal.search import Search
from ..reductions.findings import back_findings
from ..reductions.judge import ReducedJudge
from ..reductions.presolve import presolve, summary
from ..reductions.reduction import Chain
from ..reductions.scaling import Scaling
from ..runtime.budget import Work
from ..runtime.deadline import Deadline
from ..runtime.task import Task
from ..status import Status
from ..tightening.dispatch import Dispatcher
from ..tightening.findings import Findings
from ..tightening.first_order import interval_bound
from ..tightening.rounds import Root
from .experience import Experience
from .stall import GapHistory


class Phase(IntEnum):
    """What the root does next. The last one begins when its rounds are done."""

    PRESOLVE, ROUGH_BOUND, FIRST_LP, ROUNDS, TREE = range(5)


class State:
    """The scaled problem with its root, tree, search and MILP stage, and who is owed what."""

    def __init__(
        self,
        problem: Problem,
        task: Task,
        judge: Judge | None,
        experience: Experience | None = None,
    ) -> None:
        self.experience, self.has_reused_proof = experience, False
        # Stopping it ends the present step, and `resume` lets the next one run.
        self.turn = task.deadline.within(math.inf)
        self.task = task = replace(task, deadline=self.turn)
        self._seconds_given, self._kept_bound = task.deadline.seconds_left, -math.inf
        shared = (1, None) if task.has_own_executor else (task.workers, task.executor)
        self.dispatcher = Dispatcher(*shared)
        problem = without_remainders(problem, task.deadline)
        self._given = problem if task.is_for_writing else with_whole_sides(problem)
        self._judge = judge
        self.judge: ReducedJudge | None = None
        self.search: Search | None = None
        # What outlives a root and a tree: their work and their nodes.
        self.past_work, self.past_nodes = Work(), 0
        self.is_loosened, self.refutations, self.room = False, 0, task.room
        self.infeasibility: Infeasible | None = None
        # The last step's results for the search: a job of the tree, or solutions from HiGHS.
        self.subtree: Subtree | None = None
        self.solutions: list[Floats] = []
        # The ticks that the search may spend beside the tree, and those of the tree before the next
        # MILP: their number, how many are left, and their ratio to the last MILP's.
        self.search_credit, self.is_on_credit, self.looks = 0.0, False, 0
        self.tree_turn = self.ticks_to_milp = tuning.TREE_BEFORE_A_MILP
        self.tree_share = 0.0
        # The certified bound at the last MILP, and at the end of the tree's last turn.
        self.bound_at_milp = self.bound_at_turn = -math.inf
        # The last MILP's ticks, and the incumbent's value until its solutions have been followed.
        self.ticks_of_milp = 0.0
        self.value_at_milp: float | None = None
        self.root = Root(problem, task, self.dispatcher)
        self.tree: Tree | None = None
        self.blocks: BlockStage | None = None
        self.tree_status: Status | None = None
        self.load(None)
        self.phase = Phase.PRESOLVE

    def presolve(self) -> None:
        """Go on with the presolved problem, if that is worth it."""
        presolved = presolve(self._given, self.turn, keeps_every_point=self.task.is_for_writing)
        if presolved.links:
            self.task.observer.say(summary(self._given, presolved))
            self.load(presolved)

    def use_room(self) -> None:
        """Begin anew with the constraints widened by the user's tolerance, for the search too."""
        self._given, self.room = self._given.with_room(self.room), 0.0
        self._kept_bound = -math.inf
        self.load(None)

    def load(self, presolved: Chain | None) -> None:
        """Begin anew with these reductions or with none. Only the points are kept."""
        task, old = self.task, self.search
        points = [self.judge.back(point) for point in old.points] if old and self.judge else []
        self.presolved = presolved = presolved or Chain.of(self._given, [])
        self.reduction = Chain.of(self._given, [presolved, Scaling.of(presolved.reduced)])
        problem = self.reduction.reduced
        self.judge = None if self._judge is None else ReducedJudge(self._judge, self.reduction)
        if self.judge:
            self.search = Search(scaled(presolved.reduced.nominal()), self.judge, task, task.seed)
            self.search.take_over(list(map(self.judge.forward, points)), old)
        self.milp = MilpStage(problem, task) if self._may_have_a_milp else None
        self.qp = ConvexQp.of(problem, self.turn) if self._may_have_a_milp else None
        # The incumbent's value when the bound of the QP was last certified.
        self.value_at_qp: float | None = None
        # A dual bound that outlives the root and the tree.
        self.past_bound = max(interval_bound(problem), self._kept_bound)
        self.start_over(self.widened(lambda p: p.with_slack(task.is_for_writing)))

    @property
    def _may_have_a_milp(self) -> bool:
        """HiGHS cannot keep to a limit on our nodes or iterations."""
        task = self.task
        is_unlimited = math.isinf(task.nodes) and task.iteration_limit is None
        return self.search is not None and is_unlimited and not task.is_for_writing

    def serve(self, task: Task, judge: Judge, best: Point | None) -> None:
        """Go on after `close`, for a later call on the same problem with the same settings."""
        assert self.search
        had_a_milp = self._may_have_a_milp
        self.turn.follow(task.deadline)
        self.resume()
        self.task = task = replace(task, deadline=self.turn)
        self._judge, self.judge = judge, ReducedJudge(judge, self.reduction)
        self.search.serve(self.judge, task, best and self.judge.forward(best))
        had, self._seconds_given = self._seconds_given, task.deadline.seconds_left
        if best is None and self._seconds_given > 2 * had and not self.is_loosened:
            # The first tries for a point are the likeliest, and a short call has cut them off.
            self._kept_bound = self.bound
            self.load(None)
            self.phase = Phase.PRESOLVE
            return
        if had_a_milp != self._may_have_a_milp:
            self.milp = None if had_a_milp else MilpStage(self.reduction.reduced, task)
        for part in self.root, self.tree, self.milp:
            if part:
                part.serve(task)
        if self.blocks:
            self.blocks.serve(task, self.deadline_of_blocks)
            self.may_have_blocks = self.blocks.is_open

    @property
    def postpones_the_rounds(self) -> bool:
        """With a point and pseudocosts from an easy solve, a tree ends sooner than they repay."""
        is_easy = self.experience is not None and self.experience.was_easy
        return is_easy and self.value < math.inf and math.isinf(self.task.nodes)

    @property
    def deadline_of_blocks(self) -> Deadline:
        deadline = self.root.deadline
        return deadline.within(tuning.SHARE_FOR_BLOCKS * deadline.seconds_left)

    def start_over(self, problem: Problem) -> None:
        """Give up the root and the tree, and begin with this problem."""
        self.past_work.add(self.root.work)
        self.drop_the_tree()
        self.problem, self.phase = problem, Phase.ROUGH_BOUND
        self.root = Root(problem, self.task, self.dispatcher)
        # The stage is looked for once. Its rows hold under this root's cutoff or a better one.
        self.blocks, self.may_have_blocks = None, self.task.settings.block_ticks > 0
        self.restarts_left, self.is_root_cut_short = tuning.MOST_ROOT_RESTARTS, False
        self.has_postponed = False
        # The incumbent's value when the rounds ended. A better one starts them again.
        self.value_at_root = math.inf
        # Whether not even the widened constraints have a point that beats the incumbent.
        self.is_exhausted = False
        self.resume(self.turn.seconds_left)

    def drop_the_tree(self) -> None:
        if self.tree:
            self.tree.close()
            self.past_work.add(self.tree.work)
            self.past_nodes += self.tree.nodes
        self.tree, self.tree_status, self.tree_gaps = None, None, GapHistory()

    def resume(self, seconds: float = math.inf) -> None:
        """Allow steps for so long, also if the tree had stalled."""
        self.turn.renew(seconds)
        self.tree_status = None
        self.tree_gaps = GapHistory()

    def close(self) -> None:
        if self.experience:
            is_small = not self.tree or self.tree.work.ticks < tuning.TICKS_OF_AN_EASY_TREE
            self.experience.was_easy = is_small and self.is_closed and not self.past_nodes
        for part in self.tree, self.search, self.dispatcher:
            if part:
                part.close()

    def widened(self, widen: Callable[[Problem], Problem]) -> Problem:
        """The scaled problem, widened in the model's units if a solver is to work in those."""
        problem = self.presolved.reduced
        return scaled(widen(problem)) if self.task.is_for_writing else widen(scaled(problem))

    @property
    def bound(self) -> float:
        """No feasible point is better than this. It is inf once infeasibility is proved."""
        own = max(self.root.bound, self.tree.bound if self.tree else -math.inf)
        # What was proved under a cutoff says nothing of the points beyond it.
        if self.root.cutoff is not None:
            own = min(own, self.problem.cutoff_limit(self.root.cutoff))
        return max(own if self.problem.objective else -math.inf, self.past_bound)

    @property
    def claimed_bound(self) -> float:
        """The better of `bound` and HiGHS's word, if that is wanted."""
        is_wanted = self.milp and not self.task.is_certified_only
        return max(self.bound, self.milp.bound if self.milp and is_wanted else -math.inf)

    @property
    def value(self) -> float:
        return self.search.value if self.search else math.inf

    @property
    def cutoff(self) -> float | None:
        """The incumbent's value, or without one the cutoff of the task."""
        return self.value if self.value < math.inf and self.problem.objective else self.task.cutoff

    @property
    def is_closed(self) -> bool:
        """Whether a bound that counts meets the cutoff, or leaves no point at all."""
        bound = self.claimed_bound if self.milp and self.milp.is_confirmed else self.bound
        return bound >= self.task.target(self.cutoff)

    @property
    def status(self) -> Status:
        """Why no step is left."""
        if self.infeasibility:
            return Status.INFEASIBLE
        if self.search and self.search.has_ray:
            return Status.UNBOUNDED
        if self.is_closed and self.cutoff is not None:
            return Status.OPTIMAL
        status = self.tree_status or self.root.status
        is_stuck = status in (Status.STALLED, Status.COMPLETED) and self.tree and self.tree.is_stuck
        if is_stuck and len(self._columns_to_bound()):
            return Status.NEEDS_BOUNDS
        is_idle = status == Status.COMPLETED and not (
            len(self.problem.products) or self.is_exhausted
        )
        return Status.NO_BILINEAR_TERMS if is_idle else status

    def findings(self) -> Findings:
        """The bounds, polygons and cuts that hold for all points that meet the cutoff."""
        findings, tree = self.root.findings(), self.tree
        if self.is_exhausted:
            findings.skipped = ["not needed"] * len(findings.skipped)
        findings.status, findings.bounds = self.status, (*findings.bounds[:2], self.bound)
        if self.blocks and self.problem.objective:
            findings.bound_of_blocks = self.blocks.value + float(self.problem.objective.lower[0])
        findings.nodes = max(self.past_nodes + (tree.nodes if tree else 0), 1)
        works = [part.budget.work for part in (self.search, self.milp, self.blocks) if part]
        for work in self.past_work, *works, tree.work if tree else Work():
            findings.work.add(work)
        if findings.status == Status.NEEDS_BOUNDS:
            findings.columns_to_bound = self._columns_to_bound()
        is_presolved = self.presolved.links
        return back_findings(findings, self.presolved, self._given) if is_presolved else findings

    def _columns_to_bound(self) -> Ints:
        """The columns whose missing bounds keep the tree's bound where it is."""
        assert self.tree
        problem, box = self.problem, self.tree.root.box
        suspects = np.array(sorted(self.tree.unbounded_columns), dtype=np.int64)
        if not len(suspects) and self.bound == -math.inf and problem.objective:
            suspects = np.union1d(problem.arguments, problem.costs[0])
        return suspects[~box.is_bounded(suspects)]
