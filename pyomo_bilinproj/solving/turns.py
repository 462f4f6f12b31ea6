"""One solve of a model that was read: the turns of engine and partner, entered into the ledger."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from pyomo.common.config import ConfigDict

from .. import tuning
from ..analysis import cause_of, users_start
from ..config import task_of
from ..engine import Engine
from ..formats.output import briefly
from ..gaps import DISAGREEMENT, absolute_gap, target_bound
from ..lifted.aside import run_until_interrupted
from ..lifted.deadline import Deadline
from ..lifted.problem import Infeasible
from ..lifted.scaling import column_units, scaled
from ..modeling.feasibility import Checker
from ..modeling.local_solver import LocalSolver
from ..modeling.points import ModelJudge
from ..modeling.reader import Reading
from ..partners.messages import Reply, Request
from ..partners.partner import Partner
from ..partners.watchdog import PartnerFailure
from ..primal.incumbents import FAR, Point
from ..reformulation.reformulation import Reformulation
from ..report.progress import Progress
from ..status import Status
from ..writing.selection import Policy, select
from .copies import PartnersCopy, has_tiny_coefficients
from .ledger import MILP_STAGE, Claim, Ledger
from .verdict import Verdict, decide

logger = logging.getLogger(__name__)
T = TypeVar("T")

# A partner's cutoff is this much worse than the incumbent, as a share of max(1, |value|).
_CUTOFF_MARGIN = 1e-5
# A quotient this large has a divisor within a solver's tolerance of zero.
_FAR_AT_A_POLE = 1e8


class Turns:
    """The engine and the partner at work on one model. Each turn ends in an entry of the ledger."""

    def __init__(
        self,
        model: Any,
        reading: Reading,
        cutoff: float | None,
        config: ConfigDict,
        progress: Progress,
        reformulation: Reformulation | None = None,
    ) -> None:
        """`cutoff` is the user's, in the model's own sense. `model` may be a reformulation's."""
        self._model, self._reading, self._cutoff = model, reading, cutoff
        self._config, self._progress = config, progress
        reserve = tuning.SHARE_OF_READING_TO_FINISH * progress.seconds
        self.deadline = Deadline(progress.started + config.time_limit - reserve)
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
            replace(task_of(config, self.deadline, progress), is_for_writing=False),
            judge,
        )
        assert self.engine.search
        self._search = self.engine.search
        has_objective = self.checker.has_objective
        self.ledger = Ledger(config.rel_gap, has_objective, cutoff is not None, self._search.points)
        self.has_engine_run = False
        # What the engine ran into, if it proved the model infeasible.
        self.cause: str | None = None
        # The cutoff under which the partner's model or its tree was last cut down.
        self._partners_cutoff = math.inf
        self._is_copy_new = False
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
        return self._copy.is_scaled

    @property
    def has_integers(self) -> bool:
        return any(variable.is_integer() for variable in self.variables)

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
        self, seconds: float = math.inf, stall_seconds: float | None = None, hull: bool = False
    ) -> None:
        """A turn of the engine; the arguments are those of `Engine.run`."""
        self.has_engine_run = True
        try:
            self._aside(lambda: self.engine.run(seconds, stall_seconds, hull))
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

    def hand_over_findings(self, partner: Partner, partners_bound: float) -> None:
        """Tighten the partner's model, if what the engine proved is worth its starting anew.

        Rows are worth that only if they put the engine's bound ahead of `partners_bound`.
        """
        if partner.rows is None or not len(self._reading.problem.products):
            return
        best, cutoff = self.engine.incumbent, self.engine.cutoff
        only_linear = "linear" in (partner.rows, self._config.rows)
        everything = self._config.terms == "all"
        policy = Policy(everything, cutoff is not None, only_linear, best.columns if best else None)
        with np.errstate(all="ignore"):
            selection = select(self._reading, self.engine.findings(), policy)
        has_rows = len(selection.cuts) and self.engine.bound > partners_bound
        if not (partner.gains_from_bounds or has_rows):
            return
        # The copy may be cut down even if the writing fails halfway.
        self._partners_cutoff, self._is_copy_new = self._cutoff_for_a_partner(), True
        try:
            self._copy.tighten(selection)
        # If the model cannot be copied, the partner's turn fails too and says why.
        except Exception:
            logger.debug("%s gets no findings", partner.name, exc_info=True)
        else:
            self._progress.say(f"{partner.name} gets tighter bounds and {len(selection.cuts)} rows")

    def run_partner(self, partner: Partner, seconds: float, with_incumbent: bool) -> bool:
        """A turn of the partner. Returns False if it failed.

        `with_incumbent` hands it the incumbent as a start and a cutoff. Otherwise it sees the model
        as it would alone.
        """
        self._progress.say(f"{partner.name} gets {seconds:.3g} s")
        try:
            request = self._request(partner, seconds, with_incumbent)
            reply = partner.solve(request)
        # Each interface has its own errors, and none of them may cost the user the incumbent.
        except Exception as error:
            logger.debug("%s failed", partner.name, exc_info=True)
            is_told = isinstance(error, PartnerFailure)
            what = error if is_told else f"failed ({type(error).__name__}: {briefly(error)})"
            self._note(f"{partner.name} {what}")
            return False
        self._enter_reply(partner, reply)
        if reply.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        return True

    @cached_property
    def _copy(self) -> PartnersCopy:
        return PartnersCopy(self._model, self._reading, self.variables, self._cutoff)

    def _cutoff_for_a_partner(self) -> float:
        value = self._search.value
        return (
            value + _CUTOFF_MARGIN * max(1, abs(value))
            if self._reading.problem.objective
            else math.inf
        )

    def _request(self, partner: Partner, seconds: float, with_incumbent: bool) -> Request:
        config, verdict, copy = self._config, self.verdict, self._copy
        cutoff = target = math.inf
        is_restart, self._is_copy_new = self._is_copy_new, False
        if with_incumbent and verdict.incumbent and self.ledger.has_objective:
            copy.set_values(verdict.incumbent.values)
            cutoff, target = (
                self._cutoff_for_a_partner(),
                target_bound(verdict.value, config.rel_gap),
            )
            own = min((claim.value for claim in self.ledger.partners_claims), default=math.inf)
            gap = verdict.value - verdict.bound if math.isfinite(verdict.bound) else 0.0
            least = max(absolute_gap(verdict.value, config.rel_gap), tuning.WORTH_A_RESTART * gap)
            is_restart |= own - verdict.value > least
            self._partners_cutoff = min(self._partners_cutoff, cutoff)
        limits = (
            min(seconds, self.deadline.seconds_left),
            config.rel_gap,
            config.threads,
            config.tee,
        )
        sense = self._reading.sense
        return Request(copy.model, copy.variables, sense, *limits, cutoff, target, is_restart)

    def _enter_reply(self, partner: Partner, reply: Reply) -> None:
        reply = replace(reply, values=self._copy.unscaled(reply.values))
        point, cutoff = self._checked(partner.name, reply), self._partners_cutoff
        if point is not None:
            self.engine.adopt(point)
            if reply.status == Status.INFEASIBLE and partner.calls_its_optimum_infeasible:
                cutoff = min(cutoff, point.value)
        is_global = partner.is_global and not self._loses_coefficients
        if partner.is_global and not is_global:
            self._note(
                f"{partner.name}'s bounds are not used, as it may take a coefficient for zero"
            )
        if point and is_global and reply.status == Status.OPTIMAL and self._lies_at_infinity(point):
            is_global = False
            self._note(f"{partner.name}'s bounds are not used, as its point is all but infinite")
        if reply.status in (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
            is_linear = not len(self._reading.problem.arguments)
            is_global &= is_linear or not partner.calls_its_relaxation_unbounded
        value = math.inf if point is None else point.value
        claim = Claim(partner.name, is_global, reply.status, reply.dual_bound, cutoff, value)
        self.ledger.claims.append(claim)
        verdict = self.verdict
        self._progress.partner(partner.name, reply.status, verdict.bound, verdict.value)

    def _checked(self, name: str, reply: Reply) -> Point | None:
        """The partner's point, or one next to it, if the user's constraints accept it."""
        given: Sequence[float | None] = reply.values
        if all(x is None for x in given) and (self.variables or reply.status != Status.OPTIMAL):
            return None
        judge = self._judge
        values = judge.moved_inside(given)
        if (point := judge.accept_values(values, name)) is not None:
            return point
        fault, columns = judge.last_fault, judge.lifted(values)
        # Undoing a solver's presolve, or rounding its integers, can magnify a small violation.
        if (repaired := self._aside(lambda: self.engine.repair(columns))) is not None:
            stated = self._reading.problem.value(columns)
            if abs(repaired.value - stated) <= DISAGREEMENT * max(1.0, abs(repaired.value)):
                return replace(repaired, source=name)
            self.engine.adopt(repaired)
        if reply.status in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL):
            self._note(f"the point from {name} was refused, as {fault}")
        return None

    @cached_property
    def _loses_coefficients(self) -> bool:
        return has_tiny_coefficients(scaled(self._reading.problem))

    def _lies_at_infinity(self, point: Point) -> bool:
        """Solvers stand in a huge number for a missing bound, and call a point there optimal."""
        problem = self._reading.problem
        is_open = problem.is_open_towards(point.columns)
        far = np.full(problem.width, math.inf)
        far[list(self._judge.variables)] = FAR
        for k, column in enumerate(self._reading.columns):
            if column.kind == "quotient" or (
                column.kind.endswith("power") and column.parameter < 0
            ):
                far[k] = _FAR_AT_A_POLE
        return bool((is_open & (np.abs(point.columns) > far * column_units(problem))).any())

    def _enter_engines_bound(self) -> None:
        self.ledger.certified_bound = self.engine.bound
        bound = self.engine.claimed_bound
        if bound > self._highs_bound:
            self._highs_bound = bound
            self.ledger.claims.append(Claim(MILP_STAGE, True, Status.COMPLETED, bound))
        self.ledger.has_ray |= self.engine.status == Status.UNBOUNDED

    def _aside(self, work: Callable[[], T]) -> T:
        """On Ctrl-C the work ends as at the time limit, and what it proved is kept."""
        result, is_interrupted = run_until_interrupted(work, self.deadline)
        if is_interrupted:
            self._enter_engines_bound()
            raise KeyboardInterrupt
        return result

    def _note(self, text: str) -> None:
        if text not in self.ledger.notes:
            self.ledger.notes.append(text)
            self._progress.say(text)
