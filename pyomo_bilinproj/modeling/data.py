"""Mutable Params and fixed variables: the data that can change after a call."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
import pyomo.core.expr as expr
from pyomo.common.numeric_types import native_numeric_types


def present_value(component: Any) -> float:
    """The value of a mutable Param or a fixed variable."""
    number = component(exception=False)
    if not isinstance(number, Real | np.bool_) or math.isnan(number):
        what = "the fixed variable" if component.is_variable_type() else "the Param"
        state = "has no value" if number is None else f"is {number!r}"
        raise ValueError(f"{what} '{component.name}' {state}")
    return float(number)


def data_in(node: Any) -> list[Any]:
    """The mutable Params and fixed variables in an expression."""
    if node is None or node.__class__ in native_numeric_types:
        return []
    fixed = [variable for variable in expr.identify_variables(node) if variable.fixed]
    return fixed + [p for p in expr.identify_mutable_parameters(node) if p.is_parameter_type()]
