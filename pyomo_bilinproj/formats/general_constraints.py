"""Gurobi's general constraints, such as z = MAX(x, y), as rows. LP and MPS files share them.

`MAX`, `MIN`, `ABS`, `PWL` and the norms of order 1, 2 and infinity become equations, and `AND` and
`OR` linear rows on binaries. As in Gurobi, the first and the last piece of a `PWL` extend beyond
their points. `EXP`, `EXPA`, `LOG`, `LOGA`, `LOGISTIC`, `POW`, `POLY`, `SIN`, `COS` and `TAN` become
the function itself, whatever the options for approximating it. The norm of order 0 and a `PWL` with
a jump are refused, since their meaning rests on a tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from .draft import Draft
from .errors import FormatError, quoted, to_number
from .formulas import CONSTANT, VARIABLE, Formula

FUNCTIONS = "ABS", "EXP", "LOG", "LOGISTIC", "SIN", "COS", "TAN"


@dataclass
class General:
    """The constraint result = kind(operands), whose columns are given by their positions.

    `numbers` holds the constant of MAX and MIN, the order of a NORM, the base or the exponent of
    EXPA, LOGA and POW, the x and y of each point of PWL, or the exponent and the coefficient of
    each term of POLY.
    """

    name: str
    kind: str
    line: int
    result: int
    operands: list[int] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)


def add_node(draft: Draft, formula: Formula, name: str, data: str, parent: str) -> None:
    """Add a node of a nonlinear constraint, from its three words in the file."""
    name = name.upper()
    number = 0.0
    if name in (CONSTANT, VARIABLE):
        number = to_number(data) if name == CONSTANT else draft.position(data)
    if not parent.removeprefix("-").isdecimal() or len(parent) > 18:
        raise FormatError(f"expected the number of a node's parent, found {quoted(parent)}")
    formula.add(int(parent), name, number)
    draft.count_entries(1)


def add_definition(draft: Draft, name: str, result: int, formula: Formula) -> None:
    """Add the row formula - result = 0."""
    row = draft.add_row(name)
    row.lower = row.upper = 0.0
    draft.add_term(row, -1.0, result)
    draft.set_formula(row, formula)


def add_general(draft: Draft, general: General) -> None:
    try:
        if general.kind in ("AND", "OR"):
            _add_logic(draft, general)
        else:
            add_definition(draft, general.name, general.result, _formula(general))
    except FormatError as error:
        raise FormatError(f"{error}, in {quoted(general.name)}", general.line) from None


def _add_logic(draft: Draft, general: General) -> None:
    """AND is r <= x for each x, and r >= sum(x) - (n - 1). OR is r >= x, and r <= sum(x)."""
    result = general.result
    operands = general.operands
    sign = 1 if general.kind == "AND" else -1
    if general.numbers:
        raise FormatError(f"{general.kind} takes only variables")
    for position in result, *operands:
        draft.columns[position].is_binary = True
    for position in operands:
        row = draft.add_row(general.name)
        row.upper = 0.0
        draft.add_term(row, sign, result)
        draft.add_term(row, -sign, position)
    row = draft.add_row(general.name)
    row.lower = 1.0 - len(operands) if general.kind == "AND" else 0.0
    draft.add_term(row, sign, result)
    for position in operands:
        draft.add_term(row, -sign, position)


def _formula(general: General) -> Formula:
    kind, operands, numbers = general.kind, general.operands, general.numbers
    formula = Formula(general.line)
    if kind in ("MAX", "MIN"):
        root = formula.add(-1, kind)
        for position in operands:
            formula.add(root, VARIABLE, position)
        # Gurobi's default is a constant that never counts.
        for number in numbers:
            if number != (-math.inf if kind == "MAX" else math.inf):
                formula.add(root, CONSTANT, number)
    elif kind == "NORM" and len(numbers) == 1:
        _add_norm(formula, numbers[0], operands)
    elif kind not in (*FUNCTIONS, "EXPA", "LOGA", "POW", "POLY", "PWL"):
        raise FormatError(f"the general constraint {quoted(kind)} is not supported")
    elif len(operands) == 1:
        _add_function(formula, kind, operands[0], numbers)
    else:
        raise FormatError(f"{kind} takes one variable")
    return formula


def _add_norm(formula: Formula, order: float, operands: Sequence[int]) -> None:
    if order not in (1, 2, math.inf):
        # The 0-norm counts the variables that are not zero, which rests on a tolerance.
        raise FormatError(f"the norm of order {order:g} is not supported")
    root = formula.add(-1, "SQRT") if order == 2 else -1
    total = formula.add(root, "MAX" if order == math.inf else "PLUS")
    for position in operands:
        formula.add(formula.add(total, "SQUARE" if order == 2 else "ABS"), VARIABLE, position)


def _add_function(formula: Formula, kind: str, x: int, numbers: Sequence[float]) -> None:
    add = formula.add
    pairs = list(zip(numbers[::2], numbers[1::2]))
    if kind in FUNCTIONS and not numbers:
        add(add(-1, kind), VARIABLE, x)
    elif kind in ("EXPA", "POW") and len(numbers) == 1:
        root = add(-1, "POW")
        leaves = [(VARIABLE, x), (CONSTANT, numbers[0])]
        for name, number in leaves if kind == "POW" else leaves[::-1]:
            add(root, name, number)
    elif kind == "LOGA" and len(numbers) == 1:
        root = add(-1, "DIVIDE")
        add(add(root, "LOG"), VARIABLE, x)
        add(add(root, "LOG"), CONSTANT, numbers[0])
    elif kind == "POLY" and pairs and len(numbers) % 2 == 0:
        root = add(-1, "PLUS")
        for exponent, coefficient in pairs:
            add(term := add(root, "MULTIPLY"), CONSTANT, coefficient)
            if exponent:
                add(power := add(term, "POW"), VARIABLE, x)
                add(power, CONSTANT, exponent)
    elif kind == "PWL" and len(pairs) > 1 and len(numbers) % 2 == 0:
        _add_pieces(formula, x, pairs)
    else:
        raise FormatError(f"{kind} cannot have {len(numbers)} numbers")


def _add_pieces(formula: Formula, x: int, points: Sequence[tuple[float, float]]) -> None:
    """The first piece, plus a hinge at each inner point. As in Gurobi, the outer pieces go on."""
    if any(right[0] <= left[0] for left, right in pairwise(points)):
        raise FormatError(
            "a PWL function with a jump, or with points out of order, is not supported"
        )
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)]
    add = formula.add
    add(root := add(-1, "PLUS"), CONSTANT, points[0][1])
    for k, ((corner, _), before, after) in enumerate(zip(points, [0.0, *slopes], slopes)):
        add(term := add(root, "MULTIPLY"), CONSTANT, after - before)
        if k:
            add(term := add(term, "MAX"), CONSTANT, 0.0)
        add(difference := add(term, "MINUS"), VARIABLE, x)
        add(difference, CONSTANT, corner)
