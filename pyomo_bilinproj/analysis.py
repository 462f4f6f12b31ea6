"""Read a model and tighten it under the user's options. Nothing is written here."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.gc_manager import PauseGC

from .config import settings_of
from .lifted.problem import Infeasible
from .modeling.expressions import names_of
from .modeling.incumbent import check_incumbent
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
    # In the model's own sense.
    cutoff: float | None


def analyse_model(model: Any, config: ConfigDict, progress: Progress) -> Analysis | None:
    """None if the time ran out while reading."""
    deadline = progress.started + config.time_limit
    try:
        with PauseGC():
            reading = read(model, config.mutable_params == "use", config.max_lifted_size, deadline)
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

    cutoff = config.cutoff
    if cutoff is not None and not problem.objective:
        raise ValueError(
            f"A cutoff needs exactly one active objective in '{model.name}' that is not left out"
        )
    if cutoff == "incumbent":
        cutoff, violation = check_incumbent(model)
        # The point itself must survive, though it is feasible only within a tolerance.
        task = replace(task, slack=violation)
    if cutoff is not None:
        task = replace(task, cutoff=reading.sense * cutoff)

    try:
        return Analysis(reading, tighten(problem, task), cutoff)
    except CutoffTooLow:
        reason = f"has no feasible point with an objective as good as the cutoff {cutoff}"
    except Infeasible as error:
        reason = f"is infeasible: {_cause(reading, error)}"
    finally:
        progress.clear()
    raise InfeasibleConstraintException(f"Model '{model.name}' {reason}")


def _cause(reading: Reading, error: Infeasible) -> str:
    if error.column is not None:
        name = names_of(reading.columns)[error.column]
        return f"together its constraints leave no value for {name}"
    rows = reading.problem.rows
    violated = (rows.length == 0) & (np.maximum(rows.lower, -rows.upper) > FEASIBILITY_TOLERANCE)
    if violated.any():
        return f"'{reading.constraints[violated.argmax()].name}' is constant and violated"
    return "its linear relaxation has no solution"
