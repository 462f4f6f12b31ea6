"""Read a model, and run the stages on it under the user's options. Nothing is written here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Objective

from . import tuning
from .config import task_of
from .engine.loop import CutoffTooLow, Engine, run_once
from .explanation.conflict import find_conflict
from .lifted.intervals import Box
from .lifted.problem import FEASIBILITY_TOLERANCE, Infeasible
from .lifted.scaling import scaled
from .modeling.domains import without_objective_domain
from .modeling.expressions import names_of
from .modeling.feasibility import Checker
from .modeling.incumbent import NoIncumbent, present_incumbent
from .modeling.points import ModelJudge
from .modeling.reader import Reading, read
from .modeling.scope import in_force
from .modeling.walker import OutOfTime
from .nlp.as_written import attach_local_solver
from .nlp.programs import HOW_TO_INSTALL, installed_programs
from .numerics import Floats
from .primal.point import START, Point
from .primal.successive_lps import SuccessiveLps
from .reformulation.implied import implied_bounds
from .report.advice import how_to_relax
from .report.data import Conflict
from .report.progress import Progress
from .runtime.budget import Budget
from .runtime.deadline import Deadline
from .runtime.lp_thread import run_until_interrupted
from .runtime.task import Task
from .status import Status
from .tightening.findings import Findings

NO_CHOICE = "no choice among its disjunctions has a feasible point"
# An incumbent that is further from feasible than this may be better than the optimum.
_NEGLIGIBLE_EXCESS = 1e-7
# A start that holds to this tolerance was meant as a point.
_NEARLY_FEASIBLE = 0.1


@dataclass(frozen=True)
class Analysis:
    """A model as it was read, and what one run of the engine found for it."""

    reading: Reading
    findings: Findings
    # In the model's own sense: the cutoff, and the value of a point that was checked.
    cutoff: float | None = None
    incumbent: float | None = None
    # That point in the lifted columns; and, if the search found it, for the variables.
    point: Floats | None = None
    values: list[tuple[Any, float]] = field(default_factory=list)
    found_by: str | None = None
    heuristic: str | None = None
    # Why the search has no point.
    search_failure: str | None = None
    # What may be written, if that is less: findings that do not use the objective's domain.
    writable: tuple[Reading, Findings] | None = None


def analyse_model(
    model: Any, config: ConfigDict, progress: Progress, for_writing: bool = True
) -> Analysis | None:
    """Read the model and run the engine once. Returns None if the time ran out while reading.

    What is `for_writing` without a cutoff also holds where the objective has no value.
    """
    deadline = Deadline(progress.started + config.time_limit)
    try:
        reading = _read_within_implied_bounds(model, config, progress, deadline)
    except Infeasible:
        raise _infeasible(model, NO_CHOICE, config, progress) from None
    if reading is None:
        return None
    problem = reading.problem
    task = task_of(config, deadline, progress)
    task = replace(task, row_blocks=reading.row_blocks)
    cutoff = checked_cutoff(model, reading, config.cutoff)

    def work() -> Analysis:
        if cutoff == "incumbent":
            return _with_incumbent(model, reading, task)
        if cutoff == "search":
            analysis = _with_search(model, reading, task, config.local_solver)
            return _for_any_objective(analysis, task) if for_writing else analysis
        if cutoff is not None:
            return Analysis(
                reading, run_once(problem, replace(task, cutoff=reading.sense * cutoff)), cutoff
            )
        return (
            _without_cutoff(reading, task)
            if for_writing
            else Analysis(reading, run_once(problem, task))
        )

    try:
        analysis, is_interrupted = run_until_interrupted(work, deadline)
        if is_interrupted and config.on_interrupt == "raise":
            raise KeyboardInterrupt
        if is_interrupted and analysis.findings.status != Status.OPTIMAL:
            analysis.findings.status = Status.INTERRUPTED
        return analysis
    except CutoffTooLow:
        raise _exception(f"Model '{model.name}' {cutoff_too_good(cutoff)}", None) from None
    except Infeasible as error:
        raise _infeasible(model, cause_of(reading, error), config, progress) from None


def _read_within_implied_bounds(
    model: Any, config: ConfigDict, progress: Progress, deadline: Deadline
) -> Reading | None:
    # A point is checked on the user's constraints, and may be outside the cases by their tolerance.
    has_point = config.cutoff in ("incumbent", "search")
    implied = None
    if config.mutable_params == "use" and not deadline.passed:
        # The other half is for the rest of the model.
        half = deadline.within(deadline.seconds_left / 2)
        implied = implied_bounds(
            model, config.max_lifted_size, time_for_cases(deadline), half, as_cases=not has_point
        )
    if implied is None:
        return read_and_log(model, config, progress, deadline.at)
    # The search would move such variables, although it does not see their constraints.
    also = () if config.cutoff == "search" else implied.factors
    reading = read_and_log(model, config, progress, deadline.at, also, implied.constraints)
    return reading and implied.applied_to(reading, has_point)


def time_for_cases(deadline: Deadline) -> Deadline:
    """When the tightening of Disjuncts ends."""
    share = tuning.SHARE_TO_BOUND_CASES * deadline.seconds_left
    return deadline.within(min(share, tuning.SECONDS_TO_BOUND_CASES))


def conflict_in(
    model: Any, config: ConfigDict, progress: Progress, takes_its_time: bool = False
) -> Conflict | None:
    """A conflict of a model that was just found infeasible.

    The search is short, unless it `takes_its_time` and there is a time limit to use up.
    """
    progress.advance("conflict", 0, 1)
    seconds = float(np.clip(2 * progress.seconds, *tuning.SECONDS_FOR_A_CONFLICT))
    if takes_its_time and config.time_limit < math.inf:
        seconds = config.time_limit
    seconds = max(min(seconds, config.time_limit - progress.seconds), tuning.SECONDS_TO_EXPLAIN)
    return find_conflict(model, config.max_lifted_size, Deadline().within(seconds))


def _infeasible(model: Any, cause: str, config: ConfigDict, progress: Progress) -> Exception:
    conflict = conflict_in(model, config, progress)
    return _exception(infeasibility(model.name, cause, conflict), conflict)


def _exception(message: str, conflict: Conflict | None) -> Exception:
    error = InfeasibleConstraintException(message)
    error.conflict = conflict
    return error


def read_and_log(
    model: Any,
    config: ConfigDict,
    progress: Progress,
    until: float,
    also: Sequence[Any] = (),
    implied: Sequence[Any] = (),
) -> Reading | None:
    """Lift the model, and log its size. Returns None if the clock passes `until` first."""
    progress.advance("reading", 0, 1)
    try:
        with PauseGC():
            reading = read(
                model, config.mutable_params == "use", config.max_lifted_size, until, also, implied
            )
    except OutOfTime:
        return None
    problem, progress.weight = reading.problem, reading.weight
    progress.say(
        f"Lifted '{model.name}'. Columns: {problem.width}, rows: {len(problem.rows)}, "
        f"bilinear terms: {len(problem.products)}"
    )
    return reading


def checked_cutoff(model: Any, reading: Reading, cutoff: Any) -> Any:
    """The option `cutoff` if it suits the model, or None for an infinite one that is no limit."""
    has_objective = bool(reading.problem.objective)
    if cutoff == "search" and next(in_force(model, Objective), None) is None:
        return cutoff
    if cutoff in (math.inf, -math.inf):
        if has_objective and reading.sense * cutoff < 0:
            raise ValueError(
                f"No point is as good as the cutoff {cutoff}; for none, pass {-cutoff}"
            )
        return None
    if cutoff is not None and not has_objective:
        raise ValueError(
            f"A cutoff needs exactly one active objective in '{model.name}' that is not left out; "
            "activate one, or drop the cutoff"
        )
    return cutoff


def _without_cutoff(reading: Reading, task: Task) -> Analysis:
    detached = _detached(reading, task)
    if detached is None:
        return Analysis(reading, run_once(reading.problem, task))
    seconds = (1 - tuning.SHARE_OF_THE_SECOND_RUN) * task.deadline.seconds_left
    try:
        findings = run_once(reading.problem, replace(task, deadline=task.deadline.within(seconds)))
    except Infeasible:
        # The constraints may still have points, at which only this objective has no value.
        return Analysis(detached, run_once(detached.problem, replace(task, nodes=1)))
    return _for_any_objective(Analysis(reading, findings), task, detached)


def _detached(reading: Reading, task: Task) -> Reading | None:
    """The reading without the objective's domain, if that could cut points off."""
    problem = reading.problem
    detached = len(problem.products) and without_objective_domain(
        problem, reading.columns, task.deadline
    )
    return replace(reading, problem=detached) if detached else None


