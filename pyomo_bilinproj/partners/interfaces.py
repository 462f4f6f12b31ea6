"""Call a solver through either generation of Pyomo's interfaces, and leave its object as it was."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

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


def call(solver: Any, request: Request, options: dict[str, Any], warm_start: bool) -> Reply:
    """Solve the request's model. `options` go by the solver's own names."""
    with _borrowed(solver) as borrowed:
        if hasattr(borrowed, "options"):
            return _call_legacy(borrowed, request, options, warm_start)
        return call_contrib(borrowed, request, options)


def call_contrib(solver: Any, request: Request, options: dict[str, Any]) -> Reply:
    """For an interface of pyomo.contrib.solver, whose `objective_bound` is a dual bound."""
    results = solver.solve(
        request.model,
        tee=request.tee,
        time_limit=request.seconds if math.isfinite(request.seconds) else None,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        solver_options=options,
    )
    values = []
    if results.solution_status.name in ("optimal", "feasible"):
        results.solution_loader.load_vars()
        values = [variable.value for variable in request.variables]
    bound = dual_bound(results.objective_bound, request.sense)
    return Reply(status_of(results.termination_condition), bound, values)


def _call_legacy(solver: Any, request: Request, options: dict[str, Any], warm_start: bool) -> Reply:
    arguments: dict[str, Any] = {"tee": request.tee, "load_solutions": False}
    if options:
        arguments["options"] = options
    if math.isfinite(request.seconds):
        arguments["timelimit"] = request.seconds
    if warm_start and getattr(solver, "warm_start_capable", bool)():
        arguments["warmstart"] = True
    if isinstance(solver, PersistentSolver):
        solver.set_instance(request.model)
    start = [variable.value for variable in request.variables]
    results = solver.solve(request.model, **arguments)
    status, is_loaded = status_of(results.solver.termination_condition), _load(request, results)
    values = [variable.value for variable in request.variables]
    # Some solvers load their point whatever they are told. An untouched start is not their point,
    # unless they call it optimal.
    has_point = is_loaded or values != start or status in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)
    return Reply(status, _legacy_bound(solver, request, results), values if has_point else ())


def _legacy_bound(solver: Any, request: Request, results: Any) -> float:
    """On a continuous model the oldest interfaces put the incumbent's value into both bounds."""
    bound, value = (results.problem.lower_bound, results.problem.upper_bound)[:: request.sense]
    has_integers = any(variable.is_integer() for variable in request.variables)
    is_dual = _has_config(solver) or (has_integers and bound != value)
    return dual_bound(bound, request.sense) if is_dual else -math.inf


def _load(request: Request, results: Any) -> bool:
    """Model.solutions would refuse the solution of a run that was stopped."""
    entries = results.solution(0).variable if len(results.solution) else {}
    symbols = getattr(results, "_smap", None)
    for symbol, entry in entries.items():
        variable = symbols.bySymbol.get(symbol) if symbols else request.model.find_component(symbol)
        if variable is not None and not variable.fixed:
            variable.set_value(entry["Value"], skip_validation=True)
    return bool(entries)


def _has_config(solver: Any) -> bool:
    return isinstance(getattr(solver, "config", None), ConfigDict)


@contextmanager
def _borrowed(solver: Any) -> Iterator[Any]:
    """A solver with the object's settings, whose use leaves no trace in the object.

    A persistent solver keeps the user's model and every parameter that it is given, so a new one
    stands in for it. The newer interfaces keep a call's arguments in their config.
    """
    if isinstance(solver, PersistentSolver) or getattr(solver, "is_persistent", bool)():
        twin = type(solver)()
        if _has_config(solver):
            _set_config(twin.config, solver.config.value())
        if hasattr(solver, "options"):
            twin.options.update(dict(solver.options))
        yield twin
    elif _has_config(solver):
        settings = solver.config.value()
        try:
            yield solver
        finally:
            _set_config(solver.config, settings)
    else:
        yield solver


def _set_config(config: ConfigDict, settings: dict[str, Any]) -> None:
    config.reset()
    config.set_value({name: value for name, value in settings.items() if name in config})
