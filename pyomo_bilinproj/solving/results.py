"""The outcome in the form that Pyomo's solvers give it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from pyomo.core import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from ..report import Report
from .turns import Turns

_STATUSES = {
    Condition.optimal: SolverStatus.ok,
    Condition.locallyOptimal: SolverStatus.ok,
    Condition.feasible: SolverStatus.ok,
    Condition.maxTimeLimit: SolverStatus.aborted,
    Condition.userInterrupt: SolverStatus.aborted,
    Condition.error: SolverStatus.error,
}


class Results(SolverResults):
    @property
    def report(self) -> Report:
        """That of our last turn, with the final incumbent and bound."""
        return self._report


def results_of(turns: Turns, model: Any, originals: dict[int, Any], seconds: float) -> Results:
    """`originals` maps the id of each component that was solved to the one in `model`."""
    standing, results, condition = turns.standing, Results(), _condition(turns)
    results.solver.name, results.solver.wallclock_time = "bilinproj", seconds
    results.solver.termination_condition = condition
    results.solver.status = _STATUSES.get(condition, SolverStatus.warning)
    results.solver.message = "; ".join(dict.fromkeys(standing.notes)) or condition.name
    results.solver.termination_message = results.solver.message
    problem, sense = results.problem, standing.sense
    problem.name, problem.number_of_variables = model.name, len(standing.variables)
    problem.number_of_objectives = int(standing.objective is not None)
    value, bound = sense * standing.value, sense * standing.bound
    if standing.objective is not None:
        problem.sense = standing.objective.sense
        problem.lower_bound, problem.upper_bound = (bound, value) if sense > 0 else (value, bound)

    report = turns.report or Report("completed")
    final = [float(number) if math.isfinite(number) else None for number in (bound, value)]
    results._report = replace(
        report,
        status="optimal" if standing.is_optimal else report.status,
        sense=None if standing.objective is None else "minimize" if sense > 0 else "maximize",
        bound=final[0],
        incumbent=final[1],
        seconds=seconds,
    )
    if math.isfinite(value):
        solution, results._smap = Solution(), SymbolMap()
        solution.status = SolutionStatus.optimal if standing.is_optimal else SolutionStatus.feasible
        solution.gap = abs(value - bound)
        entries = [(solution.variable, *pair) for pair in zip(standing.variables, standing.values)]
        entries += [(solution.objective, standing.objective, value)] * (
            standing.objective is not None
        )
        for k, (section, component, number) in enumerate(entries):
            results._smap.addSymbol(originals.get(id(component), component), f"x{k}")
            section[f"x{k}"] = {"Value": number}
        results.solution.insert(solution)
    return results


def _condition(turns: Turns) -> Any:
    standing = turns.standing
    cases = {
        Condition.optimal: standing.is_optimal,
        Condition.infeasible: standing.is_infeasible,
        Condition.unbounded: standing.is_unbounded,
        Condition.userInterrupt: turns.is_interrupted,
        Condition.locallyOptimal: standing.is_locally_optimal,
        Condition.maxTimeLimit: turns.is_out_of_time,
        Condition.feasible: math.isfinite(standing.value),
        Condition.error: turns.has_failed,
    }
    return next((condition for condition, holds in cases.items() if holds), Condition.noSolution)
