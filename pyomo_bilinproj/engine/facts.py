"""All that the workers know in common. They read it freely, and change it only by its methods."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

from .. import tuning
from ..branching.nodes import Node, RootNode
from ..lifted.integer_rows import with_whole_sides
from ..lifted.problem import Infeasible, Problem
from ..lifted.rounded_data import without_remainders
from ..numerics import Floats
from ..primal.incumbents import Incumbents, Judge, Origin
from ..primal.point import Point
from ..reductions.judge import ReducedJudge
from ..runtime.deadline import Deadline
from ..runtime.pool import Pool
from ..runtime.task import Task
from ..tightening.findings import Findings
from ..tightening.first_order import interval_bound
from ..tightening.snapshot import Snapshot
from .form import Form
from .ledger import Claim, Ledger
from .verdict import Verdict, decide


class FirstNode(NamedTuple):
    """Where a tree starts. It holds the points that meet the cutoff, which is inf for none."""

    shared: RootNode
    node: Node
    cutoff: float


class TreeProgress(NamedTuple):
    """How far the present tree has come."""

    bound: float = -math.inf
    ticks: float = 0.0
    has_ended: bool = False


class Facts:
    """The problem, its points, its certified bound, the claims, and what workers hand each other.

    Objective values are for minimising. Columns are those of `form.problem`, unless a method speaks
    of the model's units.
    """

    def __init__(self, problem: Problem, task: Task, judge: Judge | None) -> None:
        # Every worker's deadline derives from this one, which leaves time to gather the findings.
        self.deadline = Deadline(math.inf, task.deadline, tuning.SECONDS_TO_COLLECT * problem.width)
        self.incumbents = Incumbents()
        self.judge: ReducedJudge | None = None
        self.has_ray = self.has_searched = False
        self.tries = 0
        self.infeasibility: Infeasible | None = None
        self._begin_call(task, judge)
        problem = without_remainders(problem, task.deadline)
        given = problem if task.is_for_writing else with_whole_sides(problem)
        self.restate(Form.of(given, task.is_for_writing, awaits_presolve=task.has_presolve))

    def resume(self, task: Task, judge: Judge, best: Point | None, claims: list[Claim]) -> None:
        """Go on under a later call, whose judge has accepted `best` and has seen no other point."""
        self._begin_call(task, judge)
        self.claims += claims
        self._take_points(filter(None, [best]))

    def _begin_call(self, task: Task, judge: Judge | None) -> None:
        self.task = task
        self._judge = judge
        self.pool = Pool(task.workers, task.executor)
        self.deadline.follow(task.deadline)
        self.claims: list[Claim] = []
        self.notes: list[str] = []

    def restate(self, form: Form, bound: float = -math.inf) -> None:
        """Begin anew on this form, for which the bound is proved. Only the points are kept."""
        points = self.points
        self.form = form
        self.bound = max(bound, interval_bound(form.problem))
        self.highs_claim: Claim | None = None
        # What the root hands out: its LP, its findings, and the node from which a tree may start.
        self.relaxation: Snapshot | None = None
        self.root_findings: Callable[[], Findings] | None = None
        self.first_node: FirstNode | None = None
        self.tree = TreeProgress()
        self.starts = {origin: deque[Floats](maxlen=origin.value) for origin in Origin}
        self._take_points(points)

    def _take_points(self, points: Iterable[Point]) -> None:
        self.judge = ReducedJudge(self._judge, self.form.reduction) if self._judge else None
        own = [self.judge.forward(point) for point in points] if self.judge else []
        self.incumbents.reset(self.form.problem, self.judge, self.task, own, self.bound)

    def raise_bound(self, bound: float) -> None:
        """Enter a certified bound. An incumbent that it refutes is given up."""
        if bound > self.bound:
            self.bound = bound
            self.incumbents.refuse_below(bound)

    def prove_infeasible(self, proof: Infeasible) -> None:
        self.bound = math.inf
        self.infeasibility = proof

    def prove_unbounded(self) -> None:
        self.has_ray = True

    def adopt(self, point: Point) -> bool:
        """Take a checked point in the model's units. Returns whether it is the new incumbent."""
        assert self.judge
        return self.incumbents.adopt(self.judge.forward(point))

    def suggest(self, origin: Origin, point: Floats) -> None:
        """Hand the search a start."""
        if self.judge:
            self.starts[origin].append(point[: self.form.problem.width])

    def take_start(self, origin: Origin) -> Floats | None:
        return self.starts[origin].popleft() if self.starts[origin] else None

    def count_tries(self, tries: int, has_searched: bool) -> None:
        """Enter tries of the search, and whether all its tries now amount to a real attempt."""
        self.tries += tries
        self.has_searched = self.has_searched or has_searched

    def enter_claim(self, claim: Claim, replaced: Claim | None) -> None:
        """Enter a partner's word, in place of an earlier one from the same run."""
        self.claims = [*(other for other in self.claims if other is not replaced), claim]

    def enter_highs_claim(self, claim: Claim | None) -> None:
        self.highs_claim = claim

    def publish_root(self, relaxation: Snapshot, findings: Callable[[], Findings]) -> None:
        self.relaxation, self.root_findings = relaxation, findings

    def publish_first_node(self, first: FirstNode | None) -> None:
        """Any tree so far is given up, and the next one starts from this node."""
        self.first_node = first
        self.tree = TreeProgress()

    def publish_tree(self, progress: TreeProgress) -> None:
        self.tree = progress

    def note(self, text: str) -> None:
        """Tell the user something, in the log and in the report."""
        if text not in self.notes:
            self.notes.append(text)
            self.task.observer.say(text)

    @property
    def points(self) -> list[Point]:
        """All points that the judge accepted, in the model's units."""
        return [self.judge.back(point) for point in self.incumbents.points if self.judge]

    @property
    def incumbent(self) -> Point | None:
        """The best point, in the model's units."""
        best = self.incumbents.best
        return self.judge.back(best) if best and self.judge else None

    @property
    def value(self) -> float:
        return self.incumbents.value

    @property
    def cutoff(self) -> float | None:
        """The incumbent's value, or without one the cutoff of the task."""
        has_value = self.value < math.inf and self.form.problem.objective
        return self.value if has_value else self.task.cutoff

    @property
    def target(self) -> float:
        """The dual bound that would close the gap."""
        return self.task.target(self.cutoff)

    @property
    def claimed_bound(self) -> float:
        """The better of the certified bound and HiGHS's word, if that is wanted."""
        claim = None if self.task.is_certified_only else self.highs_claim
        return max(self.bound, claim.dual_bound if claim else -math.inf)

    @property
    def is_closed(self) -> bool:
        """Whether a bound of the engine's own meets the cutoff, or leaves no point at all."""
        is_tested = self.highs_claim is not None and self.highs_claim.is_tested
        return (self.claimed_bound if is_tested else self.bound) >= self.target

    @property
    def is_solved(self) -> bool:
        """Whether no better point is wanted of the engine."""
        is_enough = self.incumbents.best is not None and not self.form.problem.objective
        return is_enough or self.is_closed

    @property
    def ledger(self) -> Ledger:
        """The record from which the verdict follows. Its points have the engine's columns."""
        task = self.task
        return Ledger(
            task.rel_gap,
            task.has_objective,
            is_certified_only=task.is_certified_only,
            points=list(self.incumbents.points),
            claims=list(self.claims),
            highs_claim=self.highs_claim,
            has_searched=self.has_searched,
            certified_bound=self.bound,
            has_ray=self.has_ray,
            abs_gap=task.abs_gap,
            notes=list(self.notes),
        )

    @property
    def verdict(self) -> Verdict:
        return decide(self.ledger)
