"""Check that the variables' present values are feasible, so that they can give the cutoff."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from pyomo.core import Constraint, Objective, value
from pyomo.core.expr import identify_variables

from .scope import in_force, not_relaxed, sides_of

# The default of SCIP and Gurobi, relative to max(1, |side|).
TOLERANCE = 1e-6
_PREFIX = "cutoff='incumbent' needs a feasible point, but"


def check_incumbent(model: Any) -> tuple[float, float]:
    """The objective value, and the largest relative violation."""
    for name, reason in not_relaxed(model):
        raise ValueError(f"{_PREFIX} '{name}' cannot be checked ({reason}); pass a number instead")
    (objective,) = in_force(model, Objective)
    constraints = list(in_force(model, Constraint))
    parts = [
        objective.expr,
        *(part for c in constraints for sides in sides_of(c) for part in sides),
    ]
    variables = {id(v): v for part in parts if part is not None for v in identify_variables(part)}
    worst = 0.0
    for component, violation in _violations(list(variables.values()), constraints):
        if not violation <= TOLERANCE:
            raise ValueError(f"{_PREFIX} '{component.name}' is violated by {violation:.3g}")
        worst = max(worst, violation)
    return _value(objective, objective.expr), worst


def _violations(variables: list[Any], constraints: list[Any]) -> Iterator[tuple[Any, float]]:
    for variable in variables:
        if variable.value is None:
            raise ValueError(f"{_PREFIX} '{variable.name}' has no value")
        number = _value(variable, variable)
        if not variable.fixed:
            yield variable, _excess(variable.lb, number, variable.ub)
            if variable.is_integer():
                yield variable, abs(number - round(number))
            elif not variable.is_continuous() and number not in variable.domain:
                yield variable, math.inf
    for constraint in constraints:
        for sides in sides_of(constraint):
            yield (
                constraint,
                _excess(*(None if s is None else _value(constraint, s, True) for s in sides)),
            )


def _value(component: Any, expression: Any, may_be_infinite: bool = False) -> float:
    try:
        number = float(value(expression, exception=False))
    except (ArithmeticError, ValueError, TypeError):
        number = math.nan
    if math.isnan(number) or (math.isinf(number) and not may_be_infinite):
        raise ValueError(f"{_PREFIX} '{component.name}' cannot be evaluated there")
    return number


def _excess(lower: Any, number: Any, upper: Any) -> float:
    below = 0.0 if lower is None or number >= lower else (lower - number) / max(1, abs(lower))
    above = 0.0 if upper is None or number <= upper else (number - upper) / max(1, abs(upper))
    return max(below, above)
