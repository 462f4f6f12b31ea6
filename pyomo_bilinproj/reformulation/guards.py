"""Keep the functions in a Disjunct from restricting the variables while it is off.

A big-M row is evaluated whether or not its Disjunct is on, so log(x) in it would forbid x = 0 for
a unit that is not built. The function therefore gets a new variable as its argument, which equals
x only inside the Disjunct. A quotient a/b becomes a new variable q, with q*b = a inside it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pyomo.core.expr as expr
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import ConstraintList, VarList, is_fixed, value

from ..lifted.functions import FUNCTIONS
from ..modeling.evaluation import Evaluator

_EVERYWHERE = -math.inf, math.inf


@np.errstate(all="ignore")
def guard_domains(constraint: Any, new_block: Callable[[], Any]) -> None:
    """Restate a Disjunct's constraint. `new_block` gives a block in it, if one is needed."""

    @cache
    def block() -> Any:
        found = new_block()
        found.stand_in, found.definition = VarList(), ConstraintList()
        return found

    guarded = _Guard(block).walk_expression(constraint.expr)
    if block.cache_info().currsize:
        constraint.set_value(guarded)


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
            argument = self._variable_for(node.args[0])
            self._block().definition.add(argument == node.args[0])
            return node.create_node_with_local_data((argument, *node.args[1:]))
        return node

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


def _may_be_zero(node: Any) -> bool:
    lower, upper = _range(node)
    return lower <= 0 <= upper


def _range(node: Any) -> tuple[float, float]:
    try:
        lower, upper = compute_bounds_on_expr(node)
    except (PyomoException, InfeasibleConstraintException, ValueError, ArithmeticError):
        return _EVERYWHERE
    return -math.inf if lower is None else lower, math.inf if upper is None else upper
