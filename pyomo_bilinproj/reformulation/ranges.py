"""What is known of an expression's values from its form and its variables' bounds alone."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pyomo.core.expr as expr

from ..lifted.functions import FUNCTIONS
from ..modeling.data import bottom_up, operands_of
from ..modeling.evaluation import Evaluator

Ends = tuple[float, float]
_EVERYWHERE = -math.inf, math.inf
# Values on a finer grid than this count as continuous.
_FINEST_GRID = 2**14
# Class, name, strictness and operands say all about these.
_PLAIN_OPERATIONS = (
    *(expr.SumExpression, expr.ProductExpression, expr.NegationExpression, expr.PowExpression),
    *(expr.DivisionExpression, expr.UnaryFunctionExpression, expr.Expr_ifExpression),
    *(expr.InequalityExpression, expr.EqualityExpression),
)


class Range(NamedTuple):
    lower: float
    upper: float
    # Each value is a whole multiple of 1/grid, or the float nearest to one; 0 if that is not known.
    grid: int = 0
    is_data: bool = False
    # Whether it has a value everywhere within the bounds.
    is_total: bool = True

    @property
    def is_exact(self) -> bool:
        """Whether its values are binary fractions, whose sums and products are not rounded."""
        return self.grid.bit_count() == 1


def grid_of(numbers: Iterable[float]) -> int:
    grid = max(float(number).as_integer_ratio()[1] for number in numbers)
    return grid * (grid <= _FINEST_GRID)


def declared_bounds(variable: Any) -> Ends:
    lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def without_bounds(variable: Any) -> Ends:
    return (0.0, 1.0) if variable.is_binary() else _EVERYWHERE


class Ranges:
    """A callable that gives the Range of an expression, for the values that Python computes.

    Rounding to nearest is monotone. So the ends of a sum, product or quotient, computed from its
    operands' ends, need no widening, and x/3 <= 3 is known for x <= 9. Functions are widened.
    """

    def __init__(
        self, bounds_of: Callable[[Any], Ends], grids: Mapping[int, int] | None = None
    ) -> None:
        """`grids` has those of variables with discrete domains, by their ids."""
        self._bounds_of = bounds_of
        self._grids = grids or {}
        self.at = Evaluator({})
        self._done: dict[int, tuple[Any, Range]] = {}
        self._forms: dict[int, tuple[Any, int]] = {}
        self._numbers: dict[Any, int] = {}

    def __call__(self, node: Any) -> Range:
        return bottom_up(node, self._range, self._done)

    def form(self, node: Any) -> int:
        """A number that expressions share if they are written alike."""
        return bottom_up(node, self._form, self._forms)

    def _form(self, node: Any) -> int:
        operands = [self._forms[id(part)][1] for part in operands_of(node)]
        key: tuple[Any, ...] = (id(node),)
        if (known := self(node)).is_data:
            key = ("data", known.lower)
        elif operands and node.is_named_expression_type():
            return operands[0]
        elif isinstance(node, _PLAIN_OPERATIONS):
            name = isinstance(node, expr.UnaryFunctionExpression) and node.getname()
            key = (type(node), name, getattr(node, "strict", None), *operands)
        return self._numbers.setdefault(key, len(self._numbers))

    def zero_factor(self, node: Any) -> list[Any]:
        """A factor that is zero by its data, so that the rest is dropped; or none."""
        if isinstance(node, expr.ProductExpression):
            return [factor for factor in node.args if self.at.is_zero_data(factor)][:1]
        is_zero = isinstance(node, expr.DivisionExpression) and self.at.is_zero_data(node.args[0])
        return [node.args[0]] if is_zero else []

    def may_be_below(self, small: Any, large: Any, is_strict: bool) -> bool:
        least, most = self(small), self(large)
        # Only data can be infinite.
        lower = least.lower if least.is_data else max(least.lower, -sys.float_info.max)
        upper = most.upper if most.is_data else min(most.upper, sys.float_info.max)
        return lower < upper or (lower == upper and not is_strict)

    def least_gap(self, small: Any, large: Any) -> float:
        """The least by which two different values of these expressions differ, or 0."""
        a, b = self(small), self(large)
        grid = math.lcm(a.grid, b.grid) * (a.is_exact or b.is_exact)
        return 1 / grid if 0 < grid <= _FINEST_GRID else 0.0

    def may_be_zero(self, node: Any) -> bool:
        return self(node).lower <= 0 <= self(node).upper

    def may_leave_domain(self, node: Any) -> bool:
        """Whether the node is a function or a power that has no value for some of its arguments."""
        if isinstance(node, expr.UnaryFunctionExpression):
            is_root = node.getname() == "sqrt"
            function = FUNCTIONS.get("real_power" if is_root else node.getname())
            if function is None or function.domain == _EVERYWHERE:
                return False
            (lower, upper) = self(node.args[0])[:2]
            (least, most) = function.domain
            return not (least <= lower if is_root else least < lower and (upper < most or most > 1))
        if not isinstance(node, expr.PowExpression):
            return False
        base, power = map(self, node.args)
        if power.is_data and power.lower % 1 == 0:
            return power.lower < 0 and self.may_be_zero(node.args[0])
        return not (base.lower > 0 or (base.lower == 0 and power.is_data and power.lower > 0))

    def _range(self, node: Any) -> Range:
        parts = [self._done[id(operand)][1] for operand in operands_of(node)]
        if getattr(node, "is_indexed", bool)():
            return Range(*_EVERYWHERE)
        if hasattr(node, "is_variable_type") and node.is_variable_type() and not node.fixed:
            if node.is_logical_type():
                return Range(0, 1, 1)
            return Range(*self._bounds_of(node), self._grids.get(id(node), int(node.is_integer())))
        if all(part.is_data for part in parts) or self.zero_factor(node):
            return _of_number(self.at(node))
        if node.is_named_expression_type():
            return parts[0]
        lower, upper = self._ends(node, parts)
        is_partial = (
            self.may_leave_domain(node)
            or (isinstance(node, expr.DivisionExpression) and self.may_be_zero(node.args[1]))
            or hasattr(node, "pw_linear_function")
        )
        is_total = not is_partial and all(part.is_total for part in parts)
        ends = (lower, upper) if lower <= upper and lower < math.inf > -upper else _EVERYWHERE
        return Range(*ends, _grid(node, parts), False, is_total)

    def _ends(self, node: Any, parts: list[Range]) -> Ends:
        if isinstance(node, expr.SumExpression):
            return sum(part.lower for part in parts), sum(part.upper for part in parts)
        if isinstance(node, expr.NegationExpression):
            return -parts[0].upper, -parts[0].lower
        if isinstance(node, expr.ProductExpression):
            return _at_corners(operator.mul, *parts)
        if isinstance(node, expr.DivisionExpression) and not self.may_be_zero(node.args[1]):
            return _at_corners(operator.truediv, *parts)
        if isinstance(node, expr.Expr_ifExpression):
            return min(part.lower for part in parts[1:]), max(part.upper for part in parts[1:])
        if isinstance(node, expr.PowExpression):
            return _power(*parts)
        if not isinstance(node, expr.UnaryFunctionExpression):
            return _EVERYWHERE
        if (name := node.getname()) in ("ceil", "floor"):
            lower, upper = getattr(np, name)(np.array(parts[0][:2], dtype=float)).tolist()
            return lower, upper
        return _image("real_power", 0.5, parts[0]) if name == "sqrt" else _image(name, 0, parts[0])


def _of_number(number: float) -> Range:
    if math.isnan(number):
        return Range(*_EVERYWHERE, is_total=False)
    return Range(number, number, grid_of([number]) if math.isfinite(number) else 0, True)


def _at_corners(operation: Callable[[float, float], float], a: Range, b: Range) -> Ends:
    # Zero times infinity is zero here, and infinity over infinity lies between the other corners.
    corners = [operation(x, y) for x in a[:2] for y in b[:2]]
    corners = [0.0 if math.isnan(corner) else corner for corner in corners]
    return min(corners), max(corners)


def _power(base: Range, exponent: Range) -> Ends:
    if exponent.is_data and exponent.lower not in (0, 1) and math.isfinite(exponent.lower):
        name = {0.0: "even_power", 1.0: "odd_power"}.get(exponent.lower % 2, "real_power")
        return _image(name, exponent.lower, base)
    if base.is_data and base.lower > 0 and base.lower != 1:
        return _image("exponential", base.lower, exponent)
    if base.lower > 0:
        product = _at_corners(operator.mul, Range(*_image("log", 0, base)), exponent)
        return _image("exp", 0, Range(*product))
    return _EVERYWHERE


@np.errstate(all="ignore")
def _image(name: str, parameter: float, x: Range) -> Ends:
    if name not in FUNCTIONS:
        return _EVERYWHERE
    lower, upper = FUNCTIONS[name].image(*np.array([[parameter], [x.lower], [x.upper]], float))
    return float(lower[0]), float(upper[0])


def _grid(node: Any, parts: list[Range]) -> int:
    grids = [part.grid * part.is_exact for part in parts]
    grid = 0
    if isinstance(node, expr.SumExpression | expr.NegationExpression):
        grid = math.lcm(*grids)
    elif isinstance(node, expr.Expr_ifExpression):
        grid = math.lcm(*grids[1:])
    elif isinstance(node, expr.ProductExpression):
        grid = math.prod(_denominator(p.lower) if p.is_data else g for p, g in zip(parts, grids))
    elif isinstance(node, expr.DivisionExpression) and parts[1].is_data and grids[1]:
        grid = grids[0] * abs(parts[1].lower.as_integer_ratio()[0])
    elif isinstance(node, expr.PowExpression) and parts[1].is_data and parts[1].lower in (2, 3, 4):
        grid = grids[0] ** int(parts[1].lower)
    elif isinstance(node, expr.UnaryFunctionExpression):
        grid = {"ceil": 1, "floor": 1, "abs": grids[0]}.get(node.getname(), 0)
    return grid * (grid <= _FINEST_GRID)


def _denominator(factor: float) -> int:
    """That of the fraction which the factor stands for, as in n/3, which Pyomo stores as (1/3)*n.

    It is 0 unless the factor is so near that a product which should be a float is rounded to it.
    """
    if not math.isfinite(factor):
        return 0
    meant = Fraction(factor).limit_denominator(_FINEST_GRID)
    return meant.denominator * (abs(Fraction(factor) - meant) <= abs(meant) / 2**54)
