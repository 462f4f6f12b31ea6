"""Private copies of the user's model, which a partner or an undo may change at will."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import (
    Constraint,
    ConstraintList,
    Objective,
    Reals,
    Suffix,
    quicksum,
)
from pyomo.core.base.block import BlockData

from ..lifted.problem import Problem
from ..lifted.scaling import column_units, row_units
from ..modeling.data import substituted, variables_in
from ..modeling.expressions import expressions_of
from ..modeling.model_copy import ModelCopy, add_to
from ..modeling.reader import Reading
from ..modeling.scope import blocks_in, in_force, sides_of, top_of
from ..numerics import magnitude
from ..writing.record import calls_in
from ..writing.selection import Selection
from ..writing.transaction import transaction
from ..writing.undo import undo_calls

# Solvers take a coefficient up to this for zero, and then solve another model.
_LOST_COEFFICIENT = 1e-9
# A row in a unit below this is satisfied by a solver's absolute tolerance, whatever its terms are.
_TINY_ROW = 2.0**-12
# GLPK takes 1e-5 for whole, and others 1e-6. Times this, such an integer moves a row by a unit.
_BIG_M = 1e5


def has_tiny_coefficients(problem: Problem) -> bool:
    """Whether a term that a solver would drop can matter to a constraint or the objective."""
    reach = magnitude(problem.lower, problem.upper)
    for rows in filter(None, (problem.rows, problem.objective)):
        size = np.abs(rows.value)
        is_tiny = (size > 0) & (size <= _LOST_COEFFICIENT)
        if (reach[rows.column[is_tiny]] * size[is_tiny] > _LOST_COEFFICIENT).any():
            return True
    return False


def has_big_m(problem: Problem) -> bool:
    """Whether an integer's coefficient in a constraint dwarfs another of that constraint."""
    rows = problem.rows
    size = np.abs(problem.rows.value)
    largest = rows.largest(size * problem.integer[rows.column])
    inverse_of_least = rows.largest(np.divide(1, size, np.zeros(len(size)), where=size > 0))
    return bool((largest * inverse_of_least > _BIG_M)[problem.is_constraint].any())


def needs_scaling(reading: Reading) -> bool:
    """Whether a solver would lose a coefficient, a row or the objective in the model's units."""
    problem = reading.problem
    has_tiny_rows = (row_units(problem) < _TINY_ROW).any()
    return bool(has_tiny_rows or reading.objective_scale != 1 or has_tiny_coefficients(problem))


