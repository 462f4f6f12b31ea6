"""The one loop that gives out the time, and the engine as its callers see it.

`Engine.run` asks each worker for a bid, lets the scheduler choose one, runs one step of it, and
enters its cost and its gain. It ends when the model is settled, the time is over, or no worker is
needed. No worker knows another, so whatever one hands to the next goes through the facts.

Costs are counted in ticks, which are the same in every run. After a tenth of the time limit, or
with a partner, they are counted in seconds, since ticks can be wrong by a factor of several. HiGHS
reports the iterations of a MILP only at its end, so while costs are counted in ticks a MILP runs in
one step.

A run ends each paused job as a time limit would. A later call of the solver gives the facts its own
limits, and the same workers go on.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import numpy as np

from .. import tuning
from ..lifted.problem import Infeasible, Problem
from ..primal.incumbents import Judge
from ..runtime.budget import Work
from ..runtime.lp_thread import on_own_thread
from ..runtime.task import Task
from ..runtime.turn import Slice
from ..status import SETTLED, Status
from ..tightening.findings import Findings
from .experience import Experience
from .facts import Facts
from .recovery import Recovery
from .worker import Team, Worker
from .workers.milp import ConvexQpWorker, MilpWorker
from .workers.presolve import PresolveWorker
from .workers.ray import RayWorker
from .workers.root import RootWorker
from .workers.search import SearchWorker
from .workers.tree import TreeWorker

# Each step is logged with its name, its seconds, and whether no other worker had a bid.
steps_log = logging.getLogger("pyomo_bilinproj.steps")


class CutoffTooLow(Infeasible):
    """Infeasibility was proved with the cutoff, and not without it."""


class Engine:
    """Proves a certified dual bound for a problem and, given a judge, looks for its best point.

    The engine works on arrays alone, which it scales. The judge checks each candidate on the user's
    constraints. No job is under way between two calls of `run`, and each goes on from the last.
    """

    def __init__(
        self,
        problem: Problem,
        task: Task,
        judge: Judge | None = None,
        experience: Experience | None = None,
    ) -> None:
        """`experience` is that of earlier solves, and this one adds to it."""
        self.facts = Facts(problem, task, judge)
        self._experience = experience
        self._recovery = Recovery(self.facts)
        self.has_run = False
        self._is_late = False
        # The statistics, and the work and the nodes of the workers on earlier forms of the problem.
        self._work = Work()
        self._past_nodes = 0
        self._hire()

    def _hire(self) -> None:
        """Make the workers for the present form of the problem, in the order of the opening."""
        facts, self._form = self.facts, self.facts.form
        self.root = RootWorker(facts, self._experience)
        self.tree = TreeWorker(facts, self._experience)
        self._team = Team(facts, "step", self._work)
        self._workers = list[Worker]()
        if facts.form.awaits_presolve:
            self._workers = [PresolveWorker(facts)]
        elif facts.judge is None:
            self._workers = [self.root, self.tree]
        elif not facts.form.is_exhausted:
            search = SearchWorker(facts, self._experience)
            self._workers = [ConvexQpWorker(facts), search, RayWorker(facts), self.root, self.tree]
            self._workers += [] if facts.form.lives_on_tolerances else [MilpWorker(facts)]

    @np.errstate(all="ignore")
    def run(
        self,
        seconds: float = math.inf,
        partner: Worker | None = None,
        is_stopped: Callable[[], bool] = bool,
    ) -> Status:
        """Work until the model is settled, no worker is needed, or these seconds are over.

        `is_stopped` is called on this thread before each step, and may end the run.
        """
        facts = self.facts
        facts.deadline.renew(seconds)
        # Ticks are the same in every run, so a run that ends well within its limit is reproducible.
        # A longer one goes by the clock, and so does one with a partner, whose work has no ticks.
        share = tuning.SHARE_COUNTED_IN_TICKS
        clock_starts = time.monotonic() + (0.0 if partner else share * facts.deadline.seconds_left)
        try:
            while True:
                self._loop(partner, is_stopped, clock_starts)
                # A job may still prove the problem infeasible on its way out.
                if not self._stop_jobs():
                    break
        finally:
            self._stop_jobs()
            self._is_late = facts.deadline.passed
            facts.deadline.renew(math.inf)
        return self.status

    def _loop(
        self, partner: Worker | None, is_stopped: Callable[[], bool], clock_starts: float
    ) -> None:
        facts = self.facts
        while True:
            workers = [*filter(None, [partner]), *self._workers]
            for worker in workers:
                worker.poll()
            if is_stopped() or facts.deadline.passed or self._is_settled:
                return
            bids = {worker: bid for worker in workers if (bid := worker.bid())}
            if (chosen := self._team.scheduler.choose(bids)) is None:
                return
            self.has_run = True
            name = chosen.name
            now = time.monotonic()
            ticks = tuning.SLICE * tuning.TICKS_OF_A_SECOND if now < clock_starts else math.inf
            facts.task.observer.advance(name, 0, 1)
            budget = Slice(ticks, max(now, clock_starts) + tuning.SLICE)
            is_alone = len(bids) == 1
            with self._recovering(chosen):
                outcome = self._team.step(chosen, bids, budget)
                steps_log.debug("%s ran for %.3f s; alone: %s", name, outcome.seconds, is_alone)
            self._follow_the_form()

    @contextmanager
    def _recovering(self, worker: Worker) -> Iterator[None]:
        try:
            yield
        except Infeasible as proof:
            cutoff = worker.cutoff
            self._abandon_jobs()
            self._recovery.recover(proof, cutoff)

    def _stop_jobs(self) -> bool:
        """Returns whether the problem has a new form because of what they proved."""
        for worker in self._workers:
            with self._recovering(worker):
                worker.stop()
        return self._follow_the_form()

    def _abandon_jobs(self) -> None:
        for worker in self._workers:
            with suppress(Infeasible):
                worker.stop()

    def _follow_the_form(self) -> bool:
        if self.facts.form is self._form:
            return False
        self.root.close()
        for work in self.root.root.work, *(worker.work for worker in self._workers):
            self._work.add(work)
        self._past_nodes += self.tree.nodes
        self._hire()
        return True

    @property
    def _is_settled(self) -> bool:
        """Whether more work can tell nothing new, not even by refuting a partner's word."""
        facts = self.facts
        if facts.infeasibility or facts.has_ray:
            return True
        # For a caller who writes it, the root is finished even with no gap left.
        if facts.task.is_for_writing or (verdict := facts.verdict).status not in SETTLED:
            return False
        claims = [claim for claim in facts.claims if claim.source == verdict.proved_by]
        if claims and verdict.status != Status.OPTIMAL:
            return facts.has_searched
        # Without a bound the optimum may lie at a pole, which takes ten times the starts to find.
        tries = tuning.TRIES_TO_REFUTE * (1 if facts.bound > -math.inf else 10)
        return facts.tries >= tries or not any(claim.is_suspect for claim in claims)

    def solve(self) -> Findings:
        """A whole run, with the hull of the tree in its findings.

        Infeasible is raised only if no point comes within the solvers' tolerance of feasible.
        """
        facts = self.facts
        share = 1 - tuning.SHARE_FOR_THE_HULL * facts.task.mode.branches
        while self.run(share * facts.deadline.seconds_left) != Status.INFEASIBLE:
            with self._recovering(self.tree):
                if hull := on_own_thread(self.tree.hull, facts.deadline):
                    on_own_thread(lambda: self.root.adopt(*hull), facts.deadline)
            if not self._follow_the_form():
                break
        if facts.infeasibility:
            raise facts.infeasibility
        return self.findings()

    def close(self) -> None:
        """End all threads. The engine can still be resumed."""
        if self._experience:
            is_small = self.tree.was_easy and not self._past_nodes
            self._experience.was_easy = is_small and self.facts.is_closed
        self.root.close()
        self.facts.pool.close()

    @property
    def status(self) -> Status:
        """Why the last run ended, as far as the engine's own work tells."""
        facts = self.facts
        if facts.infeasibility:
            return Status.INFEASIBLE
        if facts.has_ray:
            return Status.UNBOUNDED
        if facts.is_closed and facts.cutoff is not None:
            return Status.OPTIMAL
        status = Status.TIME_LIMIT if self._is_late else self.tree.status or self.root.status
        if status in (Status.STALLED, Status.COMPLETED) and len(self.tree.columns_to_bound):
            return Status.NEEDS_BOUNDS
        has_work = len(facts.form.problem.products) or facts.form.is_exhausted
        return Status.NO_BILINEAR_TERMS if status == Status.COMPLETED and not has_work else status

    def findings(self) -> Findings:
        """The bounds, polygons and cuts that hold for all points that meet the cutoff."""
        form = self.facts.form
        findings = self.root.findings()
        if form.is_exhausted:
            findings.skipped = ["not needed"] * len(findings.skipped)
        findings.status = self.status
        findings.bounds = (*findings.bounds[:2], self.facts.bound)
        findings.nodes = max(self._past_nodes + self.tree.nodes, 1)
        for work in self._work, *(worker.work for worker in self._workers):
            findings.work.add(work)
        if findings.status == Status.NEEDS_BOUNDS:
            findings.columns_to_bound = self.tree.columns_to_bound
        return form.back(findings)


def run_once(problem: Problem, task: Task) -> Findings:
    """One whole run without a search. Raises Infeasible, or CutoffTooLow if the cutoff is why."""
    try:
        with closing(Engine(problem, task)) as engine:
            return engine.solve()
    except Infeasible:
        if task.cutoff is None:
            raise
    run_once(problem, replace(task, cutoff=None, nodes=1))
    raise CutoffTooLow
