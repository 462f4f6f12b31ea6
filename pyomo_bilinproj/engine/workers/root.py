"""The worker that owns the root: its first LP, its passes over blocks, and its rounds."""

from __future__ import annotations

import math
from dataclasses import replace
from enum import IntEnum

from ... import tuning
from ...branching.nodes import Node, Region, RootNode
from ...gaps import is_progress
from ...lifted.intervals import Box
from ...lifted.polygons import Polygons
from ...lifted.problem import Problem
from ...runtime.budget import Budget
from ...runtime.scheduler import Bid
from ...status import Status
from ...tightening.dispatch import Dispatcher
from ...tightening.findings import Findings
from ...tightening.first_order import first_order_bound
from ...tightening.proof import Proof
from ...tightening.rounds import Root
from ...tightening.snapshot import Snapshot
from ..experience import Experience
from ..facts import Facts, FirstNode
from ..worker import JobWorker
from .blocks import Blocks


class Phase(IntEnum):
    """What the root does next."""

    FIRST_LP, ROUNDS = range(2)
    # After an easy solve, a what-if lets a tree try first: it ends sooner than the rounds repay.
    POSTPONED = 2
    DONE = 3


class RootWorker(JobWorker):
    """Tightens the root, and begins again when the incumbent gives it a far better cutoff."""

    def __init__(self, facts: Facts, experience: Experience | None) -> None:
        super().__init__(facts)
        task, self._experience = facts.task, experience
        # The solver's own processes are too slow to start for the LPs of one sweep.
        shared = (1, None) if task.has_own_executor else (task.workers, task.executor)
        self._dispatcher, self._blocks = Dispatcher(*shared), Blocks(facts, self.turn, self.work)
        self.root = self._new_root(facts.form.problem, task.cutoff)
        self._phase = Phase.FIRST_LP
        self.has_reused_proof = self._is_on_blocks = False
        # Whether the last job was ended early, which leaves the root's LP unsolved.
        self._is_cut_short = False
        self._restarts_left = tuning.MOST_ROOT_RESTARTS

    @property
    def name(self) -> str:
        return "blocks" if self._are_blocks_next else "root"

    @property
    def _are_blocks_next(self) -> bool:
        if self.turn.is_paused:
            return self._is_on_blocks
        return self._phase != Phase.FIRST_LP and self._blocks.is_due

    @property
    def cutoff(self) -> float | None:
        return self.root.cutoff

    @property
    def bound(self) -> float:
        """What was proved under a cutoff says nothing of the points beyond it."""
        problem, cutoff = self.facts.form.problem, self.root.cutoff
        return min(self.root.bound, math.inf if cutoff is None else problem.cutoff_limit(cutoff))

    @property
    def status(self) -> Status:
        return self.root.status

    def bid(self) -> Bid | None:
        facts, task, phase = self.facts, self.facts.task, self._phase
        if facts.is_solved and not task.is_for_writing:
            return None
        if phase == Phase.FIRST_LP:
            return Bid(advance=tuning.FIRST)
        if self.turn.is_paused or phase == Phase.ROUNDS or self._blocks.is_due:
            # Without a point, the search needs the time more.
            is_paying = self._are_blocks_next and self._blocks.have_gained
            is_paying &= facts.value < math.inf
            return Bid(tuning.SHARE_TO_SETTLE if is_paying else 1.0)
        if phase == Phase.POSTPONED:
            is_hard = facts.tree.has_ended or facts.tree.ticks > tuning.TICKS_OF_AN_EASY_TREE
            return Bid() if is_hard else None
        if self._is_worth_a_restart:
            return Bid()
        # Without a tree, the root is all that the caller gets, so it ends under the last cutoff.
        return Bid(share=0.0) if self._has_a_better_cutoff and not facts.tree.ticks else None

    @property
    def _has_a_better_cutoff(self) -> bool:
        old, new = self.root.cutoff, self.facts.cutoff
        is_better = new is not None and is_progress(new, math.inf if old is None else old)
        return is_better and self._restarts_left > 0

    @property
    def _is_worth_a_restart(self) -> bool:
        """Whether a new cutoff has closed a good share of the root's gap, and the tree has not."""
        facts, old, bound = self.facts, self.root.cutoff, self.root.bound
        is_free = facts.task.mode.restarts_the_tree or not facts.tree.ticks
        if not (self._has_a_better_cutoff and facts.task.mode.branches and is_free):
            return False
        new = facts.value
        share = tuning.WORTH_A_RESTART
        gain = facts.tree.bound - bound
        has_tree_gained = gain > 0 and gain >= share * (new - bound)
        return not has_tree_gained and (old is None or old - new > share * (old - bound))

    def job(self) -> None:
        facts = self.facts
        self._is_on_blocks = self._phase != Phase.FIRST_LP and self._blocks.is_due
        if self._phase == Phase.FIRST_LP:
            self._begin()
        elif self._is_on_blocks:
            has_rows = self._blocks.run_a_pass(self.root)
            if not (has_rows and self.root.bound > facts.tree.bound):
                return
            facts.publish_first_node(None)
        else:
            self._do_a_round()
        self._is_cut_short = self.turn.passed
        if self.root.whole:
            self._phase = Phase.ROUNDS if self._is_cut_short else self._phase
            self._hand_out()

    def publish(self) -> None:
        self.facts.raise_bound(self.bound)

    def _begin(self) -> None:
        facts, problem, experience = self.facts, self.facts.form.problem, self._experience
        size = len(problem.rows.value) + len(problem.products)
        if facts.judge and problem.objective and size >= tuning.LARGE_FOR_A_FIRST_LP:
            budget = Budget(self.turn.within(tuning.SHARE_FOR_PDLP * self.turn.seconds_left))
            facts.raise_bound(first_order_bound(problem, budget))
            self.work.add(budget.work)
            facts.task.observer.round(0, budget.work.solves, 0, 0, facts.bound)
            self.turn.spend(0.0)
        proof = experience and experience.proof
        proof = proof if proof and proof.holds_for(problem) else None
        self.has_reused_proof = proof is not None
        problem = problem.with_products(proof.new_products) if proof else problem
        self.root = self._new_root(problem, facts.task.cutoff)
        self.root.start(facts.judge is not None or facts.task.mode.branches, proof)
        if self.root.whole:
            was_easy = experience and experience.was_easy and facts.value < math.inf
            is_postponed = was_easy and facts.task.mode.restarts_the_tree
            self._phase = Phase.POSTPONED if is_postponed else Phase.ROUNDS

    def _do_a_round(self) -> None:
        facts, old = self.facts, self.root
        is_restart = self._phase == Phase.DONE or (old.own_rounds > 0 and self._is_worth_a_restart)
        facts.publish_first_node(None)
        self._phase = Phase.ROUNDS
        self._restarts_left -= is_restart
        # An incumbent may be refuted, but the root then still holds only what meets its cutoff.
        cutoff = min((c for c in (old.cutoff, facts.cutoff) if c is not None), default=None)
        if is_restart or self._is_cut_short or (not old.own_rounds and cutoff != old.cutoff):
            self.work.add(old.work)
            self.root = self._new_root(old.plain_problem, cutoff)
            self.root.continue_from(old)
            if self.root.whole and (best := facts.incumbents.best):
                self.root.whole.add_tangents(best.columns)
        self._phase = Phase.ROUNDS if self.root.round(facts.task) else Phase.DONE

    def _new_root(self, problem: Problem, cutoff: float | None) -> Root:
        task = replace(self.facts.task, cutoff=cutoff, deadline=self.turn)
        return Root(problem, task, self._dispatcher)

    def _hand_out(self) -> None:
        """Give the other workers the relaxation, and the next solve what holds without a cutoff."""
        facts, root, whole = self.facts, self.root, self.root.whole
        assert whole
        if facts.judge:
            facts.publish_root(Snapshot.of(root, self._phase == Phase.DONE), self.findings)
        is_new = not self.has_reused_proof or root.rounds
        if self._experience and root.cutoff is None and is_new:
            self._experience.proof = Proof.of(facts.form.problem, whole.relaxation)
        if self._phase > Phase.ROUNDS:
            facts.publish_first_node(self._first_node())

    def _first_node(self) -> FirstNode | None:
        root, task = self.root, self.facts.task
        # A partner also waits for this sign that the rounds are done.
        if not (root.whole and (task.mode.branches or self.facts.judge)):
            return None
        relaxation = root.whole.relaxation
        shared = RootNode.of(
            root.plain_problem, root.whole, task.settings.projections, self._blocks.links
        )
        region = Region.of(shared, relaxation.box, relaxation.polygons, relaxation.passing_cuts)
        cutoff = math.inf if root.cutoff is None else root.cutoff
        return FirstNode(shared, Node(root.bound, 0, region), cutoff)

    def adopt(self, box: Box, polygons: Polygons) -> None:
        """Take what a tree has proved for all its leaves."""
        assert self.root.whole
        self.root.whole.adopt(box, polygons)
        self.publish()

    def findings(self) -> Findings:
        findings = self.root.findings()
        findings.bound_of_blocks = self._blocks.bound
        return findings

    def close(self) -> None:
        self._dispatcher.close()
