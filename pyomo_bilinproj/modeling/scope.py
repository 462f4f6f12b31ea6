"""Which components of a block hold for every feasible point."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pyomo.core import Block, LogicalConstraint, SOSConstraint
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity
from pyomo.network import Arc

_NOT_RELAXED = {
    Disjunction: "a disjunction",
    Disjunct: "its constraints are not global",
    SOSConstraint: "an SOS constraint",
    LogicalConstraint: "a logical constraint",
    Complementarity: "a complementarity condition",
    Arc: "an Arc that is not expanded",
}


def check_target(model: Any) -> None:
    if isinstance(model, Block) and model.is_indexed():
        raise TypeError(
            f"'{model.name}' is an indexed Block; pass one of its members, or the model"
        )
    if not isinstance(model, BlockData):
        raise TypeError(f"Expected a Pyomo ConcreteModel or Block, but got {type(model).__name__}")
    if not model.parent_component().is_constructed():
        raise ValueError(
            f"'{model.name}' is an AbstractModel or not constructed; call create_instance() first"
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
    found = []
    for component in model.component_objects(active=True, descend_into=Block):
        if component.ctype in _NOT_RELAXED:
            found.append((component.name, _NOT_RELAXED[component.ctype]))
        elif isinstance(component, Block) and component.ctype is not Block:
            found.append((component.name, f"a {component.ctype.__name__}"))
    return found


def sides_of(constraint: Any) -> list[tuple[Any, Any, Any]]:
    """(lower, body, upper), with sides that are data. Two of them if the constraint's are not."""
    try:
        # Asking for the expression also fills in a templated constraint.
        relation = constraint.expr
    except AttributeError:
        # A row of a compiled matrix has none.
        return [(constraint.lower, constraint.body, constraint.upper)]
    try:
        return [constraint.to_bounded_expression()]
    except ValueError:
        low, middle, high = relation.args
        return [(0, middle - low, None), (0, high - middle, None)]


def top_of(component: Any) -> Any:
    while component.parent_block() is not None:
        component = component.parent_block()
    return component
