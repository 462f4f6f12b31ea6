"""A private copy of the user's model, and the way between the two."""

from __future__ import annotations

from itertools import chain, count
from typing import Any

from pyomo.core import BooleanVar, Constraint, Objective, Param, Var

from ..runtime.deadline import Deadline
from .cloning import clone
from .quiet import quietly
from .scope import blocks_in, top_of


class ModelCopy:
    """A clone of the whole model around a block. `model` is the clone of that block."""

    def __init__(
        self, block: Any, in_place: bool = False, deadline: Deadline | None = None
    ) -> None:
        """`in_place` makes no clone. It is for a forked process, whose model is its own copy."""
        self._original = top = top_of(block)
        # Pyomo logs each attribute that it cannot copy, such as a solver kept on the model.
        with quietly():
            self.top, self._twins = (top, {}) if in_place else clone(top, deadline)
        self.model = self.twin(block)

    def twin(self, component: Any) -> Any:
        """The copy of a component. One that belongs to another model is its own twin."""
        return self._twins.get(id(component), component)

    def originals(self, *others: type) -> dict[int, Any]:
        """The user's variables, Params, constraints, objectives and others, by their twins' ids."""
        found: dict[int, Any] = {}
        for block in blocks_in(self._original):
            kinds = Var, BooleanVar, Param, Constraint, Objective, *others
            for component in block.component_objects(kinds, descend_into=False):
                if component.ctype is not Param:
                    found |= {id(self.twin(member)): member for member in component.values()}
                elif component.mutable:
                    found |= {id(self.twin(member)): member for member in component.sparse_values()}
        return found


def free_name(block: Any, name: str) -> str:
    """Unlike Pyomo's unique_component_name, this draws nothing from the user's `random`."""
    names = chain([name], (f"{name}_{k}" for k in count(2)))
    return next(n for n in names if block.component(n) is None and not hasattr(block, n))


def add_to(block: Any, name: str, component: Any) -> Any:
    """Add the component under this name, or a similar one if that is taken; and return it."""
    block.add_component(free_name(block, name), component)
    return component
