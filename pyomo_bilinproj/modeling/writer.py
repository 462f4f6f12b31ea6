"""Write to the model: bounds in place, rows in one block."""

from __future__ import annotations

from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, ConstraintList, quicksum

from .expressions import expressions_of, without_units
from .reader import Reading
from .scope import is_unconditional
from .undo import RECORD, BoundEdit, Record, Transaction

BLOCK_NAME = "bilinear_projection"
LISTS = ("projections", "envelope_cuts", "product_bounds", "rlt_cuts", "square_cuts", "bounds")


def add_block(model: Any, record: Record, changes: Transaction) -> Any:
    block = Block(concrete=True)
    setattr(block, RECORD, record)
    for name in LISTS:
        block.add_component(name, ConstraintList())
    changes.delete_retired()
    changes.attach(model, unique_component_name(model, BLOCK_NAME), block)
    return block


class Writer:
    def __init__(self, block: Any, reading: Reading, changes: Transaction) -> None:
        self._block, self._reading, self._changes = block, reading, changes
        self._expressions = expressions_of(reading.columns)
        # What holds only inside a Disjunct must not go into a variable's bounds.
        self._is_global = is_unconditional(block)

    def bound(self, column: int, is_upper: bool, value: float) -> str | None:
        """Returns the name of the row, if the bound had to be written as one."""
        kind, variable = self._reading.columns[column].kind, self._reading.columns[column].source
        if kind == "variable" and self._is_global and id(variable) not in self._reading.protected:
            declared = self._changes.set_bound(variable, is_upper, value)
            getattr(self._block, RECORD).edits.append(BoundEdit(variable, is_upper, declared, value))
            return None
        sign = -1.0 if is_upper else 1.0
        return self.row("bounds", [(column, sign)], sign * value)

    def row(self, kind: str, terms: list[tuple[int, float]], side: float) -> str:
        """Add sum(coefficient * column) >= side, turned so that it starts with a plus."""
        sign = 1.0 if terms[0][1] > 0 else -1.0
        body = quicksum(sign * coef * self._pure(column) for column, coef in terms)
        row = self._block.component(kind).add(body >= side if sign > 0 else body <= 0.0 - side)
        return str(row.name)

    def _pure(self, column: int) -> Any:
        expression = self._expressions[column]
        return without_units(expression) if self._reading.has_units else expression
