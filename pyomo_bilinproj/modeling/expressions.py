"""Translate lifted columns back into Pyomo expressions, names and polynomial degrees."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import pyomo.core.expr as expr
from pyomo.common.errors import PyomoException
from pyomo.core.base.units_container import UnitsError, units

from .affine import ONE
from .data import text_of
from .lifting import Column

T = TypeVar("T")
# Names are for people; a deep expression would fill pages.
_LONGEST_NAME = 120
_POWERS = ("square", "even_power", "odd_power", "real_power")
_INFIX = ("sum", "opaque", "remainder", "logistic", "product", "quotient", "exponential", *_POWERS)


class _Memo(Generic[T]):
    """Maps a column's index to `build(column, results for its operands)`.

    Results are computed on demand and cached. No recursion is used, so depth is not limited.
    """

    def __init__(self, columns: list[Column], build: Callable[[Column, list[T]], T]) -> None:
        self._columns, self._build = columns, build
        self._built: dict[int, T] = {}

    def __getitem__(self, index: int) -> T:
        built = self._built
        stack = [index]
        while index not in built:
            column = self._columns[stack[-1]]
            missing = [k for k in column.operands if k not in built]
            if missing:
                stack += missing
            elif (top := stack.pop()) not in built:
                built[top] = self._build(column, [built[k] for k in column.operands])
        return built[index]


Names = _Memo[str]


def expressions_of(columns: list[Column], has_units: bool) -> _Memo[Any]:
    """Return a mapping from each column's index to a Pyomo expression for it.

    Functions are applied to the same arguments that the user wrote, so their domains do not change.
    With `has_units`, each expression is divided by its unit, so that any sum of them is consistent.
    """
    if has_units:
        return _Memo(columns, lambda *parts: _without_units(_expression(*parts)))
    return _Memo(columns, _expression)


def names_of(columns: list[Column]) -> Names:
    """Return a mapping from each column's index to a short text for it, such as 'x*(y + 1)'."""

    def name(column: Column, operands: list[str]) -> str:
        if column.kind in _INFIX:
            enclosed = ("sum", "opaque") if column.kind == "sum" else _INFIX
            kinds = (columns[k].kind for k in column.operands)
            operands = [f"({s})" if kind in enclosed else s for kind, s in zip(kinds, operands)]
        return _name(column, operands)

    return _Memo(columns, name)


def degrees_of(columns: list[Column]) -> _Memo[int]:
    """Return a mapping from each column's index to its degree in the user's variables.

    The value 3 stands for any degree above 2, and for anything that is not a polynomial.
    """

    def degree(column: Column, operands: list[int]) -> int:
        degrees = {"variable": 1, "sum": max(operands, default=0)}
        degrees |= {"product": sum(operands), "square": 2 * sum(operands)}
        return min(degrees.get(column.kind, 3), 3)

    return _Memo(columns, degree)


def _expression(column: Column, operands: list[Any]) -> Any:
    kind, p = column.kind, column.parameter
    if column.source is not None:
        return column.source
    if kind in ("product", "quotient"):
        return (operator.mul if kind == "product" else operator.truediv)(*operands)
    (x,) = operands
    if kind in ("xlogx", "log_mean"):
        return x * expr.log(x) if kind == "xlogx" else (x - 1) / expr.log(x)
    if kind == "logistic":
        return 1 / (1 + p * expr.exp(x))
    if kind in _POWERS:
        return (
            1 / x
            if p == -1
            else expr.sqrt(x)
            if p == 0.5
            else x ** (int(p) if p.is_integer() else p)
        )
    return p**x if kind == "exponential" else abs(x) if kind == "abs" else getattr(expr, kind)(x)


def _name(column: Column, operands: list[str]) -> str:
    kind, p = column.kind, column.parameter
    if kind == "variable":
        return str(column.source.name)
    if kind in ("opaque", "remainder"):
        text = text_of(column.source)
    elif column.form is not None:
        coefs = column.form.coefs
        terms = [(coefs[k], name) for k, name in zip(column.form.columns, operands[:_LONGEST_NAME])]
        text = " ".join(_signed(*term) for term in [*terms, (coefs.get(ONE, 0), "")] if term[0])
        text = text.removeprefix("+ ")
    elif kind in ("product", "quotient"):
        text = ("*" if kind == "product" else "/").join(operands)
    elif kind in _POWERS:
        text = f"{operands[0]}**{p:g}"
    elif kind == "logistic":
        text = f"1/(1 {_signed(p, f'exp({operands[0]})')})"
    else:
        text = f"{p:g}**{operands[0]}" if kind == "exponential" else f"{kind}({operands[0]})"
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 3] + "..."


def _signed(coef: float, name: str) -> str:
    size = name if abs(coef) == 1 and name else f"{abs(coef):g}*{name}".removesuffix("*")
    return f"{'-' if coef < 0 else '+'} {size}"


def _without_units(expression: Any) -> Any:
    """Divide an expression by its unit, which leaves the same value as a pure number."""
    try:
        unit = units.get_units(expression)
    except (UnitsError, PyomoException, TypeError):
        # The units are already inconsistent, so there is nothing to preserve.
        return expression
    return expression if unit is None or unit is units.dimensionless else (1 / unit) * expression
