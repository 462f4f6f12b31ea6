"""Turn a Pyomo expression into a number or an affine form over lifted columns."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pyomo.core.expr as expr
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import value
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericConstant
from pyomo.dae import DerivativeVar, Integral

from ..lifted.functions import FUNCTIONS
from .affine import ONE, Affine
from .data import data_in, new_nodes, present_value, variables_in
from .evaluation import Evaluator
from .exponentials import declared_range, smooth_step
from .lifting import Lifter, TooLarge
from .logarithms import entropy, log_mean
from .polar import PolarForms

_NODES_BETWEEN_CLOCK_READINGS = 2048
# A base that may be zero is kept above this. It is a power of two, so that it adds no rounding.
_TINY_BASE = 2.0**-30


class OutOfTime(Exception):
    """The deadline passed while the model was being read."""


@dataclass(frozen=True)
class Undefined:
    """A part without a value, such as log(0). Writers drop it if it is multiplied by zero."""

    reason: str


Value = float | Affine | Undefined


class Walker(expr.StreamBasedExpressionVisitor):
    """Lifts Pyomo expressions, creating columns in `lifter` for their nonlinear parts.

    `use_present_values` and `deadline` are as in `reader.read`. Pyomo's visitor has no limit on the
    depth of an expression. Results are cached, so a shared subexpression is read once.
    """

    def __init__(self, lifter: Lifter, use_present_values: bool, deadline: float) -> None:
        super().__init__()
        self.lifter, self._deadline = lifter, deadline
        self._use_present_values = use_present_values
        self._polar = PolarForms(lifter)
        # id -> (mutable Param or fixed variable, the value that was used)
        self.data: dict[int, tuple[Any, float]] = {}
        # For the id of a power, ranges of its base and its exponent that the constraints imply.
        self.proved_ranges: dict[int, tuple[tuple[float, float], ...]] = {}
        # This count grows whenever a mutable Param is met, even inside a cached result.
        self.parameter_uses = 0
        # Whether some constant carries units; the reader checks the variables.
        self.has_units = False
        self._results: dict[int, tuple[Any, Value, bool]] = {}
        self._uses_on_entry: list[int] = []
        self._nodes = 0

    def lift(self, node: Any) -> float | Affine:
        """Return the expression as a number if it is constant, and otherwise as an affine form.

        Raises a ValueError if it has an undefined part that no zero factor removes.
        """
        descend, result = self.beforeChild(None, node, 0)
        result = self.walk_expression(node) if descend else result
        if isinstance(result, Undefined):
            raise ValueError(result.reason)
        return result

    def beforeChild(self, parent: Any, node: Any, index: int) -> tuple[bool, Any]:
        if node.__class__ in native_numeric_types:
            return False, _finite(node)
        self._nodes += 1
        if not self._nodes % _NODES_BETWEEN_CLOCK_READINGS and time.monotonic() > self._deadline:
            raise OutOfTime
        if not node.is_expression_type():
            return False, _or_undefined(self._leaf, node)
        if (term := self._plain_term(node)) is not None:
            return False, Affine({term[0]: term[1]})
        if node.__class__ in _SUMS and id(node) not in self._results:
            total = self._plain_sum(node)
            if total is not None:
                self._results[id(node)] = node, total, False
        if id(node) in self._results:
            _, result, has_parameters = self._results[id(node)]
            self.parameter_uses += has_parameters
            return False, result
        if not _is_supported(node):
            return False, _or_undefined(self._opaque, node)
        self._uses_on_entry.append(self.parameter_uses)
        return True, None

    def exitNode(self, node: Any, values: list[Value]) -> Value:
        if node.is_named_expression_type():
            result = values[0]
        elif undefined := [operand for operand in values if isinstance(operand, Undefined)]:
            result = (
                0.0 if isinstance(node, expr.ProductExpression) and 0 in values else undefined[0]
            )
        elif not any(isinstance(operand, Affine) for operand in values):
            result = _or_undefined(_evaluate, node.create_node_with_local_data(tuple(values)))
        else:
            result = self._operation(node, values)
            if isinstance(result, Affine):
                result = self.lifter.shallow(result, node)
        # The cache holds the node too, so that Python cannot reuse its id.
        self._results[id(node)] = node, result, self.parameter_uses > self._uses_on_entry.pop()
        return result

    def _plain_term(self, node: Any) -> tuple[int, float] | None:
        """Return (column, coefficient) for c*x or c*x*y, the commonest nodes; otherwise None."""
        kind = node.__class__
        coef = 1.0
        if kind is expr.ProductExpression:
            left, right = node.args
            if (
                left.__class__ is expr.ProductExpression
                or right.__class__ is expr.ProductExpression
            ):
                return None
            x = self._plain_term(left)
            y = x and self._plain_term(right)
            return (self.lifter.product_column(x[0], y[0]), x[1] * y[1]) if x and y else None
        if kind is expr.MonomialTermExpression:
            coef, node = node.args
            if coef.__class__ not in native_numeric_types or not coef:
                return None
        if not isinstance(node, VarData) or node.fixed:
            return None
        return self.lifter.leaf("variable", node), _finite(coef)

    def _plain_sum(self, node: Any) -> Affine | None:
        """Lift a sum of numbers and plain terms without a walk; return None for other sums."""
        total = Affine()
        for part in node.args:
            is_number = part.__class__ in native_numeric_types
            term = (ONE, _finite(part)) if is_number else self._plain_term(part)
            if term is None:
                return None
            if term[1]:
                total.add(*term)
        total.depth = 3
        return total if total.columns else None

    def _leaf(self, node: Any) -> Value:
        if node.is_variable_type():
            if not (node.fixed and self._use_present_values):
                return Affine({self.lifter.leaf("variable", node): 1.0})
        elif node.is_parameter_type() and not node.is_constant():
            self.parameter_uses += 1
            if not self._use_present_values:
                # The value does not matter, because whatever contains the Param is left out.
                return Affine({self.lifter.leaf("opaque", node): 1.0})
        else:
            self.has_units |= not isinstance(node, NumericConstant) and not node.is_parameter_type()
            return _finite(value(node))
        self.has_units |= node.parent_component().get_units() is not None
        number = present_value(node)
        if math.isinf(number):
            raise ValueError(f"'{node.name}' is {number}; make it finite")
        self.data[id(node)] = node, number
        return number

    def _opaque(self, node: Any) -> Value:
        """Lift an unsupported node to its value if it is constant, or else to a free column."""
        for leaf in data_in(node):
            self.parameter_uses += leaf.is_parameter_type()
            if self._use_present_values:
                # Inside such a node, data may be text, or infinite in a branch not taken.
                used = leaf(exception=False)
                self.data[id(leaf)] = leaf, present_value(leaf) if used is None else used
        variables = variables_in(node)
        for variable in variables:
            check_discretised(variable)
        if self._use_present_values and all(v.fixed for v in variables) and not _has_integral(node):
            # Unlike Pyomo, this ignores an undefined branch that is not taken.
            if variables and math.isfinite(number := Evaluator({})(node)):
                return number
            # An external function's library may be available only to the solver.
            with suppress(OSError):
                return _evaluate(node)
        return Affine({self.lifter.leaf("opaque", node): 1.0})

    def _operation(self, node: Any, values: list[Any]) -> Value:
        lifter = self.lifter
        if isinstance(node, expr.SumExpression):
            total = Affine()
            for term in values:
                if isinstance(term, Affine):
                    total.add_form(term)
                elif term:
                    total.add(ONE, term)
            return total
        if isinstance(node, expr.NegationExpression):
            return values[0].scaled(-1.0)
        if isinstance(node, expr.UnaryFunctionExpression):
            if node.getname() == "sqrt":
                return self._curve("real_power", values[0], node.args[0], 0.5)
            self._polar.has_waves |= node.getname() in ("sin", "cos")
            return self._curve(node.getname(), values[0], node.args[0])
        left, right = values
        if isinstance(node, expr.PowExpression):
            return self._power(node, left, right)
        if isinstance(node, expr.DivisionExpression):
            if not isinstance(right, Affine):
                if right == 0:
                    return Undefined("it divides by zero; deactivate it or change the data")
                return left.scaled(1 / right)
            if left and (step := smooth_step(lifter, left, right, node.args[0])):
                return step
            if isinstance(left, Affine):
                mean = log_mean(lifter, left, right, node.args)
                return mean or lifter.quotient(left, right, node.args)
            return self._curve("odd_power", right, node.args[1], -1.0).scaled(left) if left else 0.0
        if isinstance(left, Affine) and isinstance(right, Affine):
            return (
                entropy(lifter, left, right, node.args[0])
                or entropy(lifter, right, left, node.args[1])
                or self._polar.product(left, right)
                or lifter.product(left, right, node.args)
            )
        form, scale = (left, right) if isinstance(left, Affine) else (right, left)
        # Writers drop what is multiplied by zero, and its domain with it.
        return form.scaled(scale) if scale else 0.0

    def _curve(self, name: str, form: Affine, source: Any, parameter: float = 0.0) -> Affine:
        return Affine(
            {self.lifter.curve(name, self.lifter.column_of(form, source), parameter): 1.0}
        )

    def _power(self, node: Any, base: Any, exponent: Any) -> Value:
        sources = node.args
        if not isinstance(exponent, Affine):
            if exponent in (0, 1):
                return base if exponent else 1.0
            if exponent == 2:
                return self.lifter.product(base, base, (sources[0], sources[0]))
            name = {0.0: "even_power", 1.0: "odd_power"}.get(exponent % 2, "real_power")
            return self._curve(name, base, sources[0], exponent)
        if not isinstance(base, Affine):
            if base > 0:
                return 1.0 if base == 1 else self._curve("exponential", exponent, sources[1], base)
            return Affine({self.lifter.leaf("opaque", node): 1.0})
        declared = declared_range(self.lifter, base), declared_range(self.lifter, exponent)
        (least, _), (least_exponent, most_exponent) = self.proved_ranges.get(id(node), declared)
        if least > 0 or (least == 0 and most_exponent < 0):
            # This has no value for others, such as 0**2 and (-1)**3.
            return self.lift(expr.exp(sources[1] * expr.log(sources[0])))
        if least > -_TINY_BASE and least_exponent >= 0:
            return self._power_from_zero(node, least_exponent)
        return Affine({self.lifter.leaf("opaque", node): 1.0})

    def _power_from_zero(self, node: Any, least_exponent: float) -> Value:
        """Lift x**y, for x > -e and y >= 0, as max(x, e)**y less a remainder in [0, 2*e**min y]."""
        x, y = node.args
        power = expr.exp(y * expr.log((x + _TINY_BASE + abs(x - _TINY_BASE)) / 2))
        most = max(2 * _TINY_BASE**least_exponent, 1e-12)
        result = Affine({self.lifter.remainder(power - node, most): -1.0})
        lifted = self.lift(power)
        assert isinstance(lifted, Affine)
        result.add_form(lifted)
        return result


def check_discretised(variable: Any) -> None:
    """Raise a ValueError for a free derivative that no equation ties to its state yet."""
    # A discretisation turns a DerivativeVar into a plain Var.
    if variable.ctype is DerivativeVar and not variable.fixed:
        raise ValueError(
            f"the DerivativeVar '{variable.parent_component().name}' is not discretised; "
            "apply dae.finite_difference or dae.collocation to each of its ContinuousSets first"
        )


def _has_integral(node: Any) -> bool:
    return any(getattr(part, "ctype", None) is Integral for part in new_nodes(node, {}))


def _is_supported(node: Any) -> bool:
    if isinstance(node, expr.UnaryFunctionExpression):
        return node.getname() == "sqrt" or node.getname() in FUNCTIONS
    if node.is_named_expression_type():
        if node.expr is None:
            raise ValueError(f"the Expression '{node.name}' is empty; set its value")
        # Until it is discretised, an Integral holds a stand-in that will be replaced.
        return getattr(node, "ctype", None) is not Integral
    return isinstance(node, _ARITHMETIC) and not isinstance(node, expr.TemplateSumExpression)


_SUMS = expr.SumExpression, expr.LinearExpression
_ARITHMETIC = (
    expr.SumExpression,
    expr.ProductExpression,
    expr.NegationExpression,
    expr.DivisionExpression,
    expr.PowExpression,
)


def _or_undefined(reader: Callable[[Any], Value], node: Any) -> Value:
    try:
        return reader(node)
    except TooLarge:
        raise
    except ValueError as error:
        return Undefined(str(error))


def _finite(number: Any) -> float:
    if isinstance(number, complex) or not math.isfinite(number):
        raise ValueError(f"it has the coefficient {number}; make it finite")
    return float(number)


def _evaluate(node: Any) -> float:
    try:
        return _finite(node() if callable(node) else node)
    except (ArithmeticError, ValueError, TypeError) as error:
        raise ValueError(
            f"its constant part {node} is undefined ({error}); change the data"
        ) from None
