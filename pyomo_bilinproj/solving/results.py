"""The verdict as a report, and in the form that Pyomo's solvers give their results."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from pyomo.core import Constraint, Objective, SymbolMap, Var
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from ..engine.verdict import Verdict
from ..explanation.duals import Duals, NoDuals
from ..modeling.feasibility import Checker
from ..modeling.scope import in_force
from ..report import Report
from ..report.text import ending
from ..status import Status
from .plan import Plan

# Any other status is `feasible` with a point, and `noSolution` without one.
_CONDITIONS = {
    Status.OPTIMAL: (Condition.optimal, SolverStatus.ok),
    Status.LOCALLY_OPTIMAL: (Condition.locallyOptimal, SolverStatus.ok),
    Status.INFEASIBLE: (Condition.infeasible, SolverStatus.warning),
    Status.CUTOFF: (Condition.infeasible, SolverStatus.warning),
    Status.UNBOUNDED: (Condition.unbounded, SolverStatus.warning),
    Status.INFEASIBLE_OR_UNBOUNDED: (Condition.infeasibleOrUnbounded, SolverStatus.warning),
    Status.TIME_LIMIT: (Condition.maxTimeLimit, SolverStatus.aborted),
    Status.INTERRUPTED: (Condition.userInterrupt, SolverStatus.aborted),
    Status.ERROR: (Condition.error, SolverStatus.error),
}


class Results(SolverResults):
    """Pyomo's results, with the report of the solve."""

    _report: Report

    @property
    def report(self) -> Report:
        return self._report

    @property
    def plans(self) -> list[Plan]:
        """The incumbent, and after it those that the option `plans` asked for."""
        return vars(self).get("_plans", _Plans())

    def attach(self, plans: list[Plan], remarks: list[str], duals: Duals | NoDuals | None) -> None:
        """Remarks join the report's notes, but not the message, as they warn of nothing.

        What the solve found of the incumbent's duals is kept for the new interface's loader.
        """
        self._plans = _Plans(plans)
        self._plans.duals = duals
        self._report = replace(self._report, notes=(*self._report.notes, *remarks))


class _Plans(list[Plan]):
    """A copy or a pickle is empty, since the variables would take their whole model along."""

    duals: Duals | NoDuals | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return list, ()


def with_verdict(
    report: Report, verdict: Verdict, model: Any, weight: float, notes: list[str]
) -> Report:
    """The report of the engine's work, made to tell of the whole solve.

    The verdict's objective values are the model's times `weight`.
    """
    objective = next(in_force(model, Objective), None)
    bound, value = (number / weight for number in (verdict.bound, verdict.value))
    return replace(
        report,
        call="solver",
        status=verdict.status,
        sense=None if objective is None else "minimize" if weight > 0 else "maximize",
        bound=float(bound) if math.isfinite(bound) and objective is not None else None,
        incumbent=float(value) if math.isfinite(value) else None,
        found_by=verdict.incumbent.source if verdict.incumbent else None,
        heuristic=verdict.incumbent.heuristic if verdict.incumbent else None,
        proved_by=verdict.proved_by,
        certified=verdict.is_certified if verdict.proved_by else None,
        notes=tuple(dict.fromkeys([*notes, *verdict.objections])),
        # No data can go stale, since nothing was written.
        _data=(),
    )


def results_of(
    report: Report, verdict: Verdict, model: Any, weight: float, checker: Checker
) -> Results:
    """The results without the point, which `add_solution` enters."""
    results = Results()
    has_point = verdict.incumbent is not None
    results._report = report
    unsettled = (Condition.feasible, SolverStatus.ok)
    solver = results.solver
    solver.termination_condition, solver.status = _CONDITIONS.get(
        verdict.status, unsettled if has_point else (Condition.noSolution, SolverStatus.warning)
    )
    solver.name = "bilinproj"
    solver.wallclock_time = report.seconds
    plainly = solver.termination_condition.name if verdict.status in _CONDITIONS else ending(report)
    solver.message = "; ".join(note.removesuffix(".") for note in report.notes) or plainly
    solver.termination_message = solver.message
    objective = next(in_force(model, Objective), None)
    _fill_in_the_size(results.problem, model, checker, objective)
    value, bound = float(verdict.value / weight), float(verdict.bound / weight)
    if objective is not None:
        results.problem.sense = objective.sense
        results.problem.lower_bound, results.problem.upper_bound = (bound, value)[
            :: int(objective.sense)
        ]
    return results


def add_solution(
    results: Results,
    model: Any,
    values: list[tuple[Any, float]],
    duals: Duals | None,
    originals: dict[int, Any],
) -> None:
    """Enter the incumbent's variables and values. `originals` leads from a clone to the user's."""
    solution = Solution()
    results._smap = SymbolMap()
    report = results.report
    is_optimal = report.status == Status.OPTIMAL
    solution.status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
    solution.gap = (
        abs(results.problem.upper_bound - results.problem.lower_bound) if report.sense else 0.0
    )
    entries: list[tuple[Any, Any, dict[str, Any]]] = [
        (solution.variable, variable, {"Value": x}) for variable, x in values
    ]
    if duals is not None:
        for _, variable, entry in entries:
            entry |= (
                {"Rc": duals.reduced_costs.get(id(variable), 0.0)} if variable.ctype is Var else {}
            )
        entries += [(solution.constraint, c, {"Dual": price}) for c, price in duals.constraints]
    entries += [
        (solution.objective, o, {"Value": report.incumbent}) for o in in_force(model, Objective)
    ]
    for k, (section, component, entry) in enumerate(entries):
        results._smap.addSymbol(originals.get(id(component), component), f"x{k}")
        section[f"x{k}"] = entry
    results.solution.insert(solution)


def _fill_in_the_size(problem: Any, model: Any, checker: Checker, objective: Any) -> None:
    """As in Pyomo's own results, the integer variables include the binary ones."""
    constraints = list(in_force(model, Constraint))
    variables = checker.variables
    problem.name = model.name
    problem.number_of_objectives = int(objective is not None)
    problem.number_of_constraints, problem.number_of_variables = len(constraints), len(variables)
    problem.number_of_binary_variables = sum(variable.is_binary() for variable in variables)
    problem.number_of_integer_variables = sum(variable.is_integer() for variable in variables)
    problem.number_of_continuous_variables = len(variables) - problem.number_of_integer_variables
    problem.number_of_nonzeros = checker.nonzeros
