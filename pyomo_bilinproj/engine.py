"""The engine: search, root and tree on the lifted problem. It can pause and take a point."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from . import tuning
from .branching.hull import hull
from .branching.milp_turns import MilpTurns
from .branching.nodes import Node, Region, RootNode
from .branching.stall import StallDetector
from .branching.tree import Tree
from .gaps import DISAGREEMENT
from .lifted.budget import Budget, Work
from .lifted.deadline import Deadline
from .lifted.integer_rows import with_whole_sides
from .lifted.problem import FEASIBILITY_TOLERANCE, Infeasible, Problem
from .lifted.scaling import scaled
from .numerics import Floats, Ints
from .primal.incumbents import Judge, Point
from .primal.scaled_judge import ScaledJudge
from .primal.search import Search
from .status import Status
from .tightening.dispatch import Dispatcher
from .tightening.findings import Findings
from .tightening.first_order import first_order_bound, interval_bound
from .tightening.rounds import Root
from .tightening.task import Observer, Task

# A cutoff this far above a point, in shares of max(1, |value|), can refute that point.
_REFUTING_MARGIN = 1.1 * DISAGREEMENT
# After this many refuted incumbents, the model is taken to be feasible only within tolerances.
_MOST_REFUTATIONS = 2


class CutoffTooLow(Infeasible):
    """Infeasibility was proved with the cutoff, and not without it."""


class Engine:
    """Proves a certified dual bound for a problem and, given a judge, looks for its best point.

    Each call of `run` continues where the last one stopped:

    1. Search for a point, solve the root's first LP, and search again. A large problem gets a rough
       bound as soon as it has its first point.
    2. Tighten the root under the incumbent's cutoff and search again, while that finds better ones.
    3. Branch, with the search at the nodes. In the solver, a problem with integers also gets rounds
       of the MILP stage, whose bound is `claimed_bound` and never `bound`.

    Between two calls, `adopt` hands it a point from elsewhere. The engine works on arrays alone,
    which it scales; its own methods take and return the model's units. The judge checks each
    candidate on the user's constraints. A run calls HiGHS, so it belongs on a thread of `aside`.
    """

    def __init__(self, problem: Problem, task: Task, judge: Judge | None = None) -> None:
        self._turn = task.deadline.within(math.inf)
        self._task = replace(task, deadline=self._turn, observer=_Milestones(task.observer, self))
        self._dispatcher = Dispatcher(
            *(1, None) if task.has_own_executor else (task.workers, task.executor)
        )
        # `bound` as of the last round or job. Unlike `bound`, it may be read while a run goes on.
        self.last_bound, self.is_pausing = -math.inf, False
        problem = problem if task.is_for_writing else with_whole_sides(problem)
        self._unscaled, problem = problem, scaled(problem)
        self._judge = None if judge is None else ScaledJudge(judge, problem.unit)
        self.search = None if self._judge is None else Search(problem, self._judge, self._task)
        self.status = Status.COMPLETED
        exact = self._widened(Problem.with_slack)
        self._is_loosened, self._refutations = False, 0
        # The work and the nodes of roots and trees that were given up.
        self._past_work, self._past_nodes = Work(), 0
        # A dual bound that outlives them.
        self._past_bound = interval_bound(problem)
        self._root = Root(exact, self._task, self._dispatcher)
        self._tree: Tree | None = None
        self._is_root_done = False
        # The MILP stage cannot keep to a limit on our nodes or iterations.
        is_unlimited = math.isinf(task.nodes) and task.iteration_limit is None
        self._milp: MilpTurns | None = None
        if self.search and is_unlimited and problem.integer.any() and not task.is_for_writing:
            self._milp = MilpTurns(self._task, self.search)
        self._start_over(exact)

    def close(self) -> None:
        self._dispatcher.close()

    @property
    def bound(self) -> float:
        """No feasible point is better than this. It is inf once infeasibility is proved."""
        own = max(self._root.bound, self._tree.bound if self._tree else -math.inf)
        # What was proved under a cutoff says nothing of the points beyond it.
        if self._root.cutoff is not None:
            own = min(own, self._problem.cutoff_limit(self._root.cutoff))
        return max(own if self._problem.objective else -math.inf, self._past_bound)

    @property
    def claimed_bound(self) -> float:
        """HiGHS's bound from the MILP stage, which has no certificate; -inf if there is none."""
        return self._milp.bound if self._milp else -math.inf

    @property
    def incumbent(self) -> Point | None:
        best = self.search.best if self.search else None
        return self._judge.unscaled(best) if best and self._judge else None

    @property
    def incumbent_value(self) -> float:
        return self.search.value if self.search else math.inf

    def suggest(self, columns: Floats) -> None:
        """Let the search start from a point that is nearly feasible."""
        assert self.search
        self.search.suggest(columns / self._problem.unit)

    def stop(self) -> None:
        """End the present run as at its time limit."""
        self._turn.stop()

    def pause(self) -> None:
        """End the present run after the tree's next job, where no work is lost."""
        self.is_pausing = True

    def adopt(self, point: Point) -> bool:
        """Take a point that the judge accepted. Returns whether it is the new incumbent."""
        assert self.search and self._judge
        return self.search.adopt(self._judge.scaled(point))

    @property
    def cutoff(self) -> float | None:
        """The incumbent's value, or without one the cutoff of the task."""
        has_value = self.search and self.search.best and self._problem.objective
        return self.search.value if self.search and has_value else self._task.cutoff

    def run(
        self,
        seconds: float = math.inf,
        stall_seconds: float | None = None,
        hull: bool = True,
        root_only: bool = False,
    ) -> Status:
        """Work until the gap is closed or a limit is met, for at most `seconds`.

        `stall_seconds` replaces that of the task. With `hull`, what the tree proved for all its
        leaves goes back into the root, from where `findings` takes it. Infeasible is raised only if
        no point comes within the solvers' tolerance of feasible. `root_only` leaves out step 3.
        """
        self._turn.renew(seconds)
        self.is_pausing = False
        stall_seconds = self._task.stall_seconds if stall_seconds is None else stall_seconds
        while True:
            try:
                self.status = self._advance(stall_seconds, hull, root_only)
                return self.status
            except Infeasible:
                if not self._recover():
                    self._past_bound, self.status = math.inf, Status.INFEASIBLE
                    raise

    def search_briefly(self, limit: tuning.StallLimit) -> None:
        """Solve the first LP and try a few starts, which is enough to refute a gross claim."""
        self._turn.renew(math.inf)
        try:
            if self.search and self._root.whole is not None:
                self.search.run(limit, math.inf, self.bound)
            self._first_search(limit, math.inf)
            self.status = Status.UNBOUNDED if self._finds_ray() else self.status
        except Infeasible:
            self._start_over(self._problem)

    def repair(self, columns: Floats) -> Point | None:
        """A feasible point near one that the judge refused. It does not become the incumbent."""
        assert self.search and self._judge
        self._turn.renew(math.inf)
        point = self.search.repair(columns / self._problem.unit)
        return point and self._judge.unscaled(point)

    def findings(self) -> Findings:
        """The bounds, polygons and cuts that hold for all points that meet the cutoff."""
        findings = self._root.findings()
        if self._is_exhausted:
            findings.skipped = ["not needed"] * len(findings.skipped)
        findings.status, findings.bounds = self.status, (*findings.bounds[:2], self.bound)
        findings.nodes = max(self._past_nodes + (self._tree.nodes if self._tree else 0), 1)
        findings.work.add(self._past_work)
        if self._tree:
            findings.work.add(self._tree.work)
        if self.search:
            findings.work.add(self.search.budget.work)
        if self._milp:
            findings.work.add(self._milp.work)
        if self.status == Status.NEEDS_BOUNDS:
            findings.columns_to_bound = self._columns_to_bound()
        return findings

    def _widened(self, widen: Callable[[Problem], Problem]) -> Problem:
        """The scaled problem, widened in the model's units if a solver is to work in those."""
        problem = self._unscaled
        return scaled(widen(problem)) if self._task.is_for_writing else widen(scaled(problem))

    def _advance(self, stall_seconds: float, with_hull: bool, root_only: bool) -> Status:
        if self._is_exhausted:
            return Status.OPTIMAL if self._is_closed else Status.COMPLETED
        if self._tree is None and not self._is_root_done:
            self._work_on_the_root(stall_seconds)
            self._is_root_done = root_only and not self._root.deadline.passed
        status = self._root.status
        if self._task.nodes > 1 and not (root_only or self._is_closed or self._finds_ray()):
            status = self._branch(stall_seconds, with_hull)
        if self._is_closed:
            return Status.OPTIMAL
        if self._finds_ray():
            return Status.UNBOUNDED
        if status == Status.COMPLETED and not len(self._problem.products):
            return Status.NO_BILINEAR_TERMS
        return status

    @property
    def _is_closed(self) -> bool:
        bound = max(self.bound, self.claimed_bound)
        return self.cutoff is not None and bound >= self._task.target(self.cutoff)

    def _finds_ray(self) -> bool:
        return self.bound == -math.inf and self.search is not None and self.search.finds_ray()

    def _work_on_the_root(self, stall_seconds: float) -> None:
        """A better point shrinks the box, and a smaller box gives better starts."""
        search, has_tree = self.search, self._task.nodes > 1
        if search is None:
            self._root.start(whole=has_tree)
            self._root.tighten()
            return
        was_paused = self._root.whole is not None
        self._first_search(search.at_size(tuning.SEARCH_BEFORE_TIGHTENING), stall_seconds)
        if not was_paused and len(self._problem.rows.value) >= tuning.LARGE_FOR_A_TREE:
            self._milp_round(self._root.deadline, stall_seconds)
        if self.claimed_bound >= self._task.target(self.cutoff):
            return
        while self._restarts_left and not (self._root.deadline.passed or self._finds_ray()):
            self._restarts_left -= 1
            if was_paused or self.cutoff != self._root.cutoff:
                self._renew_root()
            was_paused = False
            self._root.tighten()
            assert self._root.whole
            search.use(self._root.whole.relaxation)
            if has_tree:
                limits = tuning.SEARCH_BEFORE_A_TREE, self._seconds_for_a_search(stall_seconds)
            elif self._problem.integer.any():
                limits = tuning.SEARCH_AFTER_TIGHTENING_WITH_INTEGERS, stall_seconds
            else:
                limits = tuning.SEARCH_AFTER_TIGHTENING, stall_seconds
            if not search.run(*limits, self.bound):
                return

    def _first_search(self, limit: tuning.StallLimit, stall_seconds: float) -> None:
        if self.search is None or self._root.whole is not None:
            return
        self.search.open()
        self._bound_roughly()
        seconds = tuning.SHARE_BEFORE_THE_ROOT * self._root.deadline.seconds_left
        self.search.before_the_root(
            min(seconds, tuning.STALL_TIMES_FOR_A_LONG_STEP * stall_seconds)
        )
        self._root.start(whole=True)
        if self._root.whole is None:
            return
        # This root has no cutoff from the search, so its bound can refute a point.
        self.search.refuse_below(self.bound)
        self.search.use(self._root.whole.relaxation)
        self.search.from_users_values()
        self.search.run(limit, self._seconds_for_a_search(stall_seconds), self.bound)

    def _bound_roughly(self) -> None:
        problem, deadline = self._problem, self._root.deadline
        size = len(problem.rows.value) + len(problem.products)
        if self.search and problem.objective and size >= tuning.LARGE_FOR_A_FIRST_LP:
            budget = Budget(deadline.within(tuning.SHARE_FOR_A_FIRST_BOUND * deadline.seconds_left))
            self._past_bound = max(self._past_bound, first_order_bound(problem, budget))
            self._past_work.add(budget.work)
            self.search.refuse_below(self.bound)
            self._task.observer.round(0, budget.work.solves, 0, 0, self.bound)

    def _seconds_for_a_search(self, stall_seconds: float) -> float:
        assert self.search
        return min(self.search.share_of_the_time * self._root.deadline.seconds_left, stall_seconds)

    def _renew_root(self) -> None:
        """Go on from the present root under the incumbent's cutoff, with a new budget."""
        old = self._root
        self._past_work.add(old.work)
        self._root = Root(
            old.plain_problem, replace(self._task, cutoff=self.cutoff), self._dispatcher
        )
        self._root.continue_from(old)

    def _branch(self, stall_seconds: float, with_hull: bool) -> Status:
        root, tightener = self._root, self._root.whole
        if tightener is None or root.deadline.passed:
            return Status.TIME_LIMIT
        if self._tree is None:
            relaxation = tightener.relaxation
            shared = RootNode.of(root.plain_problem, tightener, self._task.settings.projections)
            region = Region.of(shared, relaxation.box, relaxation.polygons, relaxation.passing_cuts)
            task = replace(self._task, cutoff=root.cutoff)
            self._tree = Tree(shared, Node(root.bound, 0, region), task, self.search)
        share = 1 - tuning.SHARE_FOR_THE_HULL * with_hull
        deadline = root.deadline.within(share * root.deadline.seconds_left)
        stall = StallDetector(stall_seconds, bool(self._problem.integer.any()))
        while True:
            ticks = self._milp.tree_ticks if self._milp else math.inf
            status = self._tree.grow(deadline, stall, ticks)
            if status != Status.ITERATION_LIMIT:
                break
            self._milp_round(deadline, stall_seconds)
            if self._is_closed:
                break
        leaves = self._tree.leaves
        if not leaves:
            raise Infeasible
        if with_hull:
            tightener.adopt(*hull(self._tree.root, leaves))
        is_stuck = status in (Status.STALLED, Status.COMPLETED) and self._tree.is_stuck
        return Status.NEEDS_BOUNDS if is_stuck and len(self._columns_to_bound()) else status

    def _milp_round(self, deadline: Deadline, stall_seconds: float) -> None:
        if self._milp and not self._is_closed:
            self._milp.take(self._root, self.bound, deadline, stall_seconds)

    def _columns_to_bound(self) -> Ints:
        """The columns whose missing bounds keep the tree's bound where it is."""
        assert self._tree
        problem, box = self._problem, self._tree.root.box
        suspects = np.array(sorted(self._tree.unbounded_columns), dtype=np.int64)
        if not len(suspects) and self.bound == -math.inf and problem.objective:
            suspects = np.union1d(problem.arguments, problem.costs[0])
        return suspects[~box.is_bounded(suspects)]

    def _recover(self) -> bool:
        """Prepare to go on after a proof of infeasibility. Returns False if the proof is final.

        A point is accepted within a tolerance, so it can be better than every exactly feasible
        one, and its cutoff then leaves nothing. The work is first repeated under a looser cutoff.
        If that leaves nothing either, the point is refuted and dropped. If the constraints by
        themselves leave nothing, they are widened by the solvers' tolerance.
        """
        search, problem = self.search, self._problem
        if self._milp:
            # Such a model lives on tolerances, and those of HiGHS are not ours.
            self._past_work.add(self._milp.work)
            self._milp = None
        used = self._root.cutoff if self._tree is None else self._tree.cutoff
        is_incumbents = search is not None and used not in (None, math.inf, self._task.cutoff)
        if self._is_loosened:
            if search is None or search.best is None:
                return False
            self._start_over(problem)
            self._is_exhausted = True
            # Without a cutoff in the proof, nothing says that this point is the best of its kind.
            self._past_bound = search.value if is_incumbents else -math.inf
        elif is_incumbents and problem.cutoff_margin < _REFUTING_MARGIN:
            self._start_over(replace(problem, cutoff_margin=_REFUTING_MARGIN))
        elif (
            search and used is not None and is_incumbents and self._refutations < _MOST_REFUTATIONS
        ):
            self._refutations += 1
            self._past_bound = problem.cutoff_limit(used)
            search.refuse_below(self._past_bound)
            self._start_over(problem)
        else:
            self._is_loosened, self._past_bound = True, interval_bound(problem)
            if search:
                search.refuse_below(-math.inf)
            self._start_over(
                self._widened(lambda p: p.with_slack().loosened(FEASIBILITY_TOLERANCE))
            )
        return True

    def _start_over(self, problem: Problem) -> None:
        self._past_work.add(self._root.work)
        if self._tree:
            self._past_work.add(self._tree.work)
            self._past_nodes += self._tree.nodes
        self._problem, self._tree = problem, None
        self._root = Root(problem, self._task, self._dispatcher)
        self._restarts_left, self._is_root_done = tuning.MOST_ROOT_RESTARTS, False
        self.last_bound = self._past_bound
        # Whether not even the widened constraints have a point that beats the incumbent.
        self._is_exhausted = False


