"""Read a model and tighten it under the user's options. Nothing is written here."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.gc_manager import PauseGC

from .config import settings_of
from .lifted.aside import run_aside
from .lifted.deadline import Deadline
from .lifted.problem import Infeasible
from .modeling.domains import without_objective_domain
from .modeling.expressions import names_of
from .modeling.feasibility import Checker
from .modeling.incumbent import NoIncumbent, present_incumbent
from .modeling.reader import Reading, read
from .modeling.walker import OutOfTime
from .report.progress import Progress
from .tightening.findings import Findings
from .tightening.rounds import FEASIBILITY_TOLERANCE, CutoffTooLow, Task, tighten

_TASKS_ON_AN_EXECUTOR = 4


@dataclass(frozen=True)
class Analysis:
    reading: Reading
    findings: Findings
    # In the model's own sense: the cutoff, and the value of a point that was checked.
    cutoff: float | None = None
    incumbent: float | None = None
    # What may be written, if that is less: findings that do not use the objective's domain.
    writable: tuple[Reading, Findings] | None = None


def analyse_model(
    model: Any, config: ConfigDict, progress: Progress, for_writing: bool = True
) -> Analysis | None:
    """None if the time ran out while reading.

    What is `for_writing` without a cutoff also holds where the objective has no value.
    """
    deadline = Deadline(progress.started + config.time_limit)
    progress.advance("reading", 0, 1)
    try:
        with PauseGC():
            reading = read(
                model, config.mutable_params == "use", config.max_lifted_size, deadline.at
            )
    except OutOfTime:
        return None
    problem, progress.sense = reading.problem, reading.sense
    progress.say(
        f"Lifted '{model.name}'. Columns: {problem.width}, rows: {len(problem.rows)}, "
        f"bilinear terms: {len(problem.products)}"
    )
    workers = config.workers or (_TASKS_ON_AN_EXECUTOR if config.executor else 1)
    task = Task(
        settings_of(config), deadline, progress, config.iteration_limit, workers, config.executor
    )

    cutoff, incumbent = _cutoff(model, reading, config.cutoff), None
    if cutoff == "incumbent":
        try:
            point = present_incumbent(reading, Checker(model))
        except NoIncumbent as error:
            raise ValueError(
                f"cutoff='incumbent' needs a feasible point, but {error}; "
                "solve the model first, or pass a number"
            ) from None
        cutoff = incumbent = reading.sense * point.value
        problem = problem.widened_by(point.excess)
    if cutoff is not None:
        task = replace(task, cutoff=reading.sense * cutoff)

    def work() -> Analysis:
        if cutoff is None and for_writing:
            return _for_any_objective(reading, task)
        return Analysis(reading, tighten(problem, task), cutoff, incumbent)

    try:
        return run_aside(work, deadline)
    except CutoffTooLow:
        reason = f"has no feasible point as good as the cutoff {cutoff}; loosen or drop the cutoff"
    except Infeasible as error:
        reason = f"is infeasible: {_cause(reading, error)}; check the data and the bounds"
    raise InfeasibleConstraintException(f"Model '{model.name}' {reason}")


def _cutoff(model: Any, reading: Reading, cutoff: Any) -> Any:
    """None for the infinity that every point is better than."""
    has_objective = bool(reading.problem.objective)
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


def _for_any_objective(reading: Reading, task: Task) -> Analysis:
    """If the objective's domain could cut points off, it serves the objective bound alone."""
    detached = without_objective_domain(reading.problem, reading.columns, task.deadline)
    if detached is None or not len(reading.problem.products):
        return Analysis(reading, tighten(reading.problem, task))
    half = replace(task, deadline=task.deadline.within(task.deadline.seconds_left / 2))
    writable = replace(reading, problem=detached), tighten(detached, half)
    try:
        findings = tighten(reading.problem, task)
    except Infeasible:
        # The constraints may still have points, at which only this objective has no value.
        return Analysis(*writable)
    findings.work.add(writable[1].work)
    return Analysis(reading, findings, writable=writable)


def _cause(reading: Reading, error: Infeasible) -> str:
    if error.column is not None:
        name = names_of(reading.columns)[error.column]
        return f"together its constraints leave no value for {name}"
    rows = reading.problem.rows
    violated = (rows.length == 0) & (np.maximum(rows.lower, -rows.upper) > FEASIBILITY_TOLERANCE)
    if violated.any():
        return f"'{reading.constraints[violated.argmax()].name}' is constant and violated"
    return "its linear relaxation has no solution"
