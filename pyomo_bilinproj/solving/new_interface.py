"""The solver for `pyomo.contrib.solver`, as a thin adapter around the one for `pyomo.opt`."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timezone
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus
from pyomo.contrib.solver.common.results import TerminationCondition as Condition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import SolverFactory as LegacyFactory

from ..config import SOLVER
from ..explanation.duals import Duals, NoDuals, wanted_suffixes
from ..report import Report
from ..status import Status
from .plan import Plan
from .results import Results as LegacyResults
from .solver import DOC, BilinprojSolver
from .users_model import duals_of

# Any other status is `unknown`, and the report tells more.
_CONDITIONS = {
    Status.OPTIMAL: Condition.convergenceCriteriaSatisfied,
    Status.TIME_LIMIT: Condition.maxTimeLimit,
    Status.ITERATION_LIMIT: Condition.iterationLimit,
    Status.NODE_LIMIT: Condition.iterationLimit,
    Status.SOLUTION_LIMIT: Condition.iterationLimit,
    Status.CUTOFF: Condition.objectiveLimit,
    Status.UNBOUNDED: Condition.unbounded,
    Status.INFEASIBLE: Condition.provenInfeasible,
    Status.INFEASIBLE_OR_UNBOUNDED: Condition.infeasibleOrUnbounded,
    Status.INTERRUPTED: Condition.interrupted,
    Status.ERROR: Condition.error,
}


def _config() -> BranchAndBoundConfig:
    """Pyomo's options and ours, whose values the other interface checks."""
    config = BranchAndBoundConfig()
    for name, entry in SOLVER.help.items():
        if name not in config:
            config.declare(name, ConfigValue(description=entry.text))
    return config


class Bilinproj(SolverBase):
    """Global optimisation by projections. `results.extra_info.report` tells of the whole run."""

    CONFIG = _config()

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._solver = BilinprojSolver()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return self._solver.version()

    def solve(self, model: Any, **keywords: Any) -> Results:
        config = self.config(value=keywords, preserve_implicit=True)
        log = io.StringIO()
        StaleFlagManager.mark_all_as_stale()
        results = Results()
        results.timing_info.start_timestamp = datetime.now(timezone.utc)
        options = {name: config[name] for name in SOLVER.help}
        options |= {"tee": [*config.tee, log], "load_solutions": False}
        # As in this interface's other solvers, 0 threads leave the choice to us.
        options |= {"threads": config.threads or None, "solver_options": None}
        if config.solver is not None:
            options["solver_options"] = config.solver_options.value()
        else:
            options |= config.solver_options.value()
        solved = self._solver.solve(model, **options)
        _fill(results, solved.report)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = config
        results.solver_log = log.getvalue()
        results.solution_loader = loader = _Loader(model, solved)
        is_optimal = results.solution_status is SolutionStatus.optimal
        if config.raise_exception_on_nonoptimal_result and not is_optimal:
            raise util.NoOptimalSolutionError
        if config.load_solutions:
            if not solved.plans:
                raise util.NoFeasibleSolutionError
            loader.load_solution()
        return results


def _fill(results: Results, report: Report) -> None:
    results.termination_condition = _CONDITIONS.get(report.status, Condition.unknown)
    if report.incumbent is not None:
        is_optimal = report.status == Status.OPTIMAL
        results.solution_status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
    if report.sense is not None:
        none = -math.inf if report.sense == "minimize" else math.inf
        results.incumbent_objective = report.incumbent
        results.objective_bound = none if report.bound is None else report.bound
    results.timing_info.wall_time, results.extra_info.report = report.seconds, report


class _Loader(SolutionLoader):
    """The plans have the ids 0, 1, ...

    Duals that the solve has not computed are computed when they are asked for, without a limit.
    """

    def __init__(self, model: Any, solved: LegacyResults) -> None:
        self._pyomo_model = model
        self._plans = solved.plans
        self._id = 0
        found = getattr(solved.plans, "duals", None)
        self._duals = {0: found} if isinstance(found, Duals) else {}
        self._has_failed = isinstance(found, NoDuals)

    def _set_solution_id(self, solution_id: Any) -> Any:
        if solution_id is not None and solution_id not in self.get_solution_ids():
            raise ValueError(f"The solutions are {self.get_solution_ids()}, not {solution_id!r}")
        last, self._id = self._id, solution_id
        return last

    def get_solution_ids(self) -> list[Any]:
        return list(range(len(self._plans)))

    def get_number_of_solutions(self) -> int:
        return len(self._plans)

    @property
    def _plan(self) -> Plan:
        if not self._plans:
            raise util.NoSolutionError
        return self._plans[self._id or 0]

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        plan = self._plan
        return ComponentMap((v, plan[v]) for v in _chosen(vars_to_load, plan.values))

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        prices = dict(self._prices(util.NoDualsError).constraints)
        return {c: prices.get(c, 0.0) for c in _chosen(cons_to_load, prices)}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        costs = self._prices(util.NoReducedCostsError).reduced_costs
        variables = _chosen(vars_to_load, self._plan.values)
        return ComponentMap((v, costs.get(id(v), 0.0)) for v in variables)

    def _prices(self, error: type[Exception]) -> Duals:
        if not self._plans:
            raise error
        if (key := self._id or 0) not in self._duals:
            try:
                self._duals[key] = duals_of(self._pyomo_model, self._plan)
            except NoDuals as reason:
                raise error(f"There are no duals or reduced costs, as {reason}") from None
        return self._duals[key]

    def load_import_suffixes(self) -> None:
        """As in the other interface, a point without multipliers leaves the Suffixes empty."""
        if not self._plans:
            raise util.NoSolutionError
        if self._has_failed and not self._id and 0 not in self._duals:
            # The solve has tried within its time limit, and loading is still part of that call.
            for name in wanted_suffixes(self._pyomo_model):
                self._pyomo_model.component(name).clear_all_values()
            return
        with suppress(util.NoDualsError, util.NoReducedCostsError):
            super().load_import_suffixes()


def _chosen(wanted: Sequence[Any] | None, every: Any) -> Any:
    return every if wanted is None else wanted


SolverFactory.register("bilinproj", doc=DOC)(Bilinproj, BilinprojSolver)
# That call has changed the older factory's description.
LegacyFactory.register("bilinproj", doc=DOC)(BilinprojSolver)
