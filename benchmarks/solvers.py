"""The downstream solvers, each through its Pyomo interface."""

from __future__ import annotations

import math
import os
import re
import tempfile
import time
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.appsi.base import TerminationCondition as AppsiCondition
from pyomo.contrib.appsi.solvers import MAiNGO
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from .instances import sign_of
from .runner import Record

SOLVERS = ("scip", "scip-noproj", "gurobi", "maingo", "couenne")
# The paper's gap limit.
RELATIVE_GAP = 1e-4


def preload(solver: str) -> None:
    """Pay for imports and licence checks once, outside every measurement."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.obj = pyo.Objective(expr=model.x**2)
    solve(model, solver, 5)


def solve(
    model: pyo.ConcreteModel, solver: str, seconds: float, root_only: bool = False, threads: int = 1
) -> Record:
    """`solve_seconds` is wall time, with Pyomo's hand-over. Only Gurobi can use `threads`."""
    started = time.perf_counter()
    if solver == "maingo":
        result = _solve_maingo(model, seconds)
    elif solver == "couenne":
        result = _solve_couenne(model, seconds)
    else:
        result = _solve_direct(model, solver, seconds, root_only, threads)
    for key in "primal", "dual":
        if result[key] is not None and not (math.isfinite(result[key]) and abs(result[key]) < 1e19):
            result[key] = None
    return result | {"solve_seconds": time.perf_counter() - started}


def _solve_direct(
    model: pyo.ConcreteModel, solver: str, seconds: float, root_only: bool, threads: int
) -> Record:
    options: dict[str, Any] = {}
    if solver == "gurobi":
        bodies = [row.body for row in model.component_data_objects(pyo.Constraint, active=True)]
        quadratic = all(e.polynomial_degree() in (0, 1, 2) for e in [*bodies, model.obj.expr])
        interface = SolverFactory("gurobi_persistent" if quadratic else "gurobi_direct_minlp")
        options["Threads"] = threads
        if root_only:
            options["NodeLimit"] = 1
    else:
        interface = SolverFactory("scip_direct")
        options["propagating/obbt/createbilinineqs"] = solver == "scip"
        if root_only:
            options |= {"limits/totalnodes": 1, "limits/restarts": 0}
    results = interface.solve(
        model,
        time_limit=seconds,
        rel_gap=RELATIVE_GAP,
        solver_options=options,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    counts = results.extra_info.value()
    return {
        "solved": results.termination_condition
        == TerminationCondition.convergenceCriteriaSatisfied,
        "condition": results.termination_condition.name,
        "primal": results.incumbent_objective,
        "dual": results.objective_bound,
        "nodes": counts.get("NNodes", counts.get("NodeCount")),
    }


def _solve_maingo(model: pyo.ConcreteModel, seconds: float) -> Record:
    interface = MAiNGO()
    interface.config.time_limit = seconds
    interface.config.mip_gap = RELATIVE_GAP
    interface.config.load_solution = False
    interface.maingo_options["writeResultFile"] = 0
    results = interface.solve(model)
    primal, dual = results.best_feasible_objective, results.best_objective_bound
    # The interface also says "optimal" when the time ran out with a feasible point.
    is_optimal = results.termination_condition == AppsiCondition.optimal
    return {
        "solved": is_optimal and abs(primal - dual) <= 2 * RELATIVE_GAP * max(1.0, abs(primal)),
        "condition": results.termination_condition.name,
        "primal": primal,
        "dual": dual,
        "nodes": None,
    }


def _solve_couenne(model: pyo.ConcreteModel, seconds: float) -> Record:
    home = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        options = f"time_limit {seconds}\nallowable_fraction_gap {RELATIVE_GAP}\n"
        Path(folder, "couenne.opt").write_text(options)
        os.chdir(folder)
        try:
            results = pyo.SolverFactory("couenne").solve(
                model, load_solutions=False, logfile="log", timelimit=1.5 * seconds
            )
        finally:
            os.chdir(home)
        bounds = re.findall(r"Lower bound:\s+(-?\d\S*)", Path(folder, "log").read_text())
    has_point = bool(len(results.solution) and len(results.solution(0).variable))
    if has_point:
        model.solutions.load_from(results)
    condition = results.solver.termination_condition.name
    return {
        # It says "infeasible" if nothing beats a point from its root.
        "solved": has_point and condition in ("optimal", "infeasible"),
        "condition": condition,
        "primal": pyo.value(model.obj, exception=False) if has_point else None,
        "dual": sign_of(model) * float(bounds[-1]) if bounds else None,
        "nodes": None,
    }
