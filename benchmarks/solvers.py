"""The downstream solvers, each through its Pyomo interface."""

from __future__ import annotations

import math
import time
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from .runner import Record

# The paper's gap limit.
RELATIVE_GAP = 1e-4


def preload(solver: str) -> None:
    """Pay for imports and licence checks once, outside every measurement."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.obj = pyo.Objective(expr=model.x**2)
    solve(model, solver, 5)


def solve(
    model: pyo.ConcreteModel, solver: str, seconds: float, options: dict[str, Any] | None = None
) -> Record:
    """On one thread. `solve_seconds` is wall time, with Pyomo's hand-over."""
    started, result = (
        time.perf_counter(),
        _solve_direct(model, solver, seconds, dict(options or {})),
    )
    for key in "primal", "dual":
        if result[key] is not None and not (math.isfinite(result[key]) and abs(result[key]) < 1e19):
            result[key] = None
    return result | {"solve_seconds": time.perf_counter() - started}


def _solve_direct(
    model: pyo.ConcreteModel, solver: str, seconds: float, options: dict[str, Any]
) -> Record:
    if solver == "gurobi":
        bodies = [row.body for row in model.component_data_objects(pyo.Constraint, active=True)]
        quadratic = all(e.polynomial_degree() in (0, 1, 2) for e in [*bodies, model.obj.expr])
        interface = SolverFactory("gurobi_persistent" if quadratic else "gurobi_direct_minlp")
        options["Threads"] = 1
    else:
        interface = SolverFactory("scip_direct")
        # Pyomo's interface hangs once SCIP's log has filled its pipe.
        options["display/verblevel"] = 0
    results = interface.solve(
        model,
        time_limit=seconds,
        rel_gap=RELATIVE_GAP,
        solver_options=options,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    return {
        "solved": results.termination_condition
        == TerminationCondition.convergenceCriteriaSatisfied,
        "condition": results.termination_condition.name,
        "primal": results.incumbent_objective,
        "dual": results.objective_bound,
        "nodes": results.extra_info.get("NNodes") and results.extra_info["NNodes"],
    }
