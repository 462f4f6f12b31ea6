"""Private copies of the user's model, which a partner or an undo may change at will."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name
from pyomo.core import Constraint, ConstraintList, Objective, Suffix, Var, quicksum
from pyomo.core.base.block import BlockData
from pyomo.core.expr import replace_expressions

from ..modeling.data import variables_in
from ..modeling.expressions import expressions_of
from ..modeling.reader import Reading
from ..modeling.scope import in_force, top_of
from ..writing.record import calls_in
from ..writing.selection import Selection
from ..writing.transaction import transaction
from ..writing.undo import undo_calls


class ModelCopy:
    """A clone of the whole model around a block, and the way between the two."""

    def __init__(self, block: Any) -> None:
        self._original, self._twins = top_of(block), dict[Any, Any]()
        # Pyomo logs each attribute that it cannot copy, such as a solver kept on the model.
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            self._top = self._original.clone(self._twins)
        self.model = self.twin(block)

    def twin(self, component: Any) -> Any:
        """The copy of a component. One that belongs to another model is its own twin."""
        return self._twins.get(id(component), component)

    def originals(self) -> dict[int, Any]:
        """The user's variables and objectives, by the ids of their twins."""
        components = self._original.component_data_objects((Var, Objective), descend_into=True)
        return {id(self.twin(component)): component for component in components}

    def undo_transformations(self) -> None:
        """Take back every call of the transformation, as it may rest on other data or a cutoff."""
        with transaction() as changes:
            undo_calls(self._top, lambda call: True, changes)


class PartnersCopy(ModelCopy):
    """The model that a partner solves, with the user's cutoff as a constraint."""

    def __init__(self, block: Any, variables: list[Any], cutoff: float | None) -> None:
        """`cutoff` is in the model's own sense."""
        super().__init__(block)
        self.variables = list(map(self.twin, variables))
        if self.model is not self._top:
            # To a Pyomo solver a block is the whole problem.
            BlockData.deactivate(self._top)
        # A partner fails when it is asked for duals that it lacks, and none are passed on.
        for suffix in list(self.model.component_objects(Suffix, descend_into=False)):
            if suffix.direction == Suffix.IMPORT:
                self.model.del_component(suffix)
        if cutoff is not None:
            objective = next(in_force(self.model, Objective))
            row = int(objective.sense) * (objective.expr - cutoff) <= 0
            self._add("cutoff", Constraint(expr=row))

    def set_values(self, values: Sequence[float | None]) -> None:
        for variable, value in zip(self.variables, values):
            variable.set_value(value, skip_validation=True)

    def tighten(self, reading: Reading, selection: Selection) -> None:
        """Write the bounds and rows that were selected for the model that this is a copy of."""
        box, problem = selection.box, reading.problem
        for k, column in enumerate(reading.columns):
            if column.kind == "variable" and id(column.source) not in reading.protected:
                twin = self.twin(column.source)
                if box.lower[k] > problem.lower[k]:
                    twin.setlb(float(box.lower[k]))
                if box.upper[k] < problem.upper[k]:
                    twin.setub(float(box.upper[k]))
        rows, cuts = ConstraintList(), selection.cuts.rows
        expressions = expressions_of(reading.columns, has_units=False)
        self._add("bilinear_projection", rows)
        for k in selection.cuts.family.argsort(kind="stable").tolist():
            body = quicksum(coef * expressions[column] for column, coef in cuts.terms(k))
            rows.add(replace_expressions(body, self._twins_of_leaves(body)) >= float(cuts.lower[k]))

    def _twins_of_leaves(self, expression: Any) -> dict[int, Any]:
        return {id(variable): self.twin(variable) for variable in variables_in(expression)}

    def _add(self, name: str, component: Any) -> None:
        self.model.add_component(unique_component_name(self.model, name), component)


def without_transformations(model: Any) -> tuple[Any, dict[int, Any]]:
    """The model to solve, and the user's own components by the ids of those that stand for them."""
    if not calls_in(top_of(model)):
        return model, {}
    copy = ModelCopy(model)
    copy.undo_transformations()
    return copy.model, copy.originals()
