"""A private copy of the user's model, and the way between the two."""

from __future__ import annotations

from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import BooleanVar, Constraint, Objective, Param, Var

from .quiet import quietly
from .scope import blocks_in, top_of


class ModelCopy:
    """A clone of the whole model around a block. `model` is the clone of that block."""

    def __init__(self, block: Any, in_place: bool = False) -> None:
        """`in_place` makes no clone. It is for a forked process, whose model is its own copy."""
        self._original, self._twins = top_of(block), dict[Any, Any]()
        # Pyomo logs each attribute that it cannot copy, such as a solver kept on the model.
        with quietly():
            self.top = self._original if in_place else self._original.clone(self._twins)
        self.model = self.twin(block)

    def twin(self, component: Any) -> Any:
        """The copy of a component. One that belongs to another model is its own twin."""
        return self._twins.get(id(component), component)

    def originals(self) -> dict[int, Any]:
        """The user's variables, Params, constraints and objectives, by the ids of their twins."""
        found: dict[int, Any] = {}
        for block in blocks_in(self._original):
            kinds = Var, BooleanVar, Param, Constraint, Objective
            for component in block.component_objects(kinds, descend_into=False):
                if component.ctype is not Param:
                    found |= {id(self.twin(member)): member for member in component.values()}
                elif component.mutable:
                    found |= {id(self.twin(member)): member for member in component.sparse_values()}
        return found


def add_to(block: Any, name: str, component: Any) -> Any:
    """Add the component under this name, or a similar one if that is taken; and return it."""
    block.add_component(unique_component_name(block, name), component)
    return component
