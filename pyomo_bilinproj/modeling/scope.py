"""Determine which components of a block hold at every feasible point."""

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
    """Raise a TypeError or ValueError unless `model` is a single, constructed Pyomo block."""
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
    """Return whether the block is in force whenever `within` is, or always if that is None.

    This is so if the block and its ancestors below `within` are all active, plain Blocks. A
    Disjunct, for example, is not plain.
    """
    while block is not None and block is not within:
        if not block.active or block.ctype is not Block:
            return False
        block = block.parent_block()
    return True


def in_force(model: Any, ctype: type) -> Iterator[Any]:
    """Yield the active components of type `ctype` that hold whenever `model` does.

    This excludes those that a Reference pulls out of a Disjunct or a deactivated block.
    """
    if not (model.contains_component(ctype) or model.contains_component(Block)):
        return
    verdicts: dict[int, bool] = {}
    for component in model.component_data_objects(ctype, active=True, descend_into=Block):
        block = component.parent_block()
        if id(block) not in verdicts:
            verdicts[id(block)] = is_unconditional(block, model)
        if verdicts[id(block)]:
            yield component


def nesting(model: Any) -> dict[int, tuple[Any, list[Any]]]:
    """By id, the model and each active Disjunct, with the Disjuncts directly inside it.

    As in gdp.bigm, a Disjunct is inside the block with its Disjunction, wherever it is declared.
    One that is in no Disjunction is inside the block that declares it.
    """
    found: dict[int, tuple[Any, list[Any]]] = {}
    blocks = [model]
    chosen = set[int]()
    for block in blocks:
        if id(block) not in found:
            inner = [d for c in in_force(block, Disjunction) for d in c.disjuncts if d.active]
            chosen.update(map(id, inner))
            found[id(block)] = block, inner
            blocks += [*in_force(block, Disjunct), *inner]
    for block, inner in found.values():
        inner += [d for d in in_force(block, Disjunct) if id(d) not in chosen]
    return found


def has_discrete_domain(variable: Any) -> bool:
    """Whether its domain is a finite set of numbers, other than all integers in a range."""
    if variable.is_continuous() or variable.is_integer():
        return False
    return bool(variable.domain.isfinite())


def not_relaxed(model: Any, but: tuple[type, ...] = ()) -> list[tuple[str, str]]:
    """List (name, reason) for each active component of a kind that the relaxation leaves out.

    Components whose type is in `but` are not listed.
    """
    found = []
    for component in model.component_objects(active=True, descend_into=Block):
        if component.ctype in but:
            continue
        if component.ctype in _NOT_RELAXED:
            if any(member.active for member in component.values()):
                found.append((component.name, _NOT_RELAXED[component.ctype]))
        elif isinstance(component, Block) and component.ctype is not Block:
            found.append((component.name, f"a {component.ctype.__name__}"))
    return found


def blocks_in(block: Any) -> Iterator[Any]:
    """Yield the block and all blocks below it, active or not, without following References."""
    stack = [block]
    while stack:
        yield (parent := stack.pop())
        for ctype in parent.collect_ctypes(descend_into=False):
            if issubclass(ctype, Block):
                for component in parent.component_objects(ctype, descend_into=False):
                    if not component.is_reference():
                        stack.extend(component.values())


def is_complementarity(constraint: Any) -> bool:
    """Return whether mpec.nl has marked the row as a complementarity condition.

    The NL writer turns such a row into a condition, so its sides do not mean what they say.
    """
    return hasattr(constraint, "_complementarity")


def with_meaningful_bounds(top: Any) -> set[int]:
    """Return the ids of the variables whose bounds belong to a complementarity condition.

    This includes conditions that are not yet reformulated. Tightening such a bound in place would
    change the condition.
    """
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
    """Return the two relations of a complementarity condition, which Pyomo keeps private."""
    return tuple(getattr(complementarity, "_args", ()))


def sides_of(constraint: Any) -> list[tuple[Any, Any, Any]]:
    """Return a constraint as a list of (lower, body, upper) whose sides are data.

    A ranged constraint with a variable in a side gives two such triples, and any other gives one.
    """
    try:
        # Asking for the expression also fills in a templated constraint.
        relation = constraint.expr
    except AttributeError:
        # A row of a compiled matrix has no expression.
        return [(constraint.lower, constraint.body, constraint.upper)]
    try:
        return [constraint.to_bounded_expression()]
    except ValueError:
        low, middle, high = relation.args
        return [(0, middle - low, None), (0, high - middle, None)]


def top_of(component: Any) -> Any:
    """Return the outermost block that contains the component, which is usually the model."""
    while component.parent_block() is not None:
        component = component.parent_block()
    return component


def starred_name(member: Any) -> str:
    """The name with a star for each index, such as `period[*].mixing[*]`."""
    parts = []
    while member.parent_block() is not None:
        component = member.parent_component()
        parts.append(component.local_name + "[*]" * component.is_indexed())
        member = member.parent_block()
    return ".".join(reversed(parts))
