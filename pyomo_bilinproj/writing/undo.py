"""Undo earlier calls of the transformation, and the later calls that built on them."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

from ..modeling.scope import blocks_in, is_unconditional, top_of
from .record import CALL_LIST, Call, Record, active_disjuncts, calls_in, exists
from .transaction import Transaction, declared_bound

logger = logging.getLogger(__name__)


def undo_earlier_calls(model: Any, uses_data: bool, changes: Transaction) -> None:
    """Undo the calls on which a new call on `model` must not build.

    These are all calls on `model` or on a block inside it. A call elsewhere is undone too if its
    added block was deleted, if it changed bounds and its target is no longer in force, or if its
    data has changed. If `uses_data` is false, the new result must hold for any data, so every call
    that used mutable Params or fixed variables is undone as well.
    """
    within = set(map(id, blocks_in(model)))

    def must_go(call: Call) -> bool:
        if call.block is None or id(call.block) in within:
            return True
        record = call.record
        is_switched_off = record.edits and not is_unconditional(call.block.parent_block())
        return bool(
            is_switched_off or record.report.stale or (record.report._data and not uses_data)
        )

    undo_calls(model, must_go, changes)


def inherited_data(model: Any, record: Record) -> list[tuple[Any, Any]]:
    """List the data on which other calls' bounds for the record's variables depend.

    Each item is a mutable Param or a fixed variable, with the value that was used. The new result
    builds on those bounds, so it goes stale when that data changes.
    """
    used = set(map(id, record.variables))
    others = [call.record for call in calls_in(top_of(model))]
    sources = [other for other in others if any(id(e.variable) in used for e in other.edits)]
    return [item for other in sources for item in other.report._data]


def undo_calls(model: Any, is_chosen: Callable[[Call], bool], changes: Transaction) -> None:
    """Undo the calls for which `is_chosen` is true, and the later calls that built on them.

    A call builds on another if it read a variable whose bound the other tightened. Calls are undone
    from the newest to the oldest, through the transaction `changes`.
    """
    top = top_of(model)
    chosen = []
    tightened: set[int] = set()
    for call in calls_in(top):
        if is_chosen(call) or not tightened.isdisjoint(map(id, call.record.variables)):
            chosen.append(call)
            tightened.update(id(edit.variable) for edit in call.record.edits)
    for call in reversed(chosen):
        _undo(call, top, changes)
    undone = {id(call.record) for call in chosen}
    for block in blocks_in(top) if chosen else ():
        if hasattr(block, CALL_LIST):
            changes.set_call_list(
                block, [r for r in getattr(block, CALL_LIST) if id(r) not in undone]
            )


def _undo(call: Call, top: Any, changes: Transaction) -> None:
    """Restore one call's bounds and retire its block. Bounds that the user has changed stay."""
    _warn_if_reformulated(call.record, top)
    for variable, is_upper, declared, written in call.record.edits:
        present = declared_bound(variable, is_upper) if exists(variable) else None
        if present.__class__ is float and present == written:
            changes.set_bound(variable, is_upper, declared)
    if call.block is not None:
        changes.retire(call.block)


def _warn_if_reformulated(record: Record, top: Any) -> None:
    before = record.disjuncts
    if before and not set(before) <= set(active_disjuncts(top)):
        logger.warning(
            "Disjunctions were reformulated after core.bilinear_projection. What they took from "
            "its bounds and rows, such as big-M values, stays when it is undone; "
            "if data changes, reformulate first."
        )
