"""What a call leaves on the model, so that it can be reported and undone."""

from __future__ import annotations

import uuid
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pyomo.core import Block
from pyomo.gdp import Disjunct

from ..modeling.scope import blocks_in, top_of

RECORD = "_bilinear_projection_record"
# The target, and each block that owns a tightened variable, also lists the record under this
# attribute. The declared bounds are thus known for as long as the variable exists, whatever else
# the user deletes.
CALL_LIST = "_bilinear_projection_ledger"


class BoundEdit(NamedTuple):
    """One bound that a call overwrote, with what is needed to restore it."""

    variable: Any
    is_upper: bool
    # A number, an expression or None, exactly as it was declared.
    declared: Any
    written: float


@dataclass
class Record:
    """What one call of the transformation read and changed, with its options and its report.

    The record is stored on the added block, so it follows the model into clones and pickles.
    """

    # Later calls on the same model have larger numbers.
    number: int
    variables: list[Any]
    options: dict[str, Any]
    edits: list[BoundEdit] = field(default_factory=list)
    report: Any = None
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    # The names of the Disjuncts that were active at the time of the call.
    disjuncts: list[str] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the components that the user has deleted, which Pyomo cannot copy."""
        data = tuple(item for item in self.report._data if exists(item[0]))
        return vars(self) | {
            "variables": list(filter(exists, self.variables)),
            "edits": [edit for edit in self.edits if exists(edit.variable)],
            "report": replace(self.report, _data=data),
        }


class Call(NamedTuple):
    """An earlier call of the transformation: its record and the block that it added."""

    record: Record
    # The block is None if the user has deleted it.
    block: Any


def new_record(model: Any, options: dict[str, Any]) -> Record:
    """Start the record of a call, numbered after all earlier calls in the whole model."""
    top = top_of(model)
    number = 1 + max((call.record.number for call in calls_in(top)), default=0)
    return Record(number, [], options, disjuncts=active_disjuncts(top))


def record_of(block: Any) -> Record:
    return getattr(block, RECORD)


def own_block(model: Any) -> Any:
    """Return the block that a call with `model` itself as its target added, or None."""
    blocks = model.component_objects(Block, descend_into=False)
    return next((b for b in blocks if hasattr(b, RECORD) and b.parent_block() is model), None)


def calls_in(top: Any) -> list[Call]:
    """List the calls that have left a record in `top` or below it, oldest first."""
    calls: dict[int, Call] = {}
    for block in blocks_in(top):
        for record in getattr(block, CALL_LIST, ()):
            calls.setdefault(id(record), Call(record, None))
        if hasattr(block, RECORD):
            calls[id(record_of(block))] = Call(record_of(block), block)
    return sorted(calls.values(), key=lambda call: call.record.number)


def exists(component: Any) -> bool:
    """Return whether a member of a component is still part of it, and was not deleted."""
    return component.parent_component() is not None


def active_disjuncts(top: Any) -> list[str]:
    found = top.component_objects(Disjunct, active=True, descend_into=(Block, Disjunct))
    return [disjunct.name for disjunct in found]
