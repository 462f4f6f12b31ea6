"""The workers that hand HiGHS the relaxation with its integers, or a convex QP as a whole."""

from __future__ import annotations

import math
from dataclasses import replace

from ... import tuning
from ...gaps import is_progress
from ...lp.solver import LpStatus
from ...milp.convex_qp import ConvexQp
from ...milp.stage import MilpStage
from ...primal.incumbents import Origin
from ...runtime.budget import Budget
from ...runtime.scheduler import Bid
from ...status import Status
from ..facts import Facts
from ..ledger import HIGHS, HIGHS_MILP, Claim
from ..worker import JobWorker

# With fewer entries than this, our own tree is fast, and the MILP gets only this share.
_SMALL_ENOUGH_FOR_A_TREE, _SHARE_BESIDE_A_FAST_TREE = 1400, 0.3


class MilpWorker(JobWorker):
    """Solves one MILP in each job. Its solutions go to the search, and its bound is a claim."""

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        self._stage = MilpStage(facts.form.problem, Budget(self.turn))
        self.work = self._stage.budget.work
        self._has_integers = bool(facts.form.problem.integer.any())
        is_small = len(facts.form.problem.rows.value) < _SMALL_ENOUGH_FOR_A_TREE
        self._share = _SHARE_BESIDE_A_FAST_TREE if is_small else 1.0

    @property
    def name(self) -> str:
        return "second try" if self._needs_a_second_try else "milp"

    @property
    def bound(self) -> float:
        return self._stage.bound

    @property
    def _needs_a_second_try(self) -> bool:
        is_wanted = not (self._stage.is_confirmed or self.facts.task.is_certified_only)
        return is_wanted and self._stage.bound >= self.facts.target

    def poll(self) -> None:
        facts, best = self.facts, self.facts.incumbents.best
        self._stage.aim(
            best.columns if best else None, facts.value, facts.target, facts.task.rel_gap
        )
        self.publish()

    def bid(self) -> Bid | None:
        facts, stage, root = self.facts, self._stage, self.facts.relaxation
        if root is None or facts.is_solved or not facts.task.mode.uses_milp:
            return None
        if self._needs_a_second_try:
            return Bid(share=tuning.SHARE_TO_SETTLE, advance=tuning.SOON)
        # Without integers, HiGHS can only confirm what the root's LP says without a certificate.
        is_refuted = root.status is LpStatus.INFEASIBLE and facts.value == math.inf
        is_wanted = self._has_integers or is_refuted or not len(root.problem.arguments)
        if not (self.turn.is_paused or (is_wanted and stage.is_open)):
            return None
        # Its refinement may never end, so it prolongs a run by its first MILP only.
        is_patient = self.turn.is_paused and self.turn.seconds < facts.task.stall_seconds
        is_needed = not stage.rounds or (stage.rounds == 1 and is_patient)
        share = tuning.SHARE_TO_SETTLE if stage.is_exact else self._share
        return Bid(share, advance=-tuning.DELAY_OF_A_MILP, is_needed=is_needed)

    def job(self) -> None:
        root = self.facts.relaxation
        assert root
        if self._needs_a_second_try:
            self._stage.try_again()
            return
        has_a_bound = self._has_integers or root.status is LpStatus.OPTIMAL
        problem = root.problem if has_a_bound else replace(root.problem, objective=None)
        cutoff = math.inf if root.cutoff is None else root.cutoff
        self._stage.round(problem, root.program, cutoff, root.polygons)

    def publish(self) -> None:
        facts, stage = self.facts, self._stage
        for point in stage.take_solutions():
            facts.suggest(Origin.MILP if self._has_integers else Origin.NEARLY_FEASIBLE, point)
        status = Status.INFEASIBLE if stage.bound == math.inf else Status.COMPLETED
        source = HIGHS_MILP if self._has_integers else HIGHS
        claim = Claim(source, True, status, stage.bound, is_tested=stage.is_confirmed)
        facts.enter_highs_claim(claim if stage.bound > -math.inf else None)
        is_moot = facts.task.is_certified_only or facts.bound >= facts.target
        if stage.doubt and stage.rounds and not is_moot:
            facts.note(stage.doubt)


class ConvexQpWorker(JobWorker):
    """Certifies the tangent of a convex QP: at HiGHS's point, and then at better incumbents."""

    name = "convex qp"
    _qp: ConvexQp | None = None
    # The incumbent's value at the last job.
    _value: float | None = None

    def bid(self) -> Bid | None:
        facts = self.facts
        is_due = self._value is None or (self._qp and is_progress(facts.value, self._value))
        is_wanted = facts.task.mode.uses_milp and not facts.form.lives_on_tolerances
        if facts.is_solved or not is_wanted or facts.form.problem.integer.any():
            return None
        return Bid(advance=tuning.FIRST) if is_due or self.turn.is_paused else None

    def job(self) -> None:
        facts = self.facts
        budget = Budget(self.turn)
        point = None
        if self._value is None:
            self._qp = ConvexQp.of(facts.form.reduction.reduced, self.turn)
            point = self._qp.solve(budget) if self._qp else None
        self._value, best = facts.value, facts.incumbents.best
        point = best.columns if best and point is None else point
        if self._qp and point is not None:
            candidates, bound = self._qp.certify(point, budget)
            facts.raise_bound(bound)
            for candidate in candidates:
                facts.suggest(Origin.NEARLY_FEASIBLE, candidate)
        # A job that the time limit has ended is done again in the next call.
        self._value = None if self.turn.passed else self._value
        self.work.add(budget.work)