class PartnersCopy(ModelCopy):
    """The model that a partner solves, with the user's cutoff as a constraint."""

    def __init__(
        self,
        block: Any,
        reading: Reading,
        variables: list[Any],
        cutoff: float | None,
        in_place: bool,
    ) -> None:
        """`cutoff` is in the model's own sense and units."""
        super().__init__(block, in_place)
        self.variables = list(map(self.twin, variables))
        # By the id of each variable of the copy that is scaled, its unit.
        self._units: dict[int, float] = {}
        # A partner fails when it is asked for duals that it lacks, and none are passed on.
        for suffix in list(self.model.component_objects(Suffix, descend_into=False)):
            if suffix.direction == Suffix.IMPORT:
                self.model.del_component(suffix)
        if needs_scaling(reading):
            self._scale(reading)
        if self.model is not self.top:
            # To a Pyomo solver a block is the whole problem.
            BlockData.deactivate(self.top)
        if cutoff is not None:
            objective = next(in_force(self.model, Objective))
            row = int(objective.sense) * (objective.expr - reading.objective_scale * cutoff) <= 0
            add_to(self.model, "cutoff", Constraint(expr=row))

    def _scale(self, reading: Reading) -> None:
        """Restate the copy in the engine's units."""
        problem = reading.problem
        in_units = dict[int, Any]()
        for column, unit in zip(reading.columns, column_units(problem).tolist()):
            # A complementarity condition, or another model, gives a variable's bounds a meaning.
            is_own = column.kind == "variable" and id(column.source) not in reading.protected
            if is_own and unit != 1:
                twin = self.twin(column.source)
                self._units[id(twin)], in_units[id(twin)] = unit, unit * twin
                _divide(twin, unit)
        units = row_units(problem).tolist()
        row_unit = {id(self.twin(c)): unit for c, unit in zip(reading.constraints, units)}

        done: dict[int, Any] = {}

        def restated(expression: Any, unit: float) -> Any:
            return None if expression is None else substituted(expression, in_units, done) / unit

        # A row may refer to an objective, so all rows come first.
        split = ConstraintList()
        add_to(self.model, "split_ranges", split)
        for constraint in _active_constraints(self.top):
            unit = row_unit.get(id(constraint), 1.0)
            first, *others = ([restated(e, unit) for e in side] for side in sides_of(constraint))
            constraint.set_value(tuple(first[1:] if constraint.equality else first))
            for other in others:
                split.add(tuple(other))
        for objective in in_force(self.model, Objective):
            objective.set_value(restated(objective.expr, 1 / reading.objective_scale))
        # A solver that reads this Suffix would scale a second time.
        for suffix in list(self.top.component_objects(Suffix)):
            if suffix.local_name == "scaling_factor":
                suffix.parent_block().del_component(suffix)

    @property
    def units(self) -> list[float]:
        """For each of `variables`, the factor from its value to that in the user's model."""
        return list(map(self._unit, self.variables))

    def tighten(self, selection: Selection) -> None:
        """Write the bounds and rows that were selected for the model that this is a copy of."""
        reading, box, problem = selection.reading, selection.box, selection.reading.problem
        for k, column in enumerate(reading.columns):
            if column.kind == "variable" and id(column.source) not in reading.protected:
                twin = self.twin(column.source)
                if box.lower[k] > problem.lower[k]:
                    twin.setlb(float(box.lower[k]) / self._unit(twin))
                if box.upper[k] < problem.upper[k]:
                    twin.setub(float(box.upper[k]) / self._unit(twin))
        rows = ConstraintList()
        cuts = selection.cuts.rows
        expressions = expressions_of(reading.columns, has_units=False)
        add_to(self.model, "bilinear_projection", rows)
        # A row in the model's units could be as badly scaled as the model.
        for k in [] if self._units else selection.cuts.family.argsort(kind="stable").tolist():
            body = quicksum(coef * expressions[column] for column, coef in cuts.terms(k))
            twins = {id(variable): self.twin(variable) for variable in variables_in(body)}
            rows.add(substituted(body, twins, {}) >= float(cuts.lower[k]))

    def _unit(self, twin: Any) -> float:
        return self._units.get(id(twin), 1.0)


def _active_constraints(top: Any) -> list[Any]:
    """Each active constraint once, those in Disjuncts included."""
    found = (
        component
        for block in blocks_in(top)
        for component in block.component_data_objects(Constraint, active=True, descend_into=False)
    )
    return list({id(component): component for component in found}.values())


def _divide(variable: Any, unit: float) -> None:
    """A domain such as UnitInterval holds bounds too, so they are moved out of it."""
    lower, upper, value = (x and x / unit for x in (variable.lb, variable.ub, variable.value))
    variable.domain = Reals
    variable.bounds = lower, upper
    variable.set_value(value, skip_validation=True)


def without_transformations(model: Any) -> tuple[Any, dict[int, Any]]:
    """The model to solve, and the user's own components by the ids of those that stand for them."""
    if not calls_in(top_of(model)):
        return model, {}
    copy = copy_without_transformations(model)
    return copy.model, copy.originals()


def copy_without_transformations(model: Any) -> ModelCopy:
    """A copy in which all earlier calls are undone, as they may rest on other data or a cutoff."""
    copy = ModelCopy(model)
    with transaction() as changes:
        undo_calls(copy.top, lambda call: True, changes)
    return copy
