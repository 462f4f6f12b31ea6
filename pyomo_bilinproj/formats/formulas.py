"""Expression trees as Gurobi lists them: each node has an operator and the number of its parent."""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyomo.environ as pyo

from .errors import FormatError, finite, quoted
from .nonsmooth import extreme, repeats, signpower

CONSTANT, VARIABLE = "CONSTANT", "VARIABLE"
# Each operator with the number of its operands, which is None for any number from one on.
_OPERATORS: dict[str, tuple[int | None, Callable[..., Any]]] = {
    "PLUS": (None, lambda *operands: sum(operands, 0.0)),
    "MULTIPLY": (None, lambda *operands: math.prod(operands, start=1.0)),
    "MAX": (None, partial(extreme, 1.0)),
    "MIN": (None, partial(extreme, -1.0)),
    "MINUS": (2, operator.sub),
    "DIVIDE": (2, operator.truediv),
    "POW": (2, operator.pow),
    "SIGNPOW": (2, signpower),
    "UMINUS": (1, operator.neg),
    "ABS": (1, abs),
    "SQUARE": (1, lambda x: x**2),
    "LOG2": (1, lambda x: pyo.log(x) / math.log(2)),
    "LOGISTIC": (1, lambda x: 1 / (1 + pyo.exp(-x))),
    **{
        name.upper(): (1, getattr(pyo, name))
        for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh")
    },
}


@dataclass
class Formula:
    """The nodes of one tree, each after its parent. `line` is where the file states it."""

    line: int
    # The operator, the constant or the column's position, and the parent.
    nodes: list[tuple[str, float, int]] = field(default_factory=list)

    def add(self, parent: int, name: str, number: float = 0.0) -> int:
        """Returns the new node's number. The root's parent is -1."""
        if name not in (CONSTANT, VARIABLE, *_OPERATORS):
            raise FormatError(f"the operator {quoted(name)} is not supported")
        is_root = not self.nodes
        if not (parent == -1 if is_root else 0 <= parent < len(self.nodes)):
            raise FormatError(f"node {len(self.nodes)} of the expression has the parent {parent}")
        if not is_root and self.nodes[parent][0] not in _OPERATORS:
            raise FormatError(f"node {parent} of the expression is a leaf, but has an operand")
        self.nodes.append((name, finite(number, "a constant in the expression"), parent))
        return len(self.nodes) - 1

    @property
    def size(self) -> int:
        """The nodes of its Pyomo expression, where MAX, MIN and SIGNPOW repeat operands."""
        sizes = [1] * len(self.nodes)
        operands = defaultdict[int, list[Any]](list)
        for k in reversed(range(len(self.nodes))):
            name, _, parent = self.nodes[k]
            tag = "signpower" if name == "SIGNPOW" else name.lower()
            sizes[k] *= repeats(tag, operands.pop(k, []))
            operands[parent].append(0.0 if name == CONSTANT else None)
            if parent >= 0:
                sizes[parent] += sizes[k]
        return sizes[0] if sizes else 0

    def expression(self, variables: Sequence[Any]) -> Any:
        """It is built from the last node back, so a deep tree needs no recursion."""
        if not self.nodes:
            raise FormatError("the expression is empty", self.line)
        operands = defaultdict[int, list[Any]](list)
        for k in reversed(range(len(self.nodes))):
            name, number, parent = self.nodes[k]
            if name in _OPERATORS:
                value = self._applied(name, operands.pop(k, [])[::-1])
            else:
                value = number if name == CONSTANT else variables[int(number)]
            operands[parent].append(value)
        return operands[-1][0]

    def _applied(self, name: str, operands: list[Any]) -> Any:
        count, function = _OPERATORS[name]
        if len(operands) != (count or len(operands) or 1):
            raise FormatError(f"{name} cannot have {len(operands)} operands", self.line)
        try:
            value = function(*operands)
            if isinstance(value, complex):
                raise ValueError
            return finite(float(value), name) if isinstance(value, int | float) else value
        except FormatError as error:
            raise FormatError(str(error), self.line) from None
        except (ArithmeticError, ValueError, TypeError):
            raise FormatError(f"{name} has no value for its constant operands", self.line) from None
