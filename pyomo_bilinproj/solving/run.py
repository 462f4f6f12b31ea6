"""One solve, from the user's model to the results."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.common.gc_manager import PauseGC

from .. import tuning
from ..analysis import (
    NO_CHOICE,
    checked_cutoff,
    conflict_in,
    cutoff_too_good,
    infeasibility,
    read_and_log,
    time_for_cases,
)
from ..config import SOLVER, task_of
from ..explanation.duals import Duals, NoDuals, duals_at, wanted_suffixes
from ..explanation.gap import explain_gap
from ..lifted.problem import FEASIBILITY_TOLERANCE, Infeasible
from ..modeling.expressions import names_of
from ..modeling.reader import CrossedBounds, Reading
from ..modeling.walker import OutOfTime
from ..partners.partner import Partner
from ..primal.incumbents import Point
from ..processes.pool import ChildPool
from ..reformulation.disjunctive_copy import needs_reformulation
from ..reformulation.reformulation import Reformulation
from ..report import Report
from ..report.builder import build_report
from ..report.progress import Progress
from ..runtime.deadline import Deadline
from ..runtime.interrupts import Interrupts
from ..runtime.lp_thread import on_own_thread
from ..runtime.task import Task
from ..status import SETTLED, Status
from . import schedule
from .bookkeeper import Bookkeeper
from .ledger import Ledger
from .memory import Memory
from .plan import Plan
from .results import Results, add_solution, results_of, with_verdict
from .threads import Threads, share_threads
from .users_model import UsersModel
from .verdict import decide
from .watcher import Watcher

logger = logging.getLogger(__name__)

_MOST_NAMES = 3


class Run:
    """The steps of `solve`:

    1. Take back earlier transformations, and reformulate, both on private copies. Read the result.
    2. Give out the turns, and let the verdict say what the ledger then justifies.
    3. Look for further plans, if they are wanted.
    4. Explain an open gap, a point by its duals, and infeasibility by a conflict.
    """

    def __init__(
        self,
        model: Any,
        config: ConfigDict,
        progress: Progress,
        memory: Memory,
        interrupts: Interrupts,
    ) -> None:
        self._interrupts = interrupts
        self._users, self._config, self._progress = UsersModel(model), config, progress
        self._model, self._memory = self._users.model, memory
        self._watcher = Watcher(config, self._users, progress)
        self._ledger, self._report = Ledger(config.rel_gap), Report(Status.COMPLETED)
        # What the engine ran into, if it proved the model infeasible.
        self._cause: str | None = None
        # What kept its tree from closing the gap, if it ended by itself.
        self._obstacle: str | None = None
        self._alternatives: list[Point] = []
        self._why_afresh = ""
        self.has_warnings = False

    def solve(self, partner: Partner | None) -> Results:
        model, progress, notes = self._model, self._progress, list[str]()
        if (reading := self._read()) is not None:
            self._take_turns(reading, partner)
            self._look_beside_ties(partner)
        verdict = decide(self._ledger)
        with self._until_ctrl_c():
            self._watcher.look(self._ledger, verdict)
        notes += filter(None, [self._watcher.error])
        report = with_verdict(self._report, verdict, model, self._users.weight, self._ledger.notes)
        progress.settle(verdict.bound, verdict.value)
        progress.end_table()
        point = self._users.values(verdict.incumbent) if verdict.incumbent else None
        duals: Duals | NoDuals | None = None
        # Ctrl-C now gives up only the explanation.
        with self._until_ctrl_c():
            if report.status == Status.INFEASIBLE:
                report = replace(report, conflict=conflict_in(model, self._config, progress))
            if point is not None and wanted_suffixes(model):
                duals = NoDuals("their computation was interrupted")
                duals = self._duals(point)
        if isinstance(duals, NoDuals):
            notes.append(f"there are no duals or reduced costs, as {duals}")
        report = replace(
            report,
            notes=(*report.notes, *notes, *self._explanation(report)),
            seconds=progress.seconds,
            history=progress.history(report.bound),
        )
        self.has_warnings = bool(report.notes)
        with PauseGC():
            checker, best = self._users.checker, verdict.incumbent
            points = [best, *self._alternatives[1:]] if best else []
            plans = self._users.plans(points, verdict.bound, report.seconds)
            results = results_of(report, verdict, model, self._users.weight, checker)
            results.attach(plans, [*filter(None, [self._why_afresh, self._remark_on(plans)])])
            if point is not None:
                values = [(v, point[id(v)]) for v in [*checker.variables, *checker.booleans]]
                prices = duals if isinstance(duals, Duals) else None
                add_solution(results, model, values, prices, self._users.originals)
                results.attach_duals(self._users.on_originals(prices) if prices else duals)
        return results

    @contextmanager
    def _until_ctrl_c(self) -> Iterator[None]:
        """Ctrl-C within this block gives up the block, and the solve goes on to its results."""
        with suppress(KeyboardInterrupt), self._interrupts.allowed(at_once=False):
            yield

    def _read(self) -> Reading | None:
        """None if the solve is over already, for a reason that is then in the ledger."""
        config, progress, ledger = self._config, self._progress, self._ledger
        until = progress.started + max(config.time_limit, tuning.READING_GRACE_SECONDS)
        ledger.stop = Status.TIME_LIMIT
        try:
            with self._interrupts.allowed():
                return self._reformulate_and_read(Deadline(until))
        except OutOfTime:
            pass
        except CrossedBounds as error:
            ledger.certified_bound, ledger.notes = math.inf, [str(error)]
        except Infeasible:
            ledger.certified_bound, self._cause = math.inf, NO_CHOICE
        except KeyboardInterrupt:
            ledger.stop = Status.INTERRUPTED
        return None

    def _reformulate_and_read(self, deadline: Deadline) -> Reading | None:
        config, progress = self._config, self._progress
        if needs_reformulation(self._model, deadline):
            progress.advance("reformulating", 0, 1)
            self._users.reformulation = Reformulation(
                self._model,
                config.max_lifted_size,
                time_for_cases(deadline),
                deadline,
                config.feasibility_tolerance,
            )
        self._reading_began = progress.seconds
        return read_and_log(self._users.solved, config, progress, deadline.at)

    def _take_turns(self, reading: Reading, partner: Partner | None) -> None:
        config, model = self._config, self._users.solved
        # 'search' and 'incumbent' ask for what the solver does anyway.
        is_number = isinstance(config.cutoff, float)
        cutoff = checked_cutoff(model, reading, config.cutoff) if is_number else None
        reading = reading.with_scaled_objective()
        self._progress.weight = self._users.weight = reading.weight
        threads = share_threads(config.threads, partner)
        task = replace(
            self._task(threads),
            row_blocks=reading.row_blocks,
            seed=config.seed,
            abs_gap=config.abs_gap * reading.objective_scale,
        )
        with PauseGC():
            book = Bookkeeper(
                model,
                reading,
                cutoff,
                config,
                self._progress,
                task,
                self._users.reformulation,
                self._memory,
                self._watcher,
            )
        self._ledger, self._users.solved_checker = book.ledger, book.checker
        pool = task.executor if task.executor and task.has_own_executor else nullcontext()
        with pool, closing(book.engine), _keeping_values(book.variables):
            schedule.solve(book, partner, threads, config.time_limit, self._interrupts)
            if wanted_suffixes(self._model):
                with self._until_ctrl_c():
                    book.polish()
            with self._until_ctrl_c():
                self._look_for_plans(book, task)
        if book.engine.has_run:
            with np.errstate(all="ignore"), PauseGC():
                findings = book.engine.state.findings()
                self._report = build_report(reading, findings, names_of(reading.columns))
        self._report = replace(self._report, cutoff=cutoff, reused=self._memory.reused(book.engine))
        self._why_afresh = self._memory.remark
        self._memory.keep(book.engine, reading, book.ledger, book.verdict)
        self._cause, self._obstacle = book.cause, book.obstacle
        with self._until_ctrl_c():
            self._explain_the_gap(book, reading)
        if self._ledger.stop == Status.NEEDS_BOUNDS:
            # The report knows whether any of the unbounded columns is a variable of the user's.
            self._ledger.stop = self._report.status

    def _look_for_plans(self, book: Bookkeeper, task: Task) -> None:
        config, spent, verdict = self._config, self._progress.seconds, book.verdict
        if config.plans == 1 or verdict.incumbent is None:
            return
        seconds = (config.plans - 1) * max(spent, tuning.SECONDS_FOR_A_PLAN)
        left = (1 - tuning.SHARE_TO_EXPLAIN_A_GAP) * config.time_limit - spent - self._reserve
        # After a stop, only the points at hand are sorted.
        is_stopped = verdict.status in (Status.INTERRUPTED, Status.UNBOUNDED)
        deadline = Deadline().within(0.0 if is_stopped else min(seconds, left))
        self._progress.advance("plans", 0, 1)
        self._alternatives = book.alternatives(config.plans, replace(task, deadline=deadline))

    def _remark_on(self, plans: list[Plan]) -> str:
        wanted, found = self._config.plans, len(plans)
        if wanted == 1 or not plans:
            return ""
        doubt = "; the others are good, but not proved to be the next best" * (found > 1)
        return f"{found} of {wanted} plans were found{doubt}"

    def _explain_the_gap(self, book: Bookkeeper, reading: Reading) -> None:
        if book.verdict.status in SETTLED:
            return
        spent = self._progress.seconds
        share = tuning.SHARE_TO_EXPLAIN_A_GAP * spent
        left = self._config.time_limit - spent - self._reserve
        deadline = Deadline().within(max(share, min(tuning.SECONDS_TO_EXPLAIN, max(left, 0.1))))
        self._progress.advance("the gap", 0, 1)
        arguments = reading, book.engine.state, self._users.source_of, deadline
        try:
            shares, narrowings = on_own_thread(lambda: explain_gap(*arguments), deadline)
            self._report = replace(self._report, gap_shares=shares, narrowings=narrowings)
        # The point of a long solve is worth more than any explanation.
        except Exception:
            logger.warning("bilinproj: the gap could not be explained", exc_info=True)

    def _look_beside_ties(self, partner: Partner | None) -> None:
        """If the reformulation's optimum is not the model's, a second run looks for points."""
        reformulation, left = (
            self._users.reformulation,
            self._config.time_limit - self._progress.seconds,
        )
        is_open = decide(self._ledger).status in (Status.COMPLETED, Status.STALLED)
        if not (reformulation and reformulation.has_refused_a_tie and is_open and left > 0):
            return
        reformulation.keep_off_ties()
        config = SOLVER.parse({"time_limit": left}, self._config)
        # Its bounds are not those of the model, so nobody is told of them.
        config.callback, config.plans = None, 1
        with Progress(False) as progress, self._until_ctrl_c():
            run = Run(self._model, config, progress, Memory(self._model), self._interrupts)
            run._users.reformulation, run._reading_began = reformulation, 0.0
            if reading := read_and_log(
                run._users.solved, config, progress, progress.started + left
            ):
                run._take_turns(reading, partner)
                ratio = self._users.weight / run._users.weight
                self._ledger.points += [
                    replace(p, value=ratio * p.value) for p in run._ledger.points
                ]
        if decide(self._ledger).status != Status.OPTIMAL:
            self._obstacle = None
            self._ledger.notes.append(
                "the gap stays open; the bound counts both values at each jump of Expr_if, ceil or "
                "floor, so move a threshold that a constraint meets exactly"
            )

    def _task(self, threads: Threads) -> Task:
        config, progress = self._config, self._progress
        self._reserve = tuning.SHARE_OF_READING_TO_FINISH * (progress.seconds - self._reading_began)
        share = 1 - tuning.SHARE_TO_EXPLAIN_A_GAP - tuning.SHARE_FOR_PLANS * (config.plans > 1)
        seconds = share * config.time_limit - self._reserve
        if wanted_suffixes(self._model):
            # The model is read once more for its duals.
            seconds = (1 - tuning.SHARE_FOR_DUALS) * seconds - min(self._reserve, seconds / 4)
        deadline = Deadline(progress.started + seconds)
        task = task_of(config, deadline, progress)
        # A tenth of the tolerance is left to the local solvers.
        room = 0.9 * (config.feasibility_tolerance - FEASIBILITY_TOLERANCE)
        # Other solvers speak of the model at their own tolerance.
        is_certified_only = config.certified_only or room > 0
        task = replace(task, is_for_writing=False, is_certified_only=is_certified_only, room=room)
        # Under a limit on work, the result is to be the same on any machine.
        is_users = config.workers or config.executor or config.iteration_limit
        if threads.engine == 1 or is_users or math.isfinite(config.nodes):
            return task
        pool = ChildPool(threads.engine)
        return replace(task, workers=threads.engine, executor=pool, has_own_executor=True)

    def _duals(self, point: dict[int, float]) -> Duals | NoDuals:
        config = self._config
        seconds = max(config.time_limit - self._progress.seconds, tuning.SECONDS_TO_EXPLAIN)
        try:
            return duals_at(self._model, point, config.max_lifted_size, seconds)
        except NoDuals as reason:
            return reason

    def _explanation(self, report: Report) -> Iterator[str]:
        """What the user must hear of a solve that did not simply end with its best point."""
        name = self._model.name
        if report.status == Status.CUTOFF:
            assert report.cutoff is not None
            yield f"Model '{name}' {cutoff_too_good(report.cutoff)}"
        elif report.status == Status.INFEASIBLE and not report.certified:
            conflict = f"; the conflict is {report.conflict}" if report.conflict else ""
            yield f"Model '{name}' is infeasible, says {report.proved_by}{conflict}"
        elif report.status == Status.INFEASIBLE and self._cause:
            yield infeasibility(name, self._cause, report.conflict)
        elif report.status == Status.UNBOUNDED:
            yield f"Model '{name}' is unbounded; look for a missing bound or constraint"
        elif report.status == Status.INFEASIBLE_OR_UNBOUNDED:
            yield f"Model '{name}' is infeasible or unbounded, says {report.proved_by}"
        elif report.status == Status.NEEDS_BOUNDS:
            names = ", ".join(missing.variable for missing in report.needs_bounds[:_MOST_NAMES])
            yield f"branching cannot close the gap; give bounds to {names}"
        elif report.status in (Status.STALLED, Status.COMPLETED) and report.left_out:
            part = report.left_out[0]
            yield f"the gap stays open, and the relaxation lacks {part.name} ({part.reason})"
        elif report.status in (Status.STALLED, Status.COMPLETED) and self._obstacle:
            yield f"the gap stays open, as {self._obstacle}"
        if report.incumbent is None:
            yield "no point was loaded, so the variables keep their old values"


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