def _for_any_objective(analysis: Analysis, task: Task, detached: Reading | None = None) -> Analysis:
    """Without a cutoff, the objective's domain serves only its bound: a second run is written."""
    if analysis.cutoff is not None or not (
        detached := detached or _detached(analysis.reading, task)
    ):
        return analysis
    second = run_once(detached.problem, replace(task, nodes=1))
    analysis.findings.work.add(second.work)
    return replace(analysis, writable=(detached, second))


def _with_incumbent(model: Any, reading: Reading, task: Task) -> Analysis:
    """Tighten under the value of the point in the variables, with room for its violations."""
    checker = Checker(model)
    problem = reading.problem
    try:
        incumbent = present_incumbent(reading, checker)
    except NoIncumbent as error:
        raise ValueError(
            f"cutoff='incumbent' needs a feasible point, but {error}; "
            "solve the model first, or pass cutoff='search' or a number"
        ) from None
    judge = ModelJudge(reading, checker)
    cutoff = incumbent.value
    point = judge.lifted(incumbent.point)
    task.observer.incumbent(incumbent.value)
    if incumbent.excess.max(initial=0) > _NEGLIGIBLE_EXCESS:
        # The cutoff must also admit a point nearby that is feasible to all digits.
        nice = scaled(problem)
        local = SuccessiveLps(nice, Budget(task.deadline))
        start = np.nan_to_num(point) / nice.unit
        repaired, is_feasible = local.solve(start, Box(nice.lower, nice.upper), 1e-3, 1e3)
        cutoff = max(cutoff, nice.value(repaired)) if is_feasible else cutoff
    findings = run_once(problem.widened_by(incumbent.excess), replace(task, cutoff=cutoff))
    return Analysis(
        reading,
        findings,
        reading.sense * cutoff,
        reading.sense * incumbent.value,
        point,
        found_by=START,
    )


