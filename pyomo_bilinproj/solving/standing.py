"""The best point and the best bound so far, whoever gave them."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core import Objective

from ..modeling.feasibility import Checker
from ..modeling.incumbent import inside
from ..modeling.scope import in_force
from ..partners.plain import Answer
from ..tightening.task import absolute_gap

# Solvers aim at 1e-6, but undoing their presolve magnifies that.
_TOLERANCE = 1e-5
# Two values contradict each other only if they differ by this share of max(1, |value|).
_DISAGREEMENT = 1e-4


class Standing:
    """Values are for minimising."""

    def __init__(self, model: Any, rel_gap: float) -> None:
        objectives = list(in_force(model, Objective))
        if len(objectives) > 1:
            raise ValueError(
                f"'{model.name}' has several active objectives; deactivate all but one"
            )
        self.objective = objectives[0] if objectives else None
        self.sense = int(objectives[0].sense) if objectives else 1
        self._checker, self._rel_gap = Checker(model, for_new_points=True), rel_gap
        self.variables = self._checker.variables
        self.value, self.values = math.inf, list[float]()
        # Our certified bound, and the partner's, which lasts only until a point refutes it.
        self._certified = self._claimed = -math.inf
        # The value that it called optimal, within a gap that may be its own.
        self._claimed_optimum, self._claimant = -math.inf, ""
        self.is_unbounded = self.is_locally_optimal = False
        self.notes: list[str] = []

    @property
    def bound(self) -> float:
        return min(max(self._certified, self._claimed), self.value)

    @property
    def is_optimal(self) -> bool:
        if math.isinf(self.value) or self.objective is None:
            return math.isfinite(self.value)
        return self.value - max(self.bound, self._claimed_optimum) <= absolute_gap(
            self.value, self._rel_gap
        )

    @property
    def is_infeasible(self) -> bool:
        return self.bound == math.inf

    def offer(self, values: list[Any]) -> tuple[float, str | None]:
        """Keep the point if it is feasible and better. Returns its value, and any fault."""
        given = [0.0 if value is None else value for value in values]
        moved = [inside(variable, x) for variable, x in zip(self.variables, given)]
        for candidate in moved, given:
            verdict = self._checker.check(dict(zip(map(id, self.variables), candidate)), _TOLERANCE)
            if not verdict.fault:
                break
        value, fault = self.sense * verdict.objective, self._checker.uncheckable or verdict.fault
        if not fault and _is_clearly_less(value, self._certified):
            fault = f"it passes the certified bound {self.sense * self._certified:.7g}"
        if not fault and value < self.value:
            self.value, self.values = value, candidate
            self._drop_refuted_claim()
        return value, fault

    def certify(self, bound: float) -> None:
        self._certified = max(self._certified, bound)
        self.is_unbounded &= self._certified == -math.inf

    def hear(self, name: str, answer: Answer, cutoff: float | None) -> float:
        """Take what holds up of a partner's answer. Returns the value of its point, or inf."""
        value, fault = math.inf, None
        if any(x is not None for x in answer.values):
            value, fault = self.offer(answer.values)
        if fault:
            if answer.claim in ("optimal", "local"):
                self.notes.append(f"the point from {name} was refused, as {fault}")
            value = math.inf
        bound = -math.inf if answer.bound is None else self.sense * answer.bound
        if answer.claim == "infeasible":
            # Nothing beats the cutoff; or, as Couenne has it, a point that was found at once.
            bound = min(value, math.inf if cutoff is None else self.sense * cutoff)
        elif answer.claim == "optimal" and math.isfinite(value):
            self._claimed_optimum = value
            bound = value if answer.bound is None else bound
        self.is_locally_optimal = answer.claim == "local" and not _is_clearly_less(
            self.value, value
        )
        self.is_unbounded = answer.claim == "unbounded" and self._certified == -math.inf
        self._claimed, self._claimant = max(self._claimed, bound), name
        self._drop_refuted_claim()
        return value

    def _drop_refuted_claim(self) -> None:
        claimed = max(self._claimed, self._claimed_optimum)
        if _is_clearly_less(self.value + absolute_gap(self.value, self._rel_gap), claimed):
            shown = f"{self.sense * self.value:.7g}"
            self.notes.append(
                f"{self._claimant} is contradicted by a feasible point of value {shown}"
            )
            self._claimed = self._claimed_optimum = -math.inf


def _is_clearly_less(value: float, other: float) -> bool:
    return value + _DISAGREEMENT * max(1.0, abs(value)) < other
