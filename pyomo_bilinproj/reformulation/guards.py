"""Keep the functions in a Disjunct from restricting the variables while it is off.

A big-M row is evaluated whether or not its Disjunct is on, so log(x) in it would forbid x = 0 for
a unit that is not built. The function therefore gets a new variable as its argument, which equals
x only inside the Disjunct. So does exp(x) if it may be too large for a solver. A quotient a/b
becomes a new variable q, with q*b = a inside it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pyomo.core.expr as expr
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import ConstraintList, VarList, is_fixed, value

from ..lifted.functions import FUNCTIONS
from ..modeling.data import variables_in
from ..modeling.evaluation import Evaluator

_EVERYWHERE = -math.inf, math.inf
_HUGE = 1e9
# An LP's solution is off by up to this share of max(1, |x|).
_NOISE = 1e-10


@np.errstate(all="ignore")
def guard_domains(constraint: Any, new_block: Callable[[], Any]) -> list[Any]:
    """Restate a Disjunct's constraint, and return the new variables.

    `new_block` gives a block in the Disjunct, if one is needed.
    """

    @cache
    def block() -> Any:
        found = new_block()
        found.stand_in, found.definition = VarList(), ConstraintList()
        return found

    guarded = _Guard(block).walk_expression(constraint.expr)
    if not block.cache_info().currsize:
        return []
    constraint.set_value(guarded)
    return list(block().stand_in.values())


def into_domains(expressions: Iterable[Any], values: Mapping[int, float]) -> dict[int, float]:
    """Round the noise off the variables of undefined expressions, as in sqrt(3 - 3.00000000001)."""
    at, rounded = Evaluator(values), dict(values)
    for undefined in (e for e in expressions if math.isnan(at(e))):
        for key in values.keys() & set(map(id, variables_in(undefined))):
            short = float(f"{round(values[key], 9):.9g}")
            if abs(short - values[key]) <= _NOISE * max(1.0, abs(short)):
                rounded[key] = short
    return rounded


class _Guard(expr.ExpressionReplacementVisitor):
    def __init__(self, block: Callable[[], Any]) -> None:
        super().__init__()
        self._block = block

    def exitNode(self, node: Any, data: Any) -> Any:
        node = super().exitNode(node, data)
        if isinstance(node, expr.DivisionExpression) and _may_be_zero(node.args[1]):
            quotient = self._variable_for(node)
            self._block().definition.add(quotient * node.args[1] == node.args[0])
            return quotient
        if _may_be_undefined(node):
            node = self._with_stand_in(node, 0)
        return self._with_stand_in(node, node.nargs() - 1) if _may_explode(node) else node

    def _with_stand_in(self, node: Any, place: int) -> Any:
        arguments = list(node.args)
        arguments[place] = self._variable_for(node.args[place])
        self._block().definition.add(arguments[place] == node.args[place])
        return node.create_node_with_local_data(tuple(arguments))

    def _variable_for(self, node: Any) -> Any:
        variable, start = self._block().stand_in.add(), Evaluator({})(node)
        variable.value = start if math.isfinite(start) else None
        return variable


def _may_be_undefined(node: Any) -> bool:
    if isinstance(node, expr.UnaryFunctionExpression):
        is_root = node.getname() == "sqrt"
        function = FUNCTIONS.get("real_power" if is_root else node.getname())
        if function is None or function.domain == _EVERYWHERE:
            return False
        (lower, upper), (least, most) = _range(node.args[0]), function.domain
        return not (least <= lower if is_root else least < lower and (upper < most or most > 1))
    if not isinstance(node, expr.PowExpression):
        return False
    base, exponent = node.args
    power = value(exponent, exception=False) if is_fixed(exponent) else None
    if power is not None and power % 1 == 0:
        return power < 0 and _may_be_zero(base)
    lower = _range(base)[0]
    return not (lower > 0 or (lower == 0 and power is not None and power > 0))


def _may_explode(node: Any) -> bool:
    """Whether the node grows exponentially in its last argument, to a huge size."""
    is_function = isinstance(node, expr.UnaryFunctionExpression)
    grows = isinstance(node, expr.PowExpression) or (
        is_function and node.getname() in ("exp", "sinh", "cosh")
    )
    return grows and not is_fixed(node.args[-1]) and max(map(abs, _range(node))) > _HUGE


def _may_be_zero(node: Any) -> bool:
    lower, upper = _range(node)
    return lower <= 0 <= upper


def _range(node: Any) -> tuple[float, float]:
    try:
        lower, upper = compute_bounds_on_expr(node)
    except (PyomoException, InfeasibleConstraintException, ValueError, ArithmeticError):
        return _EVERYWHERE
    return -math.inf if lower is None else lower, math.inf if upper is None else upper
