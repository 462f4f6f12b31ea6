"""Build Pyomo expressions from the prefix notation of an NL file.

The operators are `+`, `-`, `*`, `/`, `^`, sums, `abs`, `sqrt`, `exp`, `log`, `log10`, `floor`,
`ceil`, the trigonometric and hyperbolic functions and their inverses, `min`, `max`, and `if` on
comparisons that are joined by `and`. All others, such as `atan2` and `mod`, are refused.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import pyomo.environ as pyo

from .errors import FormatError, check_size, finite, quoted
from .nl_stream import Stream
from .nonsmooth import HUGE, NODES_FOR_A_COEFFICIENT, extreme, repeats


def _choose(relations: list[Any], then: Any, otherwise: Any) -> Any:
    for relation in relations:
        then = pyo.Expr_if(IF=relation, THEN=then, ELSE=otherwise)
    return then


_FUNCTIONS = {13: "floor", 14: "ceil", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin"}
_FUNCTIONS |= {42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan"}
_FUNCTIONS |= {50: "asinh", 51: "asin", 52: "acosh", 53: "acos"}
# Opcode -> (name; number of operands, or None if the file gives it; how to build it).
# A condition is built as the list of the relations that must all hold.
_OPERATORS: dict[int, tuple[str, int | None, Callable[..., Any]]] = {
    0: ("+", 2, operator.add),
    1: ("-", 2, operator.sub),
    2: ("*", 2, operator.mul),
    3: ("/", 2, operator.truediv),
    5: ("^", 2, operator.pow),
    11: ("min", None, partial(extreme, -1.0)),
    12: ("max", None, partial(extreme, 1.0)),
    15: ("abs", 1, abs),
    16: ("-", 1, operator.neg),
    21: ("and", 2, operator.add),
    22: ("<", 2, lambda a, b: [a < b]),
    23: ("<=", 2, lambda a, b: [a <= b]),
    24: ("==", 2, lambda a, b: [a == b]),
    28: (">=", 2, lambda a, b: [a >= b]),
    29: (">", 2, lambda a, b: [a > b]),
    35: ("if", 3, _choose),
    54: ("sum", None, lambda *terms: sum(terms, 0.0)),
    # SCIP writes these for a constant exponent, a square and a constant base.
    76: ("^", 2, operator.pow),
    77: ("^", 1, lambda a: a**2),
    78: ("^", 2, operator.pow),
    **{code: (name, 1, getattr(pyo, name)) for code, name in _FUNCTIONS.items()},
}
# How many of an operator's first operands are conditions.
_CONDITIONS = {"and": 2, "if": 1}
_REFUSED = {4: "mod", 6: "less", 20: "or", 30: "!=", 34: "not", 48: "atan2", 55: "div"}
_REFUSED |= {56: "precision", 57: "round", 58: "trunc", 59: "count", 60: "numberof"}
_REFUSED |= {64: "piecewise-linear term", 74: "alldiff"}


class _Operand(NamedTuple):
    value: Any
    # Its nodes, with each repeat of a shared one counted.
    size: int = 1
    largest_number: float = 0.0


class ExpressionReader:
    """Reads without recursion, and holds the nodes of all expressions to the size limit."""

    def __init__(self, stream: Stream, variables: Sequence[Any], size_limit: int) -> None:
        self._stream = stream
        self._size_limit = size_limit
        self._nodes = 0
        self._operands = {k: _Operand(variable) for k, variable in enumerate(variables)}
        self._references = 0

    def read(self) -> tuple[Any, int]:
        """The next expression, as a float or a Pyomo expression, and its count of variables."""
        self._references = 0
        return self._tree().value, self._references

    def define(self, index: int, linear_terms: int) -> None:
        """Read a defined variable. Its expression then stands wherever the file refers to it."""
        if index in self._operands:
            raise FormatError(f"the variable v{index} is defined twice")
        summands = []
        for _ in range(linear_terms):
            self._stream.record()
            variable = self._variable()
            summands.append(self._apply(2, [self._constant("n"), variable]))
        self._operands[index] = self._apply(54, [*summands, self._tree()])

    def _tree(self) -> _Operand:
        # Operators that wait for operands: (opcode, how many it takes, those that it has).
        waiting: list[tuple[int, int, list[_Operand]]] = []
        while True:
            letter = self._stream.letter()
            if letter == "o":
                waiting.append((*self._operator(), []))
                continue
            operand = self._leaf(letter)
            while waiting:
                code, count, operands = waiting[-1]
                operands.append(operand)
                if len(operands) < count:
                    break
                operand = self._apply(code, waiting.pop()[2])
            else:
                if isinstance(operand.value, list):
                    raise FormatError("a comparison is supported only as the condition of an if")
                return operand

    def _operator(self) -> tuple[int, int]:
        self._count(1)
        code = self._stream.integer()
        if code not in _OPERATORS:
            name = f" ({_REFUSED[code]})" if code in _REFUSED else ""
            raise FormatError(f"the operator o{code}{name} is not supported")
        name, count, _ = _OPERATORS[code]
        if count is None:
            self._stream.record()
            count = self._stream.integer()
            if count < 1:
                raise FormatError(f"{quoted(name)} has {count} operands")
        return code, count

    def _leaf(self, letter: str) -> _Operand:
        if letter == "v":
            return self._variable()
        if letter in ("n", "s", "l"):
            return self._constant(letter)
        found = quoted(letter) if letter else "the end of the file"
        raise FormatError(f"expected an operator, a variable or a number, found {found}")

    def _variable(self) -> _Operand:
        index = self._stream.integer()
        if index not in self._operands:
            raise FormatError(f"the variable v{index} is not defined")
        self._count(self._operands[index].size)
        self._references += 1
        return self._operands[index]

    def _constant(self, letter: str) -> _Operand:
        self._count(1)
        number = finite(self._stream.real(letter), "a constant")
        return _Operand(number, 1, abs(number))

    def _apply(self, code: int, operands: list[_Operand]) -> _Operand:
        name, _, build = _OPERATORS[code]
        values = [operand.value for operand in operands]
        if any(isinstance(v, list) != (k < _CONDITIONS.get(name, 0)) for k, v in enumerate(values)):
            raise FormatError(f"{quoted(name)} has a comparison for a number, or the reverse")
        varying = [o.largest_number for o in operands if not isinstance(o.value, float)]
        if name in ("min", "max") and max(varying, default=0) >= HUGE:
            raise FormatError(
                f"a number beyond {HUGE:g} within an operand of {quoted(name)} is not supported"
            )
        size = sum(operand.size for operand in operands)
        copies = len(values[0]) if name == "if" else repeats(name, values)
        self._count((copies - 1) * size)
        try:
            value = build(*values)
            if isinstance(value, int | float | complex):
                value = finite(float(value), "its value")  # type: ignore[arg-type]
        except (ArithmeticError, ValueError, TypeError) as error:
            raise FormatError(f"{quoted(name)} cannot be evaluated: {error}") from None
        return _Operand(value, 1 + copies * size, max(o.largest_number for o in operands))

    def _count(self, nodes: int) -> None:
        self._nodes += nodes
        check_size(
            self._nodes // NODES_FOR_A_COEFFICIENT,
            self._size_limit,
            " once defined variables, min and max are written out",
        )
