"""The model with plain constraints only, and the way back from its points."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import Constraint, ConstraintList
from pyomo.gdp import Disjunction

from ..lifted.deadline import Deadline
from ..modeling.feasibility import Checker
from ..modeling.incumbent import inside
from ..modeling.model_copy import add_to
from ..modeling.points import TOLERANCE
from ..modeling.reader import detached
from ..modeling.scope import in_force
from .big_m import products_for, relax_disjunctions
from .disjunctive_copy import DisjunctiveCopy
from .guards import into_domains
from .proved_bounds import ProvedBounds, choice_of


class Reformulation:
    """An equivalent copy, `model`, of a block with disjunctions, logic, SOS or complementarity.

    Equivalent means that each feasible point of either gives one of the other with the same
    objective value. Raises Unsupported for what cannot be stated, and Infeasible if no choice of
    Disjuncts has a point. Tightening ends at the deadline.
    """

    def __init__(self, block: Any, size_limit: int, deadline: Deadline) -> None:
        self._copy = copy = DisjunctiveCopy(block)
        self.model, self._bounds = copy.model, ProvedBounds(copy, size_limit, deadline)
        self.checker = Checker(block, for_new_points=True, alone=True, with_logic=True)
        relax_disjunctions(self.model, self._bounds)
        for choice in copy.sos_choices:
            choice.link(self.model, self._bounds_for_big_m)
        # SCIP's dual reductions go wrong on a function's argument that has no declared bounds.
        for variable in copy.stand_ins:
            variable.bounds = self._bounds_of(variable)

    def restored(self, values: Mapping[int, float]) -> dict[int, float]:
        """A point of the copy as one of the user's model. Both are by the ids of the variables."""
        point, values = dict[int, float](), into_domains(self._copy.with_domains, values)
        for variable in self.checker.variables:
            # Pyomo fixes the twin of a binary whose Boolean variable is fixed.
            twin = self._copy.twin(variable)
            default = twin.value if twin.fixed else variable.value
            point[id(variable)] = values.get(id(twin), inside(variable, default or 0.0))
        for boolean in self.checker.booleans:
            binary = self._copy.twin(boolean).get_associated_binary()
            default = boolean.value if binary is None else binary.value
            point[id(boolean)] = bool(round(values.get(id(binary), default or 0)))
        return point

    def fault(self, values: Mapping[int, float]) -> str | None:
        """Why the model as the user wrote it refuses a point of the copy, or None."""
        return self.checker.check(self.restored(values), TOLERANCE).fault

    def _bounds_for_big_m(self, variable: Any) -> tuple[float, float]:
        column, bounds = self._bounds.column_of.get(id(variable)), self._bounds_of(variable)
        largest = self._bounds.largest_m(np.array([column])) if column is not None else math.inf
        return bounds if max(map(abs, bounds)) <= largest else (-math.inf, math.inf)

    def _bounds_of(self, variable: Any) -> tuple[float, float]:
        column, box = self._bounds.column_of.get(id(variable)), self._bounds.box
        if column is None:
            return _declared_bounds(variable)
        return float(box.lower[column]), float(box.upper[column])


def as_products(block: Any) -> tuple[DisjunctiveCopy, dict[str, list[Any]]]:
    """A copy, and for each of the user's components by name, plain constraints that state it.

    Each is multiplied by its indicators. So none rests on a bound or on another constraint, and
    any subset means what the same components mean by themselves.
    """
    copy, stated = DisjunctiveCopy(block), dict[str, list[Any]]()
    rows = add_to(copy.model, "products", ConstraintList())

    def state(case: Any, indicators: list[Any]) -> None:
        disjunctions = list(in_force(case, Disjunction))
        parts = [(c, c) for c in in_force(case, Constraint) if c.parent_component() is not rows]
        for source, constraint in parts + [(d, detached(choice_of(d))) for d in disjunctions]:
            own = (
                map(rows.add, products_for(constraint, indicators)) if indicators else [constraint]
            )
            stated.setdefault(copy.source_of(source), []).extend(own)
        for disjunct in (d for disjunction in disjunctions for d in disjunction.disjuncts):
            if disjunct.active:
                state(disjunct, [*indicators, disjunct.binary_indicator_var])

    state(copy.model, [])
    for choice in copy.sos_choices:
        links = choice.link(copy.model, lambda member: (-math.inf, math.inf))
        stated[copy.source_of(choice.row)].extend(links.values())
    return copy, stated


def _declared_bounds(variable: Any) -> tuple[float, float]:
    lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
    return -math.inf if lower is None else lower, math.inf if upper is None else upper
