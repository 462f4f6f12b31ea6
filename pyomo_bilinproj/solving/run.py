"""One solve, from the user's model to the results."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.common.gc_manager import PauseGC

from .. import tuning
from ..analysis import NO_CHOICE, conflict_in, read_and_log, time_for_cases
from ..config import SOLVER
from ..engine.ledger import Ledger
from ..engine.verdict import Verdict, decide
from ..explanation.duals import Duals, NoDuals, duals_at, wanted_suffixes
from ..lifted.problem import Infeasible
from ..modeling.reader import CrossedBounds, Reading
from ..modeling.walker import OutOfTime
from ..partners.partner import Partner
from ..primal.point import Point
from ..reformulation.disjunctive_copy import needs_reformulation
from ..reformulation.reformulation import Reformulation
from ..report import Report
from ..report.progress import Progress
from ..runtime.deadline import Deadline
from ..runtime.interrupts import Interrupts
from ..status import Status
from .endings import notes_on_the_ending
from .memory import Memory
from .optimisation import Optimisation
from .results import Results, add_solution, results_of, with_verdict
from .users_model import UsersModel
from .watcher import Watcher

# Reading may pass the time limit by this much, so that a tiny limit still checks the user's start.
_READING_GRACE_SECONDS = 0.5


class Run:
    """The steps of `solve`:

    1. Take back earlier transformations, and reformulate, both on private copies. Read the result.
    2. Optimise, and let the verdict say what the ledger then justifies.
    3. Explain a point by its duals, and infeasibility by a conflict.
    4. Put it all into the results.
    """

    def __init__(
        self,
        model: Any,
        config: ConfigDict,
        progress: Progress,
        memory: Memory,
        interrupts: Interrupts,
    ) -> None:
        self._users = UsersModel(model)
        self._config = config
        self._progress = progress
        self._model, self._memory, self._interrupts = self._users.model, memory, interrupts
        self._ledger = Ledger(config.rel_gap, stop=Status.TIME_LIMIT)
        self._cause: str | None = None
        self.has_warnings = False

    def solve(self, partner: Partner | None) -> Results:
        model, config, progress, users = self._model, self._config, self._progress, self._users
        watcher = Watcher(config, users, progress)
        report = Report(Status.COMPLETED)
        obstacle = None
        alternatives = list[Point]()
        remarks = list[str]()
        if (reading := self._read()) is not None:
            work = Optimisation(users, reading, config, progress, self._memory, partner)
            self._ledger = work.run(watcher, self._interrupts)
            report, self._cause, alternatives = work.report, work.cause, work.alternatives
            remarks = [*filter(None, [self._memory.remark])]
            obstacle = None if self._look_beside_ties(partner) else work.obstacle
        verdict = decide(self._ledger)
        duals = None
        with self._interrupts.ending_the_block():
            watcher.look(self._ledger, verdict)
        notes = [*filter(None, [watcher.error])]
        report = with_verdict(report, verdict, model, users.weight, self._ledger.notes)
        progress.settle(verdict.bound, verdict.value)
        progress.end_table()
        if report.status == Status.INFEASIBLE:
            with self._interrupts.ending_the_block():
                report = replace(report, conflict=conflict_in(model, config, progress, True))
        if verdict.incumbent and wanted_suffixes(model):
            duals = self._duals(verdict.incumbent)
            notes += [f"there are no duals or reduced costs, as {duals}"] * isinstance(
                duals, NoDuals
            )
        notes += notes_on_the_ending(model.name, report, self._cause, obstacle)
        history = progress.history(report.bound)
        report = replace(
            report, notes=(*report.notes, *notes), seconds=progress.seconds, history=history
        )
        self.has_warnings = bool(report.notes)
        with PauseGC():
            return self._results(report, verdict, alternatives[1:], duals, remarks)

    def _read(self) -> Reading | None:
        """None if the solve is over already, for a reason that is then in the ledger."""
        config, progress, ledger, users = self._config, self._progress, self._ledger, self._users
        deadline = Deadline(progress.started + max(config.time_limit, _READING_GRACE_SECONDS))
        try:
            with self._interrupts.allowed():
                if needs_reformulation(self._model, deadline):
                    progress.advance("reformulating", 0, 1)
                    limits = config.max_lifted_size, time_for_cases(deadline), deadline
                    users.reformulation = Reformulation(
                        self._model, *limits, config.feasibility_tolerance
                    )
                began = progress.seconds
                reading = read_and_log(users.solved, config, progress, deadline.at)
                users.reading_seconds = progress.seconds - began
                return reading
        except OutOfTime:
            pass
        except CrossedBounds as error:
            ledger.certified_bound = math.inf
            ledger.notes = [str(error)]
        except Infeasible:
            ledger.certified_bound = math.inf
            self._cause = NO_CHOICE
        except KeyboardInterrupt:
            ledger.stop = Status.INTERRUPTED
        return None

    def _look_beside_ties(self, partner: Partner | None) -> bool:
        """If the reformulation's optimum is not the model's, a second run looks for points.

        Returns whether that was so, and the gap stays open for that reason.
        """
        reformulation = self._users.reformulation
        left = self._config.time_limit - self._progress.seconds
        is_open = decide(self._ledger).status in (Status.COMPLETED, Status.STALLED)
        if not (reformulation and reformulation.has_refused_a_tie and is_open and left > 0):
            return False
        reformulation.keep_off_ties()
        config = SOLVER.parse({"time_limit": left}, self._config)
        users = UsersModel(self._model)
        # Its bounds are not those of the model, so nobody is told of them.
        config.callback = None
        config.plans = 1
        users.reformulation = reformulation
        with Progress(False) as progress, self._interrupts.ending_the_block():
            if reading := read_and_log(users.solved, config, progress, progress.started + left):
                work = Optimisation(users, reading, config, progress, Memory(self._model), partner)
                points = work.run(Watcher(config, users, progress), self._interrupts).points
                ratio = self._users.weight / users.weight
                self._ledger.points += [replace(p, value=ratio * p.value) for p in points]
        if decide(self._ledger).status == Status.OPTIMAL:
            return False
        self._ledger.notes.append(
            "the gap stays open; the bound counts both values at each jump of Expr_if, ceil or "
            "floor, so move a threshold that a constraint meets exactly"
        )
        return True

    def _duals(self, point: Point) -> Duals | NoDuals:
        config = self._config
        seconds = max(config.time_limit - self._progress.seconds, tuning.SECONDS_TO_EXPLAIN)
        self._progress.advance("duals", 0, 1)
        with self._interrupts.ending_the_block():
            try:
                return duals_at(
                    self._model, self._users.values(point), config.max_lifted_size, seconds
                )
            except NoDuals as reason:
                return reason
        return NoDuals("their computation was interrupted")

    def _results(
        self,
        report: Report,
        verdict: Verdict,
        others: list[Point],
        duals: Duals | NoDuals | None,
        remarks: list[str],
    ) -> Results:
        users, best, wanted = self._users, verdict.incumbent, self._config.plans
        results = results_of(report, verdict, self._model, users.weight, users.checker)
        plans = users.plans([best, *others] if best else [], verdict.bound, report.seconds)
        if plans and wanted > 1:
            doubt = "; the others are good, but not proved to be the next best" * (len(plans) > 1)
            remarks = [*remarks, f"{len(plans)} of {wanted} plans were found{doubt}"]
        prices = duals if isinstance(duals, Duals) else None
        results.attach(plans, remarks, users.on_originals(prices) if prices else duals)
        if best:
            point = users.values(best)
            values = [
                (v, point[id(v)]) for v in [*users.checker.variables, *users.checker.booleans]
            ]
            add_solution(results, self._model, values, prices, users.originals)
        return results
