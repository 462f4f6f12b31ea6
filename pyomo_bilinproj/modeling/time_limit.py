"""Give up work on Pyomo components at a deadline."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TypeVar

from ..runtime.deadline import Deadline
from .walker import OutOfTime

Item = TypeVar("Item")


def in_time(items: Iterable[Item], deadline: Deadline) -> Iterator[Item]:
    """Yield the items, or raise OutOfTime before the first one that is past the deadline."""
    for item in items:
        if deadline.passed:
            raise OutOfTime
        yield item