class _Milestones:
    """Passes all on to an observer, and notes the bound where the engine's state is whole."""

    def __init__(self, observer: Observer, engine: Engine) -> None:
        self._observer, self._engine = observer, weakref.proxy(engine)

    def advance(self, phase: str, done: int, total: int) -> None:
        self._observer.advance(phase, done, total)

    def incumbent(self, value: float) -> None:
        self._observer.incumbent(value)

    def round(self, number: int, lps: int, bounds: int, cuts: int, bound: float) -> None:
        self._engine.last_bound = self._engine.bound
        self._observer.round(number, lps, bounds, cuts, bound)

    def tree(self, nodes: int, open_nodes: int, bound: float, is_last: bool) -> None:
        self._engine.last_bound = self._engine.bound
        if self._engine.is_pausing:
            self._engine.stop()
        self._observer.tree(nodes, open_nodes, bound, is_last)


def run_once(problem: Problem, task: Task) -> Findings:
    """One whole run without a search. Raises Infeasible, or CutoffTooLow if the cutoff is why."""
    try:
        with closing(Engine(problem, task)) as engine:
            engine.run()
            return engine.findings()
    except Infeasible:
        if task.cutoff is None:
            raise
    run_once(problem, replace(task, cutoff=None, nodes=1))
    raise CutoffTooLow
