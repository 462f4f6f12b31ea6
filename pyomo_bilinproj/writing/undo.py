"""Take back earlier calls, and those that built on them."""

from __future__ import annotations

import logging
from typing import Any

from ..modeling.scope import top_of
from .record import Record, active_disjuncts, added_blocks, exists, record_of
from .transaction import Transaction, declared_bound

logger = logging.getLogger(__name__)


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
        _undo(block, changes)


def _undo(block: Any, changes: Transaction) -> None:
    """A bound that is no longer the one we wrote is the user's, and stays."""
    _warn_if_reformulated(block)
    for variable, is_upper, declared, written in record_of(block).edits:
        present = declared_bound(variable, is_upper) if exists(variable) else None
        if present.__class__ is float and present == written:
            changes.set_bound(variable, is_upper, declared)
    changes.retire(block)


def _warn_if_reformulated(block: Any) -> None:
    before = record_of(block).disjuncts
    if before and not set(before) <= set(active_disjuncts(top_of(block))):
        logger.warning(
            "Disjunctions were reformulated after core.bilinear_projection. What they took from "
            "its bounds and rows, such as big-M values, stays when it is undone; "
            "if data changes, reformulate first."
        )
