"""The user's model beside the private copies that are solved, and the way back from those."""

from __future__ import annotations

import math
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Objective

from ..explanation.duals import Duals, NoDuals, duals_at
from ..modeling.feasibility import Checker
from ..modeling.lifting import DEFAULT_SIZE_LIMIT
from ..modeling.scope import in_force
from ..primal.point import Point
from ..reformulation.reformulation import Reformulation
from .copies import without_transformations
from .plan import Plan

# The widest tolerance under which a plan can have been accepted.
_STILL_FEASIBLE = 0.01


class UsersModel:
    """`model` is the user's without earlier transformations, and `solved` its reformulation."""

    def __init__(self, model: Any) -> None:
        self.model, self.originals = without_transformations(model)
        self.reformulation: Reformulation | None = None
        # The solved model's checker, along whose variables the values of a point run.
        self.solved_checker = Checker(self.model, alone=True)
        self.reading_seconds = 0.0
        # The factor from the model's objective values to those of points.
        self.weight = next((float(o.sense) for o in in_force(self.model, Objective)), 1.0)

    @property
    def solved(self) -> Any:
        return self.reformulation.reduced if self.reformulation else self.model

    @property
    def checker(self) -> Checker:
        return self.reformulation.checker if self.reformulation else self.solved_checker

    def source_of(self, component: Any) -> Any:
        """The component of `model` that one of `solved` is or stands for; None if there is none."""
        return self.reformulation.source_of(component) if self.reformulation else component

    def values(self, point: Point) -> dict[int, float]:
        """The values of the variables of `model`, by their ids."""
        values = dict(zip(map(id, self.solved_checker.variables), point.values))
        return self.reformulation.back(values) if self.reformulation else values

    def on_originals(self, duals: Duals) -> Duals:
        """The same duals, for the user's own components in place of those of a copy."""
        originals = self.originals
        return Duals(
            [(originals.get(id(c), c), price) for c, price in duals.constraints],
            {id(originals[k]) if k in originals else k: r for k, r in duals.reduced_costs.items()},
        )

    def plan(self, point: Point, bound: float, seconds: float) -> Plan:
        checker = self.checker
        values = self.values(point)
        ends = (float(end / self.weight) for end in (point.value, bound))
        objective, limit = (x if checker.has_objective and math.isfinite(x) else None for x in ends)
        variables = [*checker.variables, *checker.booleans]
        own = ComponentMap((self.originals.get(id(v), v), values[id(v)]) for v in variables)
        return Plan(objective, limit, seconds, own)

    def plans(self, points: list[Point], bound: float, seconds: float) -> list[Plan]:
        """Each plan once: points may differ only in the variables that the reformulation added."""
        unique: dict[tuple[Any, ...], Plan] = {}
        for plan in (self.plan(point, bound, seconds) for point in points):
            key = tuple(round(x, 6) for x in plan.values.values()) if points[1:] else ()
            unique.setdefault(key, plan)
        return list(unique.values())


def duals_of(model: Any, plan: Plan) -> Duals:
    """The multipliers at a plan, for the model as it is now. Raises NoDuals."""
    users = UsersModel(model)
    originals = users.originals
    checker = Checker(users.model, alone=True, with_logic=True)
    variables = [*checker.variables, *checker.booleans]
    point = {id(v): plan[originals.get(id(v), v)] for v in variables}
    if None in point.values() or checker.check(point, _STILL_FEASIBLE).fault:
        raise NoDuals("the model has changed since the solve")
    return users.on_originals(duals_at(users.model, point, DEFAULT_SIZE_LIMIT, math.inf))
