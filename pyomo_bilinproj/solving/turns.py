"""One solve of a model that was read: the turns of engine and partner, entered into the ledger."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from pyomo.common.config import ConfigDict

from .. import tuning
from ..analysis import cause_of, users_start
from ..engine import Engine
from ..lifted.aside import run_until_interrupted
from ..lifted.problem import Infeasible
from ..modeling.feasibility import Checker
from ..modeling.local_solver import LocalSolver
from ..modeling.points import ModelJudge
from ..modeling.reader import Reading
from ..numerics import Floats
from ..partners.messages import Reply
from ..partners.partner import Partner
from ..partners.session import what_happened
from ..primal.incumbents import Point
from ..reformulation.reformulation import Reformulation
from ..report.progress import Progress
from ..status import Status
from ..tightening.task import Task
from .briefing import Briefing
from .copies import needs_scaling
from .hearing import Hearing
from .ledger import MILP_STAGE, Claim, Ledger
from .verdict import Verdict, decide

logger = logging.getLogger(__name__)
T = TypeVar("T")


class Turns:
    """The engine and the partner at work on one model. Each turn ends in an entry of the ledger."""

    def __init__(
        self,
        model: Any,
        reading: Reading,
        cutoff: float | None,
        config: ConfigDict,
        progress: Progress,
        task: Task,
        reformulation: Reformulation | None = None,
    ) -> None:
        """`cutoff` is the user's, in the model's own sense. `model` may be a reformulation's."""
        self._reading, self._progress, self.deadline = reading, progress, task.deadline
        self.checker = Checker(model, for_new_points=True, alone=True)
        self.variables = self.checker.variables
        problem, limit = reading.problem, None if cutoff is None else reading.weight * cutoff
        self._judge = judge = ModelJudge(reading, self.checker, limit)
        if reformulation is not None:
            judge.fault_as_written = reformulation.fault
        if config.local_solver is not None:
            judge.local_solver = LocalSolver(config.local_solver, model, judge, self.deadline)
        self.engine = Engine(
            problem if limit is None else problem.with_cutoff(limit),
            task,
            judge,
        )
        assert self.engine.search
        self._search = self.engine.search
        has_objective = self.checker.has_objective
        self.ledger = Ledger(config.rel_gap, has_objective, cutoff is not None, self._search.points)
        self.has_engine_run = False
        # What the engine ran into, if it proved the model infeasible.
        self.cause: str | None = None
        self.briefing = Briefing(model, reading, self.variables, cutoff, config)
        self._hearing = Hearing(reading, judge, self.engine, self.note)
        self._highs_bound = -math.inf
        if self.checker.uncheckable:
            self.ledger.notes.append(f"no point can be accepted, as {self.checker.uncheckable}")

    @property
    def verdict(self) -> Verdict:
        return decide(self.ledger)

    @property
    def is_partner_contradicted(self) -> bool:
        return bool(decide(replace(self.ledger, claims=self.ledger.partners_claims)).objections)

    @property
    def is_badly_scaled(self) -> bool:
        return needs_scaling(self._reading)

    @property
    def is_small(self) -> bool:
        problem = self._reading.problem
        return problem.width + len(problem.rows.value) <= tuning.SMALL_ENOUGH_TO_REFUTE

    def check_start(self) -> None:
        """Enter the variables' present values as a point, if they are one."""
        if start := users_start(self._reading, self.checker, self._judge):
            self.engine.adopt(start)
        self._enter_engines_bound()

    def run_engine(
        self,
        seconds: float = math.inf,
        stall_seconds: float | None = None,
        hull: bool = False,
        root_only: bool = False,
        on_start: Callable[[], None] = lambda: None,
    ) -> None:
        """A turn of the engine; the arguments are those of `Engine.run`.

        `on_start` is called on the thread that the engine runs on.
        """

        def work() -> None:
            on_start()
            self.engine.run(seconds, stall_seconds, hull, root_only)

        self.has_engine_run = True
        try:
            self._aside(work)
        except Infeasible as error:
            self.cause = cause_of(self._reading, error)
        self._enter_engines_bound()

    def search_briefly(self) -> None:
        self.has_engine_run = True
        self._aside(lambda: self.engine.search_briefly(tuning.SEARCH_TO_REFUTE))
        self._enter_engines_bound()

    def polish(self) -> None:
        """Move the incumbent to the local optimum next to it, where multipliers exist."""
        best = self.verdict.incumbent and self.engine.incumbent
        if best and (point := self._aside(lambda: self.engine.repair(best.columns))):
            self.engine.adopt(replace(point, source=best.source))

    def hand_over_findings(self, partner: Partner, is_ahead: bool) -> bool:
        """Tighten the partner's model if it gains from that. Returns whether it does."""
        rows = self.briefing.add_findings(partner, self.engine, is_ahead)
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
        briefing, start = self.briefing, self.verdict.incumbent if with_incumbent else None
        briefing.cutoff = min(briefing.cutoff, briefing.cutoff_for(start))
        try:
            request = briefing.request(min(seconds, self.deadline.seconds_left), threads, start)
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

        def repair(columns: Floats) -> Point | None:
            return self._aside(lambda: self.engine.repair(columns))

        final = self._hearing.point_in(partner.name, reply, repair)
        self._enter_claim(partner, reply, final if reply.values or final else point, place)
        self.log_partner(partner.name, reply.status)
        if reply.status == Status.INTERRUPTED:
            raise KeyboardInterrupt

    def enter_progress(
        self, partner: Partner, reply: Reply, point: Point | None, place: int | None
    ) -> tuple[Point | None, int]:
        """The same for a partner that goes on. Returns its best point, and its claim's place."""
        new = self._hearing.point_in(partner.name, reply, None)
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
            self._hearing.claim_in(partner, reply, point, self.briefing.cutoff)
        ]
        return place

    def enter_engines_progress(self) -> float:
        """Enter the bounds of an engine that is still running, and return the better one."""
        self._enter_bounds(self.engine.last_bound)
        return max(self.engine.last_bound, self.engine.claimed_bound)

    def _enter_engines_bound(self) -> None:
        self._enter_bounds(self.engine.bound)
        self.ledger.has_ray |= self.engine.status == Status.UNBOUNDED

    def _enter_bounds(self, certified: float) -> None:
        self.ledger.certified_bound, bound = certified, self.engine.claimed_bound
        if bound > self._highs_bound:
            self._highs_bound = bound
            self.ledger.claims.append(Claim(MILP_STAGE, True, Status.COMPLETED, bound))

    def _aside(self, work: Callable[[], T]) -> T:
        """On Ctrl-C the work ends as at the time limit, and what it proved is kept."""
        result, is_interrupted = run_until_interrupted(work, self.deadline)
        if is_interrupted:
            self._enter_engines_bound()
            raise KeyboardInterrupt
        return result

    def note(self, text: str) -> None:
        if text not in self.ledger.notes:
            self.ledger.notes.append(text)
            self._progress.say(text)
