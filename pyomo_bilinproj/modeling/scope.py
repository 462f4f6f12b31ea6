"""Which components of a block hold for every feasible point."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pyomo.core import Block, LogicalConstraint, SOSConstraint
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

_NOT_RELAXED = {
    Disjunction: "a disjunction",
    Disjunct: "its constraints are not global",
    SOSConstraint: "an SOS constraint",
    LogicalConstraint: "a logical constraint",
    Complementarity: "a complementarity condition",
}


def check_target(model: Any) -> None:
    if isinstance(model, Block) and model.is_indexed():
        raise TypeError(f"'{model.name}' is an indexed Block; pass one of its members, or the model")
    if not isinstance(model, BlockData):
        raise TypeError(f"Expected a Pyomo ConcreteModel or Block, but got {type(model).__name__}")
    if not model.parent_component().is_constructed():
        raise ValueError(
            f"'{model.name}' is an AbstractModel or is not constructed; call create_instance() first"
        )


def is_unconditional(block: Any, within: Any = None) -> bool:
    """Whether the block is in force whenever `within` is, or always if that is None."""
    while block is not None and block is not within:
        if not block.active or block.ctype is not Block:
            return False
        block = block.parent_block()
    return True


def in_force(model: Any, ctype: type) -> Iterator[Any]:
    """Active components, but not those that a Reference pulls out of a Disjunct."""
    verdicts: dict[int, bool] = {}
    for component in model.component_data_objects(ctype, active=True, descend_into=Block):
        block = component.parent_block()
        if id(block) not in verdicts:
            verdicts[id(block)] = is_unconditional(block, model)
        if verdicts[id(block)]:
            yield component


def not_relaxed(model: Any) -> list[tuple[str, str]]:
    """(name, reason) for each component of a kind that is left out."""
    found = model.component_objects(tuple(_NOT_RELAXED), active=True, descend_into=Block)
    return [(component.name, _NOT_RELAXED[component.ctype]) for component in found]