def _with_search(model: Any, reading: Reading, task: Task, local_solver: Any) -> Analysis:
    checker = Checker(model, for_new_points=True)
    if checker.uncheckable:
        return Analysis(
            reading, run_once(reading.problem, task), search_failure=checker.uncheckable
        )
    judge = ModelJudge(reading, checker)
    attach_local_solver(judge, reading, model, local_solver, task.observer)
    with closing(Engine(reading.problem, task, judge)) as engine:
        if start := users_start(reading, checker, judge):
            engine.facts.adopt(start)
        findings = engine.solve()
        best = engine.facts.incumbent
    if best is None:
        refusal = f"; the last candidate failed, as {judge.last_fault}" if judge.last_fault else ""
        advice = "" if local_solver or installed_programs() else f"; {HOW_TO_INSTALL}"
        failure = f"no feasible point was found{refusal}{advice}"
        return Analysis(reading, findings, search_failure=failure)
    value = reading.sense * best.value
    cutoff = value if reading.problem.objective else None
    values = judge.assignments(best)
    return Analysis(
        reading, findings, cutoff, value, best.columns, values, best.source, best.heuristic
    )


def users_start(reading: Reading, checker: Checker, judge: ModelJudge) -> Point | None:
    """The variables' present values, if the judge accepts them."""
    with suppress(NoIncumbent):
        return judge.accept_values(
            present_incumbent(reading, checker, judge.tolerance).point, START
        )
    return None


def fault_of_start(checker: Checker, judge: ModelJudge) -> tuple[str, bool] | None:
    """Why a complete start was not taken, and whether it is nearly feasible."""
    values = [variable.value for variable in checker.variables]
    if not values or None in values or checker.uncheckable:
        return None
    if judge.accept_values(point := judge.moved_inside(values), START) is not None:
        return None
    fault = judge.last_fault
    judge.last_fault = None
    text = f"your start is not feasible, as {fault}; the search will try to repair it"
    return text, checker.check(point, _NEARLY_FEASIBLE).fault is None


def cutoff_too_good(cutoff: float) -> str:
    """The rest of a sentence that starts with the model's name."""
    return f"has no feasible point as good as the cutoff {cutoff}; loosen or drop the cutoff"


def infeasibility(name: str, cause: str, conflict: Conflict | None) -> str:
    """The message for a model that was proved infeasible."""
    members = "" if conflict is None else f" The conflict is among {conflict}."
    return f"Model '{name}' is infeasible: {cause}.{members} {how_to_relax(conflict)}"


def cause_of(reading: Reading, error: Infeasible) -> str:
    if error.column is not None and error.column < len(reading.columns):
        name = names_of(reading.columns)[error.column]
        return f"together its constraints leave no value for {name}"
    rows = reading.problem.rows
    violated = (rows.length == 0) & (np.maximum(rows.lower, -rows.upper) > FEASIBILITY_TOLERANCE)
    if violated.any():
        return f"'{reading.constraints[violated.argmax()].name}' is constant and violated"
    return "even a relaxation of its constraints has no solution"
