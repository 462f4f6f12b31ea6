"""The record of a call, kept on its block, and changes to a model that can be rolled back."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from pyomo.core import Block, Reals
from pyomo.gdp import Disjunct

from .scope import top_of

logger = logging.getLogger(__name__)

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
        data = tuple(item for item in self.report._data if _exists(item[0]))
        return vars(self) | {
            "variables": list(filter(_exists, self.variables)),
            "edits": [edit for edit in self.edits if _exists(edit.variable)],
            "report": replace(self.report, _data=data),
        }


def new_record(model: Any, options: dict[str, Any]) -> Record:
    top = top_of(model)
    number = 1 + max((record_of(block).number for block in added_blocks(top)), default=0)
    return Record(number, [], options, disjuncts=_active_disjuncts(top))


class Transaction:
    def __init__(self) -> None:
        self._inverses: list[Callable[[], None]] = []
        self._retired: list[Any] = []

    def set_bound(self, variable: Any, is_upper: bool, bound: Any) -> Any:
        """Returns the bound that was there."""
        setter, old = (
            variable.setub if is_upper else variable.setlb,
            declared_bound(variable, is_upper),
        )
        self._inverses.append(partial(setter, old))
        setter(bound)
        return old

    def attach(self, model: Any, name: str, block: Any) -> None:
        self._inverses.append(lambda: block.parent_block() and model.del_component(block))
        model.add_component(name, block)

    def undo(self, block: Any) -> None:
        """Take back a call. A bound that is no longer the one we wrote is the user's, and stays."""
        _warn_if_reformulated(block)
        for variable, is_upper, declared, written in record_of(block).edits:
            present = declared_bound(variable, is_upper) if _exists(variable) else None
            if present.__class__ is float and present == written:
                self.set_bound(variable, is_upper, declared)
        # Deleted only on success: adding it back would change the order of components.
        self._retired.append(block)
        for component in block.component_objects(active=True, descend_into=False):
            for row in component.values():
                if getattr(row, "active", False) and hasattr(row, "deactivate"):
                    self._inverses.append(row.activate)
                    row.deactivate()

    def delete_retired(self) -> None:
        while self._retired:
            block = self._retired.pop()
            parent = block.parent_block()
            self._inverses.append(partial(_put_back, parent, block.local_name, block))
            parent.del_component(block)

    def roll_back(self) -> None:
        self._retired.clear()
        while self._inverses:
            self._inverses.pop()()


@contextmanager
def transaction() -> Iterator[Transaction]:
    """After any exception, Ctrl-C included, the model is as it was."""
    changes = Transaction()
    try:
        yield changes
        changes.delete_retired()
    except BaseException:
        changes.roll_back()
        raise


def declared_bound(variable: Any, is_upper: bool) -> Any:
    """The variable's own bound. Pyomo shows it only merged with its domain's."""
    domain = variable.domain
    if domain is Reals:
        return variable.upper if is_upper else variable.lower
    try:
        variable.domain = Reals
        return variable.upper if is_upper else variable.lower
    finally:
        variable.domain = domain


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


def undo_earlier_calls(model: Any, uses_data: bool, changes: Transaction) -> None:
    """Undo the calls within the model, and those elsewhere whose bounds it must not build on."""
    blocks = added_blocks(model)
    for block in added_blocks(top_of(model)) if model.parent_block() is not None else []:
        report = record_of(block).report
        if report.stale or (report._data and not uses_data):
            blocks.append(block)
    undo_calls(model, blocks, changes)


def inherited_data(model: Any, record: Record) -> list[tuple[Any, Any]]:
    """The data behind the bounds that calls on other blocks gave to the record's variables."""
    used = set(map(id, record.variables))
    others = [record_of(block) for block in added_blocks(top_of(model))]
    sources = [other for other in others if any(id(e.variable) in used for e in other.edits)]
    return [item for other in sources for item in other.report._data]


def undo_calls(model: Any, blocks: list[Any], changes: Transaction) -> None:
    """Undo these calls, and every later one that built on a bound or a row of theirs."""
    chosen = []
    tightened: set[int] = set()
    for block in added_blocks(top_of(model)) if blocks else []:
        record = record_of(block)
        if any(block is b for b in blocks) or not tightened.isdisjoint(map(id, record.variables)):
            chosen.append(block)
            tightened.update(id(edit.variable) for edit in record.edits)
    for block in reversed(chosen):
        changes.undo(block)


def _exists(component: Any) -> bool:
    return component.parent_component() is not None


def _active_disjuncts(top: Any) -> list[str]:
    found = top.component_objects(Disjunct, active=True, descend_into=(Block, Disjunct))
    return [disjunct.name for disjunct in found]


def _warn_if_reformulated(block: Any) -> None:
    before = record_of(block).disjuncts
    if before and not set(before) <= set(_active_disjuncts(top_of(block))):
        logger.warning(
            "Disjunctions were reformulated after core.bilinear_projection. What they took from "
            "its bounds and rows, such as big-M values, stays when it is undone; "
            "if data changes, reformulate first."
        )


def _put_back(parent: Any, name: str, block: Any) -> None:
    if block.parent_block() is None:
        parent.add_component(name, block)
