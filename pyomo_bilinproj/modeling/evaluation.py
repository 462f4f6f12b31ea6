"""Evaluate the user's own expressions at a point, without loading it into the variables."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from typing import Any

import pyomo.core.expr as expr
from pyomo.common.numeric_types import native_types
from pyomo.core import value

# A point maps the id of each variable to a value. A missing variable has its present value.
Point = Mapping[int, float]
_BINARY = {
    expr.ProductExpression: operator.mul,
    expr.MonomialTermExpression: operator.mul,
    expr.DivisionExpression: operator.truediv,
    expr.PowExpression: operator.pow,
}

_PLAIN: dict[type, Any] = {
    expr.ProductExpression: math.prod,
    expr.MonomialTermExpression: math.prod,
    expr.SumExpression: sum,
    expr.LinearExpression: sum,
    expr.NegationExpression: lambda values: -values[0],
}
_PLAIN_DEPTH = 5


class _Zero(float):
    """A zero that comes from data. Writers drop what it multiplies, which may be undefined."""


_ZERO = _Zero()


class Evaluator(expr.StreamBasedExpressionVisitor):
    """A callable that returns the value of a Pyomo expression at `point`.

    An undefined value, such as log(-1), gives NaN instead of an exception. As in Pyomo's writers, a
    product with a zero that comes from data is zero even if its other factor is undefined. Results
    are cached, so a shared subexpression is evaluated once.
    """

    def __init__(self, point: Point) -> None:
        super().__init__()
        self._point = point
        self._results: dict[int, tuple[Any, Any]] = {}
        # The ids of the nodes whose operands are all data.
        self._data: set[int] = set()

    def __call__(self, node: Any) -> float:
        descend, result = self.beforeChild(None, node, 0)
        result = self.walk_expression(node) if descend else result
        return math.nan if result is None or isinstance(result, complex | str) else float(result)

    def is_zero_data(self, node: Any) -> bool:
        """Whether the node is zero by its data alone, so that what it multiplies is dropped."""
        descend, result = self.beforeChild(None, node, 0)
        return (self.walk_expression(node) if descend else result) is _ZERO

    def size(self, node: Any) -> float:
        """Add up the magnitudes of the summands, against which solvers measure a violation."""
        parts = node.args if isinstance(node, expr.SumExpression) else [node]
        return sum(abs(self(part)) for part in parts)

    def beforeChild(self, parent: Any, node: Any, index: int) -> tuple[bool, Any]:
        if node.__class__ in native_types or not hasattr(node, "is_expression_type"):
            return False, _as_data(node)
        if id(node) in self._point:
            return False, self._point[id(node)]
        if node.is_expression_type():
            if id(node) not in self._results and (plain := self._plain(node)) is not None:
                self._results[id(node)] = node, plain
            known = self._results.get(id(node))
            return known is None, known and known[1]
        if node.is_indexed():
            return False, node
        number = value(node, exception=False)
        if number is None:
            return False, math.nan
        return False, number if node.is_variable_type() and not node.fixed else _as_data(number)

    def exitNode(self, node: Any, values: list[Any]) -> Any:
        try:
            result = self._apply(node, values)
        except (ArithmeticError, ValueError, TypeError, LookupError, OSError):
            result = math.nan
        result = math.nan if result is None or isinstance(result, complex) else result
        if all(map(self._is_data, node.args)):
            self._data.add(id(node))
            result = _as_data(result)
        self._results[id(node)] = node, result
        return result

    def _plain(self, node: Any, depth: int = _PLAIN_DEPTH) -> float | None:
        """The value of a shallow polynomial in the point's variables, without a walk; or None."""
        kind = node.__class__
        if kind is float or kind is int:
            # A zero comes from data, which the walk takes care of.
            return node or None
        if id(node) in self._point:
            return self._point[id(node)]
        if kind not in _PLAIN or not depth:
            return None
        values = []
        for part in node.args:
            if (number := self._plain(part, depth - 1)) is None:
                return None
            values.append(number)
        return _PLAIN[kind](values)

    def _apply(self, node: Any, values: list[Any]) -> Any:
        operation = _BINARY.get(node.__class__)
        if operation is operator.mul and any(v is _ZERO for v in values):
            return _ZERO
        if operation is operator.truediv and values[0] is _ZERO:
            return _ZERO
        if operation:
            return operation(*values)
        if isinstance(node, expr.SumExpression):
            return _ZERO if all(v is _ZERO for v in values) else sum(values)
        if node.is_named_expression_type():
            return values[0]
        if isinstance(node, expr.Expr_ifExpression):
            condition, then, otherwise = values
            taken = math.nan if condition != condition else then if condition else otherwise
            return taken if self._is_data(node.args[0]) or taken is not _ZERO else 0.0
        if node.is_logical_type() and any(v != v for v in values):
            return math.nan
        if isinstance(node, expr.GetItemExpression):
            index = tuple(round(v) if isinstance(v, float) else v for v in values[1:])
            return self(values[0][index])
        plain = tuple(0.0 if v is _ZERO else v for v in values)
        # Before Pyomo 6.11, the call of a PiecewiseLinearFunction cannot evaluate itself.
        if (function := getattr(node, "pw_linear_function", None)) is not None:
            return self(function(*plain))
        return node.create_node_with_local_data(plain)(exception=False)

    def _is_data(self, node: Any) -> bool:
        """Whether a node that was evaluated has only constants, Params and fixed variables."""
        if node.__class__ in native_types or id(node) in self._data:
            return True
        if not hasattr(node, "is_potentially_variable") or node.is_expression_type():
            return False
        if node.is_variable_type():
            return getattr(node, "fixed", False)
        return not node.is_potentially_variable()


def _as_data(number: Any) -> Any:
    return _ZERO if number == 0 and number is not False else number
