"""What a call leaves on the model so that it can be reported and undone."""

from __future__ import annotations

import uuid
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pyomo.core import Block
from pyomo.gdp import Disjunct

from ..modeling.scope import blocks_in, top_of

RECORD = "_bilinear_projection_record"
# The target, and each block that owns a tightened variable, lists the record too. So the declared
# bounds are known for as long as the variable exists, whatever else the user deletes.
LEDGER = "_bilinear_projection_ledger"


class BoundEdit(NamedTuple):
    variable: Any
    is_upper: bool
    # A number, an expression or None, exactly as it was declared.
    declared: Any
    written: float


@dataclass
class Record:
    """Lives on the added block, so that it follows the model into clones and pickles."""

    # Later calls on the same model have larger numbers.
    number: int
    variables: list[Any]
    options: dict[str, Any]
    edits: list[BoundEdit] = field(default_factory=list)
    report: Any = None
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    # Names of the Disjuncts that were active.
    disjuncts: list[str] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        """Pyomo cannot copy what is left of a component that the user deleted."""
        data = tuple(item for item in self.report._data if exists(item[0]))
        return vars(self) | {
            "variables": list(filter(exists, self.variables)),
            "edits": [edit for edit in self.edits if exists(edit.variable)],
            "report": replace(self.report, _data=data),
        }


class Call(NamedTuple):
    record: Record
    # None if the user deleted it.
    block: Any


def new_record(model: Any, options: dict[str, Any]) -> Record:
    top = top_of(model)
    number = 1 + max((call.record.number for call in calls_in(top)), default=0)
    return Record(number, [], options, disjuncts=active_disjuncts(top))


def record_of(block: Any) -> Record:
    return getattr(block, RECORD)


def own_block(model: Any) -> Any:
    """The block that a call on this very model added, or None."""
    blocks = model.component_objects(Block, descend_into=False)
    return next((b for b in blocks if hasattr(b, RECORD) and b.parent_block() is model), None)


def calls_in(top: Any) -> list[Call]:
    """All calls that have left something in the model, oldest first."""
    calls: dict[int, Call] = {}
    for block in blocks_in(top):
        for record in getattr(block, LEDGER, ()):
            calls.setdefault(id(record), Call(record, None))
        if hasattr(block, RECORD):
            calls[id(record_of(block))] = Call(record_of(block), block)
    return sorted(calls.values(), key=lambda call: call.record.number)


def exists(component: Any) -> bool:
    return component.parent_component() is not None


def active_disjuncts(top: Any) -> list[str]:
    found = top.component_objects(Disjunct, active=True, descend_into=(Block, Disjunct))
    return [disjunct.name for disjunct in found]
