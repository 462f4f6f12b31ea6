"""What a call leaves on the model so that it can be reported and undone."""

from __future__ import annotations

import uuid
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pyomo.core import Block
from pyomo.gdp import Disjunct

from ..modeling.scope import top_of

RECORD = "_bilinear_projection_record"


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


def new_record(model: Any, options: dict[str, Any]) -> Record:
    top = top_of(model)
    number = 1 + max((record_of(block).number for block in added_blocks(top)), default=0)
    return Record(number, [], options, disjuncts=active_disjuncts(top))


def record_of(block: Any) -> Record:
    return getattr(block, RECORD)


def own_block(model: Any) -> Any:
    """The block that a call on this very model added, or None."""
    blocks = model.component_objects(Block, descend_into=False)
    return next((b for b in blocks if hasattr(b, RECORD) and b.parent_block() is model), None)


def added_blocks(model: Any) -> list[Any]:
    """The blocks of all calls on the model or any part of it, oldest first."""
    blocks = model.component_data_objects(Block, descend_into=(Block, Disjunct))
    return sorted((b for b in blocks if hasattr(b, RECORD)), key=lambda b: record_of(b).number)


def exists(component: Any) -> bool:
    return component.parent_component() is not None


def active_disjuncts(top: Any) -> list[str]:
    found = top.component_objects(Disjunct, active=True, descend_into=(Block, Disjunct))
    return [disjunct.name for disjunct in found]
