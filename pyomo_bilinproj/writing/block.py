"""Write to the model: bounds go into the variables, and rows into one new block."""

from __future__ import annotations

from typing import Any

from pyomo.core import Block, ConstraintList, quicksum

from ..cuts.table import FAMILIES
from ..modeling.expressions import expressions_of
from ..modeling.model_copy import free_name
from ..modeling.reader import Reading
from ..modeling.scope import is_unconditional
from .record import CALL_LIST, RECORD, BoundEdit, Record, own_block
from .transaction import Transaction

_BLOCK_NAME = "bilinear_projection"
_LISTS = (*(family.constraint_list for family in FAMILIES if family.constraint_list), "bounds")


class NewBlock:
    """The block that a call adds to `model`, with a ConstraintList for each kind of row.

    It is filled apart from the model and attached last, so that a failure leaves no trace. It takes
    the name of an earlier call's block, if there is one. `path` is its name in the report.
    """

    def __init__(self, model: Any, record: Record) -> None:
        self.model = model
        self.record = record
        self.block = Block(concrete=True)
        setattr(self.block, RECORD, record)
        for name in _LISTS:
            self.block.add_component(name, ConstraintList())
        earlier = own_block(model)
        self._name = free_name(model, _BLOCK_NAME) if earlier is None else earlier.local_name
        self.path = self._name if model.parent_block() is None else f"{model.name}.{self._name}"

    def attach(self, changes: Transaction) -> None:
        """Add the block to the model, and list its record on each block that the call changed."""
        changes.attach(self.model, self._name, self.block)
        owners = [self.model, *(edit.variable.parent_block() for edit in self.record.edits)]
        for owner in {id(owner): owner for owner in owners}.values():
            changes.set_call_list(owner, [*getattr(owner, CALL_LIST, ()), self.record])


class Writer:
    """Turns bounds and rows on lifted columns into Pyomo bounds and constraints."""

    def __init__(self, target: NewBlock, reading: Reading, changes: Transaction) -> None:
        self._target, self._reading, self._changes = target, reading, changes
        self._expressions = expressions_of(reading.columns, reading.has_units)
        # What holds only inside a Disjunct must not go into a variable's bounds.
        self._is_global = is_unconditional(target.model)

    def bound(self, column: int, is_upper: bool, value: float) -> str | None:
        """Write a bound on a variable's column; return the name of its row, if it needed one.

        The bound is set in place, and recorded for undo, unless the target is not always in force
        or the variable's bounds are protected. In those cases it becomes a row.
        """
        variable = self._reading.columns[column].source
        if self._is_global and id(variable) not in self._reading.protected:
            declared = self._changes.set_bound(variable, is_upper, value)
            self._target.record.edits.append(BoundEdit(variable, is_upper, declared, value))
            return None
        sign = -1.0 if is_upper else 1.0
        return self.row("bounds", [(column, sign)], sign * value)

    def row(self, kind: str, terms: list[tuple[int, float]], side: float) -> str:
        """Add sum(coefficient * column) >= side to the list `kind`, and return the row's name.

        `terms` holds (column, coefficient) pairs. If the first coefficient is negative, the row is
        negated and written with `<=`, which is easier to read.
        """
        sign = 1.0 if terms[0][1] > 0 else -1.0
        body = quicksum(sign * coef * self._expressions[column] for column, coef in terms)
        rows = self._target.block.component(kind)
        rows.add(body >= side if sign > 0 else body <= 0.0 - side)
        return f"{self._target.path}.{kind}[{len(rows)}]"
