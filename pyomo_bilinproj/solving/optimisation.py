"""Run the engine and the partner on a model that was read, within the solve's time limit."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.common.gc_manager import PauseGC

from .. import tuning
from ..analysis import cause_of, checked_cutoff, fault_of_start, users_start
from ..config import task_of
from ..engine.alternatives import Alternatives
from ..engine.ledger import Ledger
from ..engine.repair import repaired
from ..engine.verdict import decide
from ..explanation.duals import wanted_suffixes
from ..explanation.gap import explain_gap
from ..explanation.obstacle import obstacle_of
from ..lifted.problem import FEASIBILITY_TOLERANCE
from ..modeling.expressions import names_of
from ..modeling.feasibility import Checker
from ..modeling.points import ModelJudge
from ..modeling.reader import Reading
from ..nlp.as_written import attach_local_solver
from ..partners.partner import Partner
from ..primal.point import Point
from ..processes.pool import ChildPool
from ..report import Report
from ..report.builder import build_report
from ..report.data import GapShare, Narrowing
from ..report.progress import Progress
from ..runtime.deadline import Deadline
from ..runtime.interrupts import Interrupts
from ..runtime.lp_thread import on_own_thread
from ..runtime.task import Task
from ..status import SETTLED, Status
from .claims import ClaimReader
from .memory import Memory
from .partner_worker import PartnerWorker
from .race import Race
from .requests import RequestBuilder
from .threads import share_threads
from .turns import Turns
from .users_model import UsersModel
from .watcher import Watcher

logger = logging.getLogger(__name__)

# The engine's reasons to stop that are a status of the solve too.
_LIMITS = (Status.NODE_LIMIT, Status.ITERATION_LIMIT, Status.STALLED, Status.NEEDS_BOUNDS)


class Optimisation:
    """The engine's part of one solve. `run` fills in the public attributes."""

    def __init__(
        self,
        users: UsersModel,
        reading: Reading,
        config: ConfigDict,
        progress: Progress,
        memory: Memory,
        partner: Partner | None,
    ) -> None:
        self._users, self._config, self._progress = users, config, progress
        self._memory, self._partner = memory, partner
        # 'search' and 'incumbent' ask for what the solver does anyway.
        is_number = isinstance(config.cutoff, float)
        self._cutoff = checked_cutoff(users.solved, reading, config.cutoff) if is_number else None
        self._reading = reading = reading.with_scaled_objective()
        progress.weight = users.weight = reading.weight
        self._threads = share_threads(config.threads, partner)
        self._stop = Status.COMPLETED
        with PauseGC():
            users.solved_checker = checker = Checker(users.solved, for_new_points=True, alone=True)
            limit = None if self._cutoff is None else reading.weight * self._cutoff
            self._judge = judge = ModelJudge(reading, checker, limit)
            judge.tolerance, judge.as_written = config.feasibility_tolerance, users.reformulation
            self._task = task = self._new_task()
            attach_local_solver(judge, reading, users.solved, config.local_solver, progress)
            self._problem = reading.problem if limit is None else reading.problem.with_cutoff(limit)
            self._engine = memory.engine_for(self._problem, task, judge, config)
        self._facts = self._engine.facts
        self._explanation: tuple[tuple[GapShare, ...], tuple[Narrowing, ...]] = (), ()
        self.report = Report(Status.COMPLETED)
        # The best points that differ, if several plans are wanted.
        self.alternatives: list[Point] = []
        # What the engine ran into if it proved the model infeasible, or if its tree is stuck.
        self.cause: str | None = None
        self.obstacle: str | None = None

    def run(self, watcher: Watcher, interrupts: Interrupts) -> Ledger:
        """Optimise, look for further plans and explain the gap, and optimise in any time left."""
        task, config, facts, self._watcher = self._task, self._config, self._facts, watcher
        watcher.skip(facts.incumbent)
        # The shares of the time limit that are kept for the duals, the gap and the plans.
        for_duals = tuning.SHARE_FOR_DUALS * bool(wanted_suffixes(self._users.model))
        to_explain = for_duals + tuning.SHARE_TO_EXPLAIN_A_GAP
        kept = to_explain + tuning.SHARE_FOR_PLANS * (config.plans > 1)
        plans = Alternatives(
            self._problem, list(self._judge.variables), self._judge, task, config.plans_gap
        )
        pool = task.executor if task.executor and task.has_own_executor else nullcontext()
        with pool, closing(self._engine), _keeping_values(self._users.solved_checker.variables):
            self._stop = Status.INTERRUPTED
            with suppress(KeyboardInterrupt), interrupts.allowed():
                self._check_the_start()
                self._stop = self._run_the_engine(self._seconds_but(kept), self._partner)
            with interrupts.ending_the_block():
                self._look_for_plans(plans, self._seconds_but(to_explain))
            with interrupts.ending_the_block():
                self._explain_the_gap(self._seconds_but(for_duals))
            left = self._seconds_but(for_duals * (facts.value < math.inf))
            if self._stop == Status.TIME_LIMIT and left > tuning.SECONDS_TO_EXPLAIN:
                self._stop = Status.INTERRUPTED
                with suppress(KeyboardInterrupt), interrupts.allowed():
                    self._stop = self._run_the_engine(left, None)
            with interrupts.ending_the_block():
                if for_duals:
                    self._polish()
                self._is_stopped()
        return self._conclude(plans)

    def _new_task(self) -> Task:
        config, progress, reading = self._config, self._progress, self._reading
        reserve = tuning.SHARE_OF_READING_TO_FINISH * self._users.reading_seconds
        # The model is read once more for its duals.
        reserve += min(reserve, config.time_limit / 4) * bool(wanted_suffixes(self._users.model))
        # A tenth of the tolerance is left to the local solvers.
        room = 0.9 * (config.feasibility_tolerance - FEASIBILITY_TOLERANCE)
        task = replace(
            task_of(config, Deadline(progress.started + config.time_limit - reserve), progress),
            is_for_writing=False,
            # Other solvers speak of the model at their own tolerance.
            is_certified_only=config.certified_only or room > 0,
            room=room,
            row_blocks=reading.row_blocks,
            seed=config.seed,
            abs_gap=config.abs_gap * reading.objective_scale,
            has_objective=self._users.solved_checker.has_objective,
        )
        # Under a limit on work, the result is to be the same on any machine.
        is_users = config.workers or config.executor or config.iteration_limit
        if (size := self._threads.engine) == 1 or is_users or task.mode.counts_nodes:
            return task
        return replace(task, workers=size, executor=ChildPool(size), has_own_executor=True)

    def _seconds_but(self, share: float) -> float:
        """The seconds that are left if this share of the time limit is kept back."""
        left = self._task.deadline.seconds_left
        return left - share * self._config.time_limit if left < math.inf else left

    def _check_the_start(self) -> None:
        """Enter the variables' present values, and earlier incumbents, as points if they are."""
        checker, judge, facts = self._users.solved_checker, self._judge, self._facts
        if checker.uncheckable:
            facts.note(f"no point can be accepted, as {checker.uncheckable}")
        if start := users_start(self._reading, checker, judge):
            facts.adopt(start)
        elif fault := fault_of_start(checker, judge):
            # Values far from feasible are mere guesses, which deserve no note in the report.
            text, is_near = fault
            (facts.note if is_near and not self._memory.has_solved else self._progress.say)(text)
        self._memory.offer_points(facts, judge)

    def _run_the_engine(self, seconds: float, partner: Partner | None) -> Status:
        """Returns why the work ended."""
        facts = self._facts
        until = time.monotonic() + seconds
        worker = None if partner is None else self._run_with(partner, until)
        if worker is None:
            self._engine.run(seconds, None, self._is_stopped)
        status = self._engine.status
        # A partner stops a little before the limit that it was given.
        is_late = worker and until - time.monotonic() < tuning.LAST_SHARE_OF_THE_LIMIT * seconds
        if self._watcher.stop:
            return self._watcher.stop
        if status == Status.TIME_LIMIT or is_late:
            return Status.TIME_LIMIT
        if worker and worker.has_failed and not facts.points and status != Status.NEEDS_BOUNDS:
            return Status.ERROR
        # An engine that ended by itself has searched as much as it can.
        facts.count_tries(0, has_searched=True)
        return status if status in _LIMITS else Status.COMPLETED

    def _run_with(self, partner: Partner, until: float) -> PartnerWorker:
        """The partner races the engine if it can run in a child process, or else takes turns."""
        facts, reading, users = self._facts, self._reading, self._users
        variables = users.solved_checker.variables
        requests = RequestBuilder(users.solved, reading, variables, self._cutoff, self._config)
        parts = facts, partner, requests, ClaimReader(reading, self._judge, facts), self._progress
        if self._threads.is_race and variables:
            self._run_beside(race := Race(self._threads, *parts), until)
            if not race.ends_the_run:
                return race
        turns = Turns(self._threads, until - time.monotonic(), bool(variables), *parts)
        self._run_beside(turns, until)
        return turns

    def _run_beside(self, worker: PartnerWorker, until: float) -> None:
        is_open = False
        seconds = until - time.monotonic()
        try:
            self._engine.run(seconds, worker, lambda: self._is_stopped() or worker.ends_the_run)
            is_open = self._facts.verdict.status not in SETTLED and not self._watcher.stop
        finally:
            worker.close(waits=is_open)

    def _is_stopped(self) -> bool:
        """Tell the log and the user's callback how things stand. Returns whether to stop."""
        verdict = decide(ledger := self._facts.ledger)
        self._progress.settle(verdict.bound, verdict.value)
        self._watcher.look(ledger, verdict)
        return self._watcher.stop is not None

    @np.errstate(all="ignore")
    def _look_for_plans(self, plans: Alternatives, seconds: float) -> None:
        count, facts, verdict = self._config.plans, self._facts, self._facts.verdict
        is_stopped = self._stop == Status.INTERRUPTED or verdict.status == Status.UNBOUNDED
        if count > 1 and verdict.incumbent and not is_stopped:
            self._progress.advance("plans", 0, 1)
            wanted = (count - 1) * max(self._progress.seconds, tuning.SECONDS_FOR_A_PLAN)
            earlier = facts.points
            plans.points += earlier
            deadline = Deadline().within(min(wanted, seconds))
            try:
                assert facts.judge
                met = takewhile(lambda _: not deadline.passed, facts.incumbents.runners_up())
                plans.points += map(facts.judge.back, met)
                plans.find(count, deadline)
            finally:
                for point in plans.points:
                    if point.value < facts.value and all(point is not known for known in earlier):
                        facts.adopt(point)

    def _explain_the_gap(self, left: float) -> None:
        if self._facts.verdict.status in SETTLED:
            return
        share = tuning.SHARE_TO_EXPLAIN_A_GAP * self._progress.seconds
        deadline = Deadline().within(max(share, min(tuning.SECONDS_TO_EXPLAIN, max(left, 0.1))))
        self._progress.advance("the gap", 0, 1)
        arguments = self._reading, self._engine, self._users.source_of, deadline
        try:
            self._explanation = on_own_thread(lambda: explain_gap(*arguments), deadline)
        # The point of a long solve is worth more than any explanation.
        except Exception:
            logger.warning("bilinproj: the gap could not be explained", exc_info=True)

    def _polish(self) -> None:
        """Move the incumbent to the local optimum next to it, where multipliers exist."""
        best = self._facts.verdict.incumbent and self._facts.incumbent
        if best and (point := repaired(self._facts, best.columns)):
            self._facts.adopt(replace(point, source=best.source, heuristic=best.heuristic))

    def _conclude(self, plans: Alternatives) -> Ledger:
        engine, facts, reading, memory = self._engine, self._facts, self._reading, self._memory
        ledger = replace(facts.ledger, stop=self._stop, has_cutoff=self._cutoff is not None)
        verdict = decide(ledger)
        if engine.has_run:
            with np.errstate(all="ignore"), PauseGC():
                self.report = build_report(reading, engine.findings(), names_of(reading.columns))
        shares, narrowings = ((), ()) if verdict.status in SETTLED else self._explanation
        reused = memory.reused(engine)
        self.report = replace(
            self.report,
            cutoff=self._cutoff,
            reused=reused,
            gap_shares=shares,
            narrowings=narrowings,
        )
        memory.keep(engine, reading, ledger, verdict)
        if self._config.plans > 1:
            # What is better than the incumbent was refuted.
            plans.points = [p for p in (*facts.points, *plans.points) if p.value >= verdict.value]
            self.alternatives = plans.best(self._config.plans)
        self.cause = cause_of(reading, facts.infeasibility) if facts.infeasibility else None
        self.obstacle = obstacle_of(reading, engine, self._judge.last_fault)
        if ledger.stop == Status.NEEDS_BOUNDS:
            # The report knows whether any of the unbounded columns is a variable of the user's.
            ledger.stop = self.report.status
        return ledger


@contextmanager
def _keeping_values(variables: list[Any]) -> Iterator[None]:
    """A partner's copy shares the variables that belong to another model."""
    values = [variable.value for variable in variables]
    try:
        yield
    finally:
        for variable, value in zip(variables, values):
            if variable.value != value:
                variable.set_value(value, skip_validation=True)
