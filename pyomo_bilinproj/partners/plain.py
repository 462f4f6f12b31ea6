"""What a partner is asked and answers, and how any Pyomo solver is called."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from pyomo.core import Objective
from pyomo.opt import TerminationCondition

from ..modeling.scope import in_force
from .watchdog import alarm_after

Claim = Literal["optimal", "local", "infeasible", "unbounded", "interrupted", "none"]
# Solvers' stand-ins for infinity start here.
INFINITE = 1e19
_CLAIMS: dict[str, Claim] = {
    TerminationCondition.optimal.name: "optimal",
    TerminationCondition.globallyOptimal.name: "optimal",
    TerminationCondition.locallyOptimal.name: "local",
    TerminationCondition.infeasible.name: "infeasible",
    # Gurobi's word for "nothing beats the cutoff".
    TerminationCondition.minFunctionValue.name: "infeasible",
    TerminationCondition.unbounded.name: "unbounded",
    TerminationCondition.userInterrupt.name: "interrupted",
    # The same in pyomo.contrib.solver.
    "convergenceCriteriaSatisfied": "optimal",
    "provenInfeasible": "infeasible",
    "objectiveLimit": "infeasible",
    "interrupted": "interrupted",
}


@dataclass(frozen=True)
class Request:
    model: Any
    # Those whose values are wanted. With a cutoff they hold the incumbent.
    variables: list[Any]
    seconds: float
    rel_gap: float
    threads: int | None
    tee: bool
    # In the model's own sense, and a little worse than the incumbent, so that it is accepted.
    cutoff: float | None
    # Whether the incumbent is clearly better than any point that this partner has given.
    has_news: bool
    # Whether the model has our bounds and rows, and so is not the one of an earlier turn.
    is_transformed: bool = False

    @property
    def sense(self) -> int:
        return next((int(objective.sense) for objective in in_force(self.model, Objective)), 1)


@dataclass(frozen=True)
class Answer:
    """None of it is believed before it is checked."""

    claim: Claim
    # In the model's own sense.
    bound: float | None = None
    # Along the request's variables; empty without a point.
    values: list[float | None] = field(default_factory=list)


@dataclass(frozen=True)
class Share:
    """How the time is split. Each is (seconds, share of the limit), of which the less counts."""

    # The partner goes first for this long.
    head_start: tuple[float, float]
    # We go on while the gap falls within this time, but for no longer than `most`.
    patience: tuple[float, float]
    most: tuple[float, float]


class Partner:
    """Any solver: it gets the time left, the incumbent as a start, and our bounds and rows."""

    share: ClassVar[Share] = Share((0, 0), (2, 0.05), (math.inf, 0.5))
    # Our tree has no cuts for integers, so a partner that has them may get more.
    share_with_integers: ClassVar[Share | None] = None
    # The transformation's option `rows` for what it is handed; None if it gets the plain model.
    rows: ClassVar[str | None] = "linear"
    # Whether bounds are worth handing over when no row comes with them.
    gains_from_bounds: ClassVar[bool] = True

    def __init__(self, solver: Any, name: str, is_ours: bool, options: dict[str, Any]) -> None:
        """A solver that `is_ours` was made from a name, so another interface to it may be used."""
        self.solver, self.name, self.is_ours, self.options = solver, name, is_ours, options

    @property
    def can_resume(self) -> bool:
        """Whether its last turn can be extended at next to no cost."""
        return False

    def close(self) -> None:
        """Let go of what was kept for another turn."""

    def solve(self, request: Request) -> Answer:
        with alarm_after(request.seconds):
            if hasattr(self.solver, "options"):
                return self._solve_legacy(request)
            return self.solve_contrib(self.solver, request)

    def own_options(self, request: Request) -> dict[str, Any]:
        """The gap, the cutoff and so on, by the names that this solver has for them."""
        return {}

    def claim_of(self, condition: Any) -> Claim:
        return _CLAIMS.get(condition.name, "none")

    def _solve_legacy(self, request: Request) -> Answer:
        arguments: dict[str, Any] = {"tee": request.tee, "load_solutions": False}
        if options := self.own_options(request) | self.options:
            arguments["options"] = options
        if math.isfinite(request.seconds):
            arguments["timelimit"] = request.seconds
        if request.cutoff is not None and getattr(self.solver, "warm_start_capable", bool)():
            arguments["warmstart"] = True
        results = self.solver.solve(request.model, **arguments)
        claim, problem = self.claim_of(results.solver.termination_condition), results.problem
        bound = problem.lower_bound if request.sense > 0 else problem.upper_bound
        if len(results.solution):
            _load(request.model, results)
        # Some solvers load their point whatever they are told.
        return Answer(claim, finite(bound), [variable.value for variable in request.variables])

    def solve_contrib(self, solver: Any, request: Request) -> Answer:
        """For the interfaces of pyomo.contrib.solver."""
        results = solver.solve(
            request.model,
            tee=request.tee,
            time_limit=request.seconds if math.isfinite(request.seconds) else None,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=self.own_options(request) | self.options,
        )
        values = []
        if results.incumbent_objective is not None or results.solution_status.name == "optimal":
            results.solution_loader.load_vars()
            values = [variable.value for variable in request.variables]
        return Answer(
            self.claim_of(results.termination_condition), finite(results.objective_bound), values
        )


class LocalPartner(Partner):
    """A local solver proves nothing, and our rows would only hinder it."""

    share = Share((0, 0), (math.inf, math.inf), (math.inf, 0.8))
    rows = None

    def solve(self, request: Request) -> Answer:
        answer = super().solve(request)
        is_local = answer.claim in ("optimal", "local")
        return Answer("local" if is_local else "none", None, answer.values)


def finite(bound: Any) -> float | None:
    return float(bound) if isinstance(bound, int | float) and abs(bound) < INFINITE else None


def _load(model: Any, results: Any) -> None:
    """Model.solutions would keep the solution, and refuses that of a run that was stopped."""
    symbols = results._smap
    for symbol, entry in results.solution(0).variable.items():
        variable = symbols.bySymbol.get(symbol) if symbols else model.find_component(symbol)
        if variable is not None and not variable.fixed:
            variable.set_value(entry["Value"], skip_validation=True)
