"""Call a solver through any generation of Pyomo's interfaces, and read its reply."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

from ..modeling.solvers import borrowed, has_config, is_appsi
from ..modeling.time_limits import solve_within
from ..status import Status
from .messages import Reply, Request, dual_bound

# By the name of the termination condition. `objectiveLimit` and `minFunctionValue` are missing on
# purpose: they stand for a cutoff that nothing beats, but also for a target that was reached.
_STATUSES = {
    "optimal": Status.OPTIMAL,
    "globallyOptimal": Status.OPTIMAL,
    "convergenceCriteriaSatisfied": Status.OPTIMAL,
    "locallyOptimal": Status.LOCALLY_OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "provenInfeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "infeasibleOrUnbounded": Status.INFEASIBLE_OR_UNBOUNDED,
    "userInterrupt": Status.INTERRUPTED,
    "interrupted": Status.INTERRUPTED,
}


def status_of(condition: Any) -> Status:
    return _STATUSES.get(getattr(condition, "name", str(condition)), Status.COMPLETED)


def call(
    solver: Any, product: str | None, request: Request, options: dict[str, Any], warm_start: bool
) -> Reply:
    """Solve the request's model, and leave the object as it was. `options` go by its own names."""
    with borrowed(solver) as twin:
        if is_appsi(twin):
            return _call_appsi(twin, product, request, options, warm_start)
        if hasattr(twin, "options") or product == "cyipopt":
            return _call_legacy(twin, product, request, options, warm_start)
        return call_contrib(twin, request, options)


def call_contrib(solver: Any, request: Request, options: dict[str, Any]) -> Reply:
    """For an interface of pyomo.contrib.solver, whose `objective_bound` is a dual bound."""
    arguments = {
        "tee": request.tee,
        "load_solutions": False,
        "raise_exception_on_nonoptimal_result": False,
    }
    results = solve_within(solver, None, request.model, options, request.seconds, **arguments)
    values = []
    if results.solution_status.name in ("optimal", "feasible"):
        results.solution_loader.load_vars()
        values = [variable.value for variable in request.variables]
    bound = dual_bound(results.objective_bound, request.sense)
    return Reply(status_of(results.termination_condition), bound, values)


def _call_appsi(
    solver: Any, product: str | None, request: Request, options: dict[str, Any], warm_start: bool
) -> Reply:
    if "mip_gap" in solver.config and solver.config.mip_gap is not None:
        solver.config.mip_gap = min(solver.config.mip_gap, request.rel_gap)
    arguments = {"tee": request.tee, "load_solutions": False, "warmstart": warm_start}
    results = solve_within(solver, product, request.model, options, request.seconds, **arguments)
    status = status_of(results.termination_condition)
    values = []
    # Without an objective, only the attempt tells whether there is a point.
    if results.best_feasible_objective is not None or status == Status.OPTIMAL:
        with suppress(RuntimeError):
            results.solution_loader.load_vars()
            values = [variable.value for variable in request.variables]
    bound = results.best_objective_bound
    # On a continuous model, this one gives the point's value as the bound however the run ended.
    is_dual = product != "cplex" or bound != results.best_feasible_objective
    return Reply(status, dual_bound(bound, request.sense) if is_dual else -math.inf, values)


def _call_legacy(
    solver: Any, product: str | None, request: Request, options: dict[str, Any], warm_start: bool
) -> Reply:
    arguments: dict[str, Any] = {"tee": request.tee, "load_solutions": False}
    if warm_start and getattr(solver, "warm_start_capable", bool)():
        arguments["warmstart"] = True
    start = [variable.value for variable in request.variables]
    results = solve_within(solver, product, request.model, options, request.seconds, **arguments)
    status = _legacy_status(product, results)
    is_loaded = _load(request, results)
    values = [variable.value for variable in request.variables]
    # Some solvers load their point whatever they are told. An untouched start is not their point,
    # unless they call it optimal.
    has_point = is_loaded or values != start or status in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)
    return Reply(status, _legacy_bound(solver, request, results), values if has_point else ())


def _legacy_status(product: str | None, results: Any) -> Status:
    status = status_of(results.solver.termination_condition)
    message = str(results.solver.message)
    # Pyomo's interface to SCIP's program gets these two wrong.
    if product == "scip" and status == Status.INFEASIBLE and "unbounded" in message:
        return Status.INFEASIBLE_OR_UNBOUNDED
    if product == "scip" and "gap limit reached" in message:
        return Status.OPTIMAL
    # It is our callback that stops cyipopt at its limit.
    return Status.COMPLETED if (product, status) == ("cyipopt", Status.INTERRUPTED) else status


def _legacy_bound(solver: Any, request: Request, results: Any) -> float:
    """On a continuous model the oldest interfaces put the incumbent's value into both bounds."""
    bound, value = (results.problem.lower_bound, results.problem.upper_bound)[:: request.sense]
    has_integers = any(variable.is_integer() for variable in request.variables)
    is_dual = has_config(solver) or (has_integers and bound != value)
    # BARON counts the bounds for lack of which it cannot vouch for its own.
    is_dual &= str(getattr(results.problem, "missing_bounds", 0)) == "0"
    return dual_bound(bound, request.sense) if is_dual else -math.inf


def _load(request: Request, results: Any) -> bool:
    """Model.solutions would refuse the solution of a run that was stopped."""
    entries = results.solution(0).variable if len(results.solution) else {}
    # Some interfaces leave their symbols with the model.
    kept = request.model.solutions.symbol_map if hasattr(request.model, "solutions") else {}
    symbols = getattr(results, "_smap", None) or kept.get(getattr(results, "_smap_id", None))
    for symbol, entry in entries.items():
        variable = symbols.bySymbol.get(symbol) if symbols else request.model.find_component(symbol)
        if variable is not None and not variable.fixed:
            variable.set_value(entry["Value"], skip_validation=True)
    return bool(entries)
