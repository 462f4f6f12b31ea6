"""Changes to a model that can be rolled back."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pyomo.core import Reals

from .record import CALL_LIST


class Transaction:
    """Makes changes to a model, and keeps the inverse of each so that all can be rolled back.

    The inverse is stored before the change is made, so an interrupt between the two does no harm.
    """

    def __init__(self) -> None:
        self._inverses: list[Callable[[], None]] = []
        self._retired: list[Any] = []

    def set_bound(self, variable: Any, is_upper: bool, bound: Any) -> Any:
        """Set one bound of a variable, and return the declared bound that it replaces."""
        setter = variable.setub if is_upper else variable.setlb
        old = declared_bound(variable, is_upper)
        self._inverses.append(partial(setter, old))
        setter(bound)
        return old

    def set_value(self, variable: Any, value: float) -> None:
        self._inverses.append(partial(variable.set_value, variable.value, skip_validation=True))
        variable.set_value(value, skip_validation=True)

    def attach(self, model: Any, name: str, block: Any) -> None:
        """Add `block` to `model` under `name`."""
        self._inverses.append(lambda: block.parent_block() and model.del_component(block))
        model.add_component(name, block)

    def set_call_list(self, block: Any, records: list[Any]) -> None:
        """Replace the list of call records that `block` keeps."""
        self._inverses.append(partial(_set_call_list, block, getattr(block, CALL_LIST, [])))
        _set_call_list(block, records)

    def retire(self, block: Any) -> None:
        """Deactivate a block's rows now, and delete the block when the transaction succeeds.

        Deleting it at once would make a rollback change the order of the model's components.
        """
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
        """Undo all changes, from the newest to the oldest."""
        self._retired.clear()
        while self._inverses:
            self._inverses.pop()()


@contextmanager
def transaction() -> Iterator[Transaction]:
    """Yield a Transaction that is rolled back after any exception, Ctrl-C included."""
    changes = Transaction()
    try:
        yield changes
        changes.delete_retired()
    except BaseException:
        changes.roll_back()
        raise


def declared_bound(variable: Any, is_upper: bool) -> Any:
    """Return the variable's own bound as declared: a number, an expression or None.

    Pyomo shows a bound only merged with that of the domain, so the domain is briefly set to Reals.
    """
    domain = variable.domain
    if domain is Reals:
        return variable.upper if is_upper else variable.lower
    try:
        variable.domain = Reals
        return variable.upper if is_upper else variable.lower
    finally:
        variable.domain = domain


def _set_call_list(block: Any, records: list[Any]) -> None:
    if records:
        setattr(block, CALL_LIST, records)
    elif hasattr(block, CALL_LIST):
        delattr(block, CALL_LIST)


def _put_back(parent: Any, name: str, block: Any) -> None:
    if block.parent_block() is None:
        parent.add_component(name, block)
