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

import pyomo.core.expr as expr
from pyomo.core import ConstraintList, VarList

from ..modeling.data import bottom_up, operands_of, variables_in, with_operands_replaced
from ..modeling.evaluation import Evaluator
from .ranges import Ranges

_HUGE = 1e9
# An LP's solution is off by up to this share of max(1, |x|).
_NOISE = 1e-10


def guard_domains(constraint: Any, ranges: Ranges, new_block: Callable[[], Any]) -> list[Any]:
    """Restate a Disjunct's constraint, and return the new variables.

    `new_block` gives a block in the Disjunct, if one is needed.
    """

    @cache
    def block() -> Any:
        found = new_block()
        found.stand_in = VarList()
        found.definition = ConstraintList()
        return found

    guarded = _Guard(ranges, block).restated(constraint.expr)
    if not block.cache_info().currsize:
        return []
    constraint.set_value(guarded)
    return list(block().stand_in.values())


def into_domains(expressions: Iterable[Any], values: Mapping[int, float]) -> dict[int, float]:
    """Round the noise off the variables of undefined expressions, as in sqrt(3 - 3.00000000001)."""
    at = Evaluator(values)
    rounded = dict(values)
    for undefined in (e for e in expressions if math.isnan(at(e))):
        for key in values.keys() & set(map(id, variables_in(undefined))):
            short = float(f"{round(values[key], 9):.9g}")
            if abs(short - values[key]) <= _NOISE * max(1.0, abs(short)):
                rounded[key] = short
    return rounded


class _Guard:
    def __init__(self, ranges: Ranges, block: Callable[[], Any]) -> None:
        self._ranges = ranges
        self._block = block
        self._done = dict[int, Any]()

    def restated(self, relation: Any) -> Any:
        return bottom_up(relation, self._build, self._done, self._operands)

    def _operands(self, node: Any) -> Iterable[Any]:
        """None where they need not have a value, since a quotient's row would demand one."""
        is_optional = isinstance(node, expr.Expr_ifExpression) or self._ranges.zero_factor(node)
        return () if is_optional else operands_of(node)

    def _build(self, node: Any) -> Any:
        if not self._operands(node):
            return node
        node = with_operands_replaced(node, lambda operand: self._done[id(operand)][1])
        if isinstance(node, expr.DivisionExpression) and self._ranges.may_be_zero(node.args[1]):
            quotient = self._variable_for(node)
            self._block().definition.add(quotient * node.args[1] == node.args[0])
            return quotient
        if self._ranges.may_leave_domain(node):
            node = self._with_stand_in(node, 0)
        return self._with_stand_in(node, node.nargs() - 1) if self._may_explode(node) else node

    def _with_stand_in(self, node: Any, place: int) -> Any:
        arguments = list(node.args)
        arguments[place] = self._variable_for(node.args[place])
        self._block().definition.add(arguments[place] == node.args[place])
        return node.create_node_with_local_data(tuple(arguments))

    def _variable_for(self, node: Any) -> Any:
        variable = self._block().stand_in.add()
        start = self._ranges.at(node)
        variable.value = start if math.isfinite(start) else None
        return variable

    def _may_explode(self, node: Any) -> bool:
        """Whether the node grows exponentially in its last argument, to a huge size."""
        is_function = isinstance(node, expr.UnaryFunctionExpression)
        grows = isinstance(node, expr.PowExpression) or (
            is_function and node.getname() in ("exp", "sinh", "cosh")
        )
        if not grows or self._ranges(node.args[-1]).is_data:
            return False
        return max(map(abs, self._ranges(node)[:2])) > _HUGE
