"""Mutable Params and fixed variables: the data that can change after a call."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.var import VarData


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
    leaves, seen, stack = [], set(), [root]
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
