"""Enter what the engine and the partner find into the ledger. No work is given out here."""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict

from .. import tuning
from ..analysis import cause_of, fault_of_start, users_start
from ..engine.alternatives import Alternatives
from ..lifted.intervals import Box
from ..modeling.domains import is_defined
from ..modeling.expressions import names_of
from ..modeling.feasibility import Checker
from ..modeling.local_solver import LocalSolver
from ..modeling.points import ModelJudge
from ..modeling.reader import Reading
from ..partners.messages import Reply
from ..partners.partner import Partner
from ..partners.session import what_happened
from ..primal.incumbents import Point
from ..reformulation.reformulation import Reformulation
from ..report.progress import Progress
from ..runtime.task import Task
from ..status import Status
from .claims import ClaimReader
from .copies import needs_scaling
from .ledger import HIGHS, HIGHS_MILP, Claim, Ledger
from .memory import Memory
from .requests import RequestBuilder
from .verdict import Verdict, decide
from .watcher import Watcher

logger = logging.getLogger(__name__)


class Bookkeeper:
    """The engine, the judge and the ledger of one model that was read."""

    def __init__(
        self,
        model: Any,
        reading: Reading,
        cutoff: float | None,
        config: ConfigDict,
        progress: Progress,
        task: Task,
        reformulation: Reformulation | None,
        memory: Memory,
        watcher: Watcher,
    ) -> None:
        """`cutoff` is the user's, in the model's own sense. `model` may be a reformulation's."""
        self._reading, self._progress, self.deadline = reading, progress, task.deadline
        self.checker = Checker(model, for_new_points=True, alone=True)
        self.variables = self.checker.variables
        problem, limit = reading.problem, None if cutoff is None else reading.weight * cutoff
        self._judge = judge = ModelJudge(reading, self.checker, limit)
        judge.tolerance = config.feasibility_tolerance
        judge.as_written = reformulation
        if config.local_solver is not None:
            judge.local_solver = LocalSolver(config.local_solver, model, judge, self.deadline)
        self.problem = problem if limit is None else problem.with_cutoff(limit)
        self._memory, self.watcher = memory, watcher
        self.engine = memory.engine_for(self.problem, task, judge, config)
        watcher.skip(self.engine.incumbent)
        self.ledger = Ledger(
            config.rel_gap, self.checker.has_objective, cutoff is not None, task.is_certified_only
        )
        self.ledger.abs_gap, self.ledger.claims = task.abs_gap, list(memory.claims)
        self.requests = RequestBuilder(model, reading, self.variables, cutoff, config)
        self._claims = ClaimReader(reading, judge, self.engine, self.note)
        if self.checker.uncheckable:
            self.ledger.notes.append(f"no point can be accepted, as {self.checker.uncheckable}")

    @property
    def verdict(self) -> Verdict:
        return decide(self.ledger)

    @property
    def cause(self) -> str | None:
        """What the engine ran into, if it proved the model infeasible."""
        proof = self.engine.state.infeasibility
        return None if proof is None else cause_of(self._reading, proof)

    @property
    @np.errstate(all="ignore")
    def obstacle(self) -> str | None:
        """Why the tree cannot close the gap, if it has ended with one."""
        tree, problem = self.engine.state.tree, self._reading.problem
        if tree is None or not tree.is_stuck:
            return None
        reduction = self.engine.state.reduction
        box = reduction.back_box(Box(*tree.root.box.at(np.arange(reduction.reduced.width))))
        terms = np.concatenate(
            [problem.products.own[problem.products.is_quotient], *(c.w for c in problem.curves)]
        )
        if len(undefined := terms[~is_defined(problem, box)[terms]]):
            name = names_of(self._reading.columns)[int(undefined[0])]
            return f"{name} has no value at some points; keep its argument away from them"
        if self._judge.last_fault:
            return f"the relaxation's optimum fails the check, where {self._judge.last_fault}"
        return "what is left of it is below the LPs' precision; raise rel_gap, or scale the model"

    @cached_property
    def is_small(self) -> bool:
        problem = self._reading.problem
        return problem.width + len(problem.rows.value) <= tuning.SMALL_ENOUGH_TO_REFUTE

    @cached_property
    def is_badly_scaled(self) -> bool:
        return needs_scaling(self._reading)

    def check_start(self) -> None:
        """Enter the variables' present values, and earlier incumbents, as points if they are."""
        if start := users_start(self._reading, self.checker, self._judge):
            self.engine.adopt(start)
        elif fault := fault_of_start(self.checker, self._judge):
            # Values far from feasible are mere guesses, which deserve no note in the report.
            text, is_near = fault
            (self.note if is_near and not self._memory.has_solved else self._progress.say)(text)
        self._memory.offer_points(self.engine, self._judge)

    def enter_engine(self) -> None:
        """Enter the points, the bounds and the ray as they stand, and show them in the log."""
        state, ledger, before = self.engine.state, self.ledger, self.ledger.highs_claim
        assert state.search
        ledger.points, ledger.certified_bound = list(state.search.points), state.bound
        ledger.has_ray, ledger.highs_claim = state.search.has_ray, None
        ledger.has_searched |= state.search.has_had_a_real_try
        if (milp := state.milp) and milp.bound > -math.inf:
            name = HIGHS_MILP if state.problem.integer.any() else HIGHS
            status = Status.INFEASIBLE if milp.bound == math.inf else Status.COMPLETED
            ledger.highs_claim = Claim(name, True, status, milp.bound, is_tested=milp.is_confirmed)
        if milp and milp.doubt and milp.rounds and not state.task.is_certified_only:
            self.note(milp.doubt)
        if (claim := ledger.highs_claim) and claim.dual_bound != (before and before.dual_bound):
            self.log_partner(claim.source, claim.status)
        verdict = self.verdict
        self._progress.settle(verdict.bound, verdict.value)
        self.watcher.look(ledger, verdict)

    def polish(self) -> None:
        """Move the incumbent to the local optimum next to it, where multipliers exist."""
        best = self.verdict.incumbent and self.engine.incumbent
        if best and (point := self.engine.repair(best.columns)):
            self.engine.adopt(replace(point, source=best.source, heuristic=best.heuristic))
            self.enter_engine()

    @np.errstate(all="ignore")
    def alternatives(self, count: int, task: Task) -> list[Point]:
        """Up to so many points that differ, the best first. One of them may be a new incumbent."""
        engine, judge = self.engine, self._judge
        assert engine.state.judge
        is_variable = np.isin(np.arange(self.problem.width), list(judge.variables))
        pool = Alternatives(self.problem, is_variable, judge, task)
        pool.points += map(engine.state.judge.back, engine.points)
        known = len(pool.points)
        with suppress(KeyboardInterrupt):
            pool.find(count)
        for point in pool.points[known:]:
            if point.value < engine.state.value:
                engine.adopt(point)
        self.enter_engine()
        # What is better than the incumbent was refuted.
        least = self.verdict.value
        pool.points = [point for point in pool.points if point.value >= least]
        return pool.best(count)

    def hand_over_findings(self, partner: Partner, is_ahead: bool) -> bool:
        """Tighten the partner's model if it gains from that. Returns whether it does."""
        rows = self.requests.add_findings(partner, self.engine, is_ahead)
        if rows is not None:
            self._progress.say(f"{partner.name} gets tighter bounds and {rows} rows")
        return rows is not None

    def run_partner(
        self, partner: Partner, seconds: float, threads: int | None, with_incumbent: bool
    ) -> bool:
        """A turn of the partner in this process. Returns False if it failed.

        `with_incumbent` hands it the incumbent as a start and a cutoff.
        """
        self._progress.say(f"{partner.name} gets {seconds:.3g} s")
        requests, start = self.requests, self.verdict.incumbent if with_incumbent else None
        requests.cutoff = min(requests.cutoff, requests.cutoff_for(start))
        try:
            request = requests.request(min(seconds, self.deadline.seconds_left), threads, start)
            reply = partner.solve(request)
        # Each interface has its own errors, and none of them may cost the user the incumbent.
        except Exception as error:
            logger.debug("%s failed", partner.name, exc_info=True)
            self.note(f"{partner.name} {what_happened(error)}")
            return False
        self.enter_reply(partner, replace(reply, values=request.unscaled(reply.values)))
        return True

    def enter_reply(
        self, partner: Partner, reply: Reply, point: Point | None = None, place: int | None = None
    ) -> None:
        """A partner's last word. It replaces the claim at `place`, which came with `point`."""
        final = self._claims.point_in(partner.name, reply, self.engine.repair)
        self._enter_claim(partner, reply, final if reply.values or final else point, place)
        self.log_partner(partner.name, reply.status)
        if reply.status == Status.INTERRUPTED:
            raise KeyboardInterrupt

    def enter_progress(
        self, partner: Partner, reply: Reply, point: Point | None, place: int | None
    ) -> tuple[Point | None, int]:
        """The same for a partner that goes on. Returns its best point, and its claim's place."""
        new = self._claims.point_in(partner.name, reply, None)
        point = min(filter(None, (new, point)), key=lambda p: p.value, default=None)
        return point, self._enter_claim(partner, reply, point, place)

    def log_partner(self, name: str, status: Status) -> None:
        verdict = self.verdict
        self._progress.partner(name, status, verdict.bound, verdict.value)

    def _enter_claim(
        self, partner: Partner, reply: Reply, point: Point | None, place: int | None
    ) -> int:
        claims = self.ledger.claims
        place = len(claims) if place is None else place
        claims[place : place + 1] = [
            self._claims.claim_in(partner, reply, point, self.requests.cutoff)
        ]
        self.enter_engine()
        return place

    def note(self, text: str) -> None:
        if text not in self.ledger.notes:
            self.ledger.notes.append(text)
            self._progress.say(text)
