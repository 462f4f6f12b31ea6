"""Mutable Params and fixed variables: the data that can change after a call."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping, Sequence
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.var import VarData
from pyomo.core.expr import ProductExpression, SumExpression

Result = TypeVar("Result")
_MOST_NODES_IN_A_TEXT = 1000


def present_value(component: Any) -> float:
    """Return the value of a mutable Param or fixed variable; raise ValueError if it has none."""
    number = component(exception=False)
    if not isinstance(number, Real | np.bool_) or math.isnan(number):
        what = "the fixed variable" if component.is_variable_type() else "the Param"
        state = "has no value" if number is None else f"is {number!r}"
        raise ValueError(f"{what} '{component.name}' {state}; give it a number")
    return float(number)


def leaves_of(root: Any) -> list[Any]:
    """List the distinct leaves of an expression, such as its variables and Params.

    An indexed component, as in v[i] with a variable i, contributes all its members. Pyomo's
    identify_variables is not used because it shares one visitor in the whole process, which an
    exception leaves broken.
    """
    leaves = []
    seen = set()
    stack = [root]
    while stack:
        node = stack.pop()
        kind = node.__class__
        if kind is float or id(node) in seen or not hasattr(node, "is_expression_type"):
            continue
        seen.add(id(node))
        if kind is VarData:
            leaves.append(node)
        elif node.is_expression_type():
            stack.extend(reversed(node.args))
        elif isinstance(node, IndexedComponent) and node.is_indexed():
            stack.extend(node.values())
        else:
            leaves.append(node)
    return leaves


def operands_of(node: Any) -> Sequence[Any]:
    return node.args if hasattr(node, "is_expression_type") and node.is_expression_type() else ()


def new_nodes(root: Any, seen: dict[int, Any]) -> Iterator[Any]:
    """Yield each node and leaf of an expression that is not in `seen` by its id, and enter it."""
    stack = [root]
    while stack:
        node = stack.pop()
        if id(node) not in seen and hasattr(node, "is_expression_type"):
            seen[id(node)] = node
            yield node
            if node.is_expression_type():
                stack += node.args


def bottom_up(
    root: Any,
    build: Callable[[Any], Result],
    done: MutableMapping[int, tuple[Any, Result]],
    operands: Callable[[Any], Iterable[Any]] = operands_of,
) -> Result:
    """Return `build(root)`, which is called once for each node, after the nodes' operands.

    `done` holds each node and its result by the node's id. Pyomo's visitors would walk a shared
    subexpression once for each path to it, which can take exponential time.
    """
    stack = [(root, False)]
    while stack:
        node, is_ready = stack.pop()
        if id(node) in done:
            continue
        if is_ready:
            done[id(node)] = node, build(node)
        else:
            stack += [(node, True), *((operand, False) for operand in operands(node))]
    return done[id(root)][1]


def text_of(node: Any) -> str:
    """The expression as text, unless shared parts would make that very long."""
    sizes: dict[int, tuple[Any, int]] = {}
    size = bottom_up(node, lambda n: 1 + sum(sizes[id(a)][1] for a in operands_of(n)), sizes)
    return str(node) if size <= _MOST_NODES_IN_A_TEXT else f"{node.getname()}(...)"


def with_operands_replaced(node: Any, result_of: Callable[[Any], Any]) -> Any:
    """The node itself if no operand changes. A named Expression is not changed, but left out."""
    old = operands_of(node)
    new = [result_of(operand) for operand in old]
    if all(a is b for a, b in zip(old, new)):
        return node
    if node.is_named_expression_type():
        return new[0]
    # These two classes of Pyomo's admit only certain operands.
    if isinstance(node, SumExpression):
        return SumExpression(new)
    if isinstance(node, ProductExpression):
        return new[0] * new[1]
    return node.create_node_with_local_data(tuple(new))


def substituted(node: Any, stand_ins: Mapping[int, Any], done: dict[int, Any]) -> Any:
    """The expression with the leaves replaced that have a stand-in, by id. See `bottom_up`."""

    def build(part: Any) -> Any:
        if id(part) in stand_ins:
            return stand_ins[id(part)]
        return with_operands_replaced(part, lambda operand: done[id(operand)][1])

    return bottom_up(node, build, done)


def variables_in(node: Any) -> list[Any]:
    return [leaf for leaf in leaves_of(node) if leaf.is_variable_type()]


def data_in(node: Any) -> list[Any]:
    """List the mutable Params and fixed variables in an expression, a number or None."""
    if node is None or node.__class__ in native_numeric_types:
        return []
    return [
        leaf
        for leaf in leaves_of(node)
        if (leaf.fixed if leaf.is_variable_type() else leaf.is_parameter_type())
    ]
