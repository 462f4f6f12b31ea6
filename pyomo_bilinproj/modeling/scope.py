"""Which components of a block hold for every feasible point."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pyomo.core import Block, LogicalConstraint, SOSConstraint
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity
from pyomo.mpec.complementarity import ComplementarityData
from pyomo.network import Arc

from .data import variables_in

COMPLEMENTARITY = "a complementarity condition"
_NOT_RELAXED = {
    Disjunction: "a disjunction",
    Disjunct: "its constraints are not global",
    SOSConstraint: "an SOS constraint",
    LogicalConstraint: "a logical constraint",
    Complementarity: COMPLEMENTARITY,
    Arc: "an Arc that is not expanded",
}


def check_target(model: Any) -> None:
    if isinstance(model, Block) and model.is_indexed():
        raise TypeError(
            f"'{model.name}' is an indexed Block; pass one of its members, or the model"
        )
    if isinstance(model, IBlock):
        raise TypeError("pyomo.kernel models are not supported; build the model with pyomo.environ")
    if not isinstance(model, BlockData):
        raise TypeError(f"Pass a Pyomo ConcreteModel or Block; got {type(model).__name__}")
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


def not_relaxed(model: Any, but: tuple[type, ...] = ()) -> list[tuple[str, str]]:
    """(name, reason) for each component of a kind that is left out."""
    found = []
    for component in model.component_objects(active=True, descend_into=Block):
        if component.ctype in but or (component.ctype in _NOT_RELAXED and not len(component)):
            continue
        if component.ctype in _NOT_RELAXED:
            found.append((component.name, _NOT_RELAXED[component.ctype]))
        elif isinstance(component, Block) and component.ctype is not Block:
            found.append((component.name, f"a {component.ctype.__name__}"))
    return found


def blocks_in(block: Any) -> Iterator[Any]:
    """The block and all below it, of any kind, active or not; but none that is only referred to."""
    stack = [block]
    while stack:
        yield (parent := stack.pop())
        for ctype in parent.collect_ctypes(descend_into=False):
            if issubclass(ctype, Block):
                for component in parent.component_objects(ctype, descend_into=False):
                    if not component.is_reference():
                        stack.extend(component.values())


def is_complementarity(constraint: Any) -> bool:
    """mpec.nl marks rows that the NL writer turns into conditions, whatever their sides say."""
    return hasattr(constraint, "_complementarity")


def with_meaningful_bounds(top: Any) -> set[int]:
    """Ids of the variables whose bounds are, or will be, part of a complementarity condition."""
    found: set[int] = set()
    for block in blocks_in(top):
        if block.ctype is Complementarity:
            found.update(id(v) for part in condition_of(block) for v in variables_in(part))
        if isinstance(block, ComplementarityData):
            # Once it is reformulated, the condition has a row `c` and may have a variable `v`.
            row = block.component("c")
            if is_complementarity(row):
                found.add(row._vid)
            if block.component("v") is not None:
                found.add(id(block.v))
    return found


def condition_of(complementarity: Any) -> tuple[Any, ...]:
    """Its two relations. Pyomo has no public name for them."""
    return tuple(getattr(complementarity, "_args", ()))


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
