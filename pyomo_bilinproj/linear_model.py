"""The strengthened relaxation as a linear Pyomo model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from .analysis import Analysis, analyse_model
from .config import parse_options
from .lifted.rows import Rows
from .modeling.expressions import names_of
from .modeling.scope import check_target
from .report.progress import Progress
from .writing.record import own_block, record_of
from .writing.rounding import round_rows
from .writing.transaction import transaction
from .writing.undo import undo_earlier_calls

# HiGHS, like other solvers, ignores smaller coefficients, which would make a row invalid.
_SMALLEST_COEFFICIENT = 2e-9
# And it takes a bound near 1e20 for infinite, with the wrong sign too.
_NEARLY_INFINITE = 1e15


def relax(model: Any, integrality: bool = False, **options: Any) -> pyo.ConcreteModel:
    """Return the strengthened relaxation of `model`, which itself stays as it is.

    The result is an LP, or with ``integrality=True`` a MILP, whose optimum bounds the model's.
    It has ``x``, ``rows`` and ``objective``; ``variable_map[v]`` is the member of ``x`` that
    stands for the model's variable ``v``, and ``column_names[k]`` says what ``x[k]`` stands for.

    The options are the transformation's. On a transformed model they default to that call's.
    """
    check_target(model)
    if "reverse" in options:
        raise ValueError("relax() changes nothing, so it takes no 'reverse'; pass that to apply_to")
    block = own_block(model)
    earlier = {} if block is None else record_of(block).options
    if block is not None and record_of(block).report.stale:
        # It was a value for the old data.
        earlier = earlier | {"cutoff": None}
    # Each variable of the model is to have its column, with its rows.
    config = parse_options(earlier | options | {"presolve": False})
    with transaction() as changes, Progress(config.tee) as progress:
        undo_earlier_calls(model, config.mutable_params == "use", changes)
        analysis = analyse_model(model, config, progress, for_writing=False)
        changes.roll_back()
    if analysis is None:
        raise TimeoutError(f"The time_limit passed before '{model.name}' was read; raise it")
    return _linear_model(f"relaxation of {model.name}", analysis, integrality)


def _linear_model(name: str, analysis: Analysis, integrality: bool) -> pyo.ConcreteModel:
    reading = analysis.reading.with_products(analysis.findings.new_products)
    box = analysis.findings.box
    problem = reading.problem
    relaxed = pyo.ConcreteModel(name=name)
    relaxed.x = pyo.Var(range(problem.width))
    x = list(relaxed.x.values())
    for column, lower, upper, integer in zip(
        x, box.lower.tolist(), box.upper.tolist(), problem.integer
    ):
        column.setlb(min(lower, _NEARLY_INFINITE) if lower > -_NEARLY_INFINITE else None)
        column.setub(max(upper, -_NEARLY_INFINITE) if upper < _NEARLY_INFINITE else None)
        if integrality and integer:
            column.domain = pyo.Integers

    def body(rows: Rows, k: Any) -> Any:
        return pyo.quicksum(coef * x[column] for column, coef in rows.terms(k))

    rows = round_rows(analysis.findings.lp_rows.one_sided()[0], box, _SMALLEST_COEFFICIENT)[0]
    relaxed.rows = pyo.ConstraintList()
    for k in np.flatnonzero(
        (np.abs(rows.lower) < _NEARLY_INFINITE) & (rows.total(np.abs(rows.value)) > 0)
    ):
        relaxed.rows.add(body(rows, k) >= float(rows.lower[k]))
    if problem.objective:
        relaxed.objective = pyo.Objective(
            expr=reading.sense * (body(problem.objective, 0) + float(problem.objective.lower[0])),
            sense=pyo.minimize if reading.sense > 0 else pyo.maximize,
        )
    relaxed.variable_map = ComponentMap(
        (column.source, x[k])
        for k, column in enumerate(reading.columns)
        if column.kind == "variable"
    )
    names = names_of(reading.columns)
    relaxed.column_names = [names[k] for k in range(problem.width)]
    return relaxed
