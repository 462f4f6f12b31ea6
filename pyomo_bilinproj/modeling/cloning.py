"""Clone a model in time that is linear in its size, and give up at a deadline."""

from __future__ import annotations

import gc
from types import FrameType, FunctionType, ModuleType
from typing import Any

from pyomo.common.autoslots import AutoSlots, fast_deepcopy
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import ExpressionBase

from ..runtime.deadline import Deadline
from .walker import OutOfTime

# A deep copy does not look into these.
_SHARED = type, ModuleType, FunctionType, FrameType
_STEPS_BETWEEN_CLOCK_READINGS = 256


def clone(model: Any, deadline: Deadline | None = None) -> tuple[Any, dict[Any, Any]]:
    """The clone, and the copy of each object by the id of its original. Raises OutOfTime.

    Pyomo's clone recurses into expressions. When Python's stack is full it tries each level again,
    which takes exponential time. So every node gets an empty twin first, at which the recursion
    stops, and the twins are filled in afterwards.
    """
    twins = _Twins(deadline or Deadline())
    with PauseGC():
        nodes = _expression_nodes(model, twins)
        twins.update((id(node), object.__new__(type(node))) for node in nodes)
        copy = model.clone(twins)
        # The ids in `twins` are unique only while their objects live.
        states = []
        for node in nodes:
            twins.step()
            states.append(state := node.__getstate__())
            twins[id(node)].__setstate__([fast_deepcopy(field, twins) for field in state])
    return copy, dict(twins)


class _Twins(dict[Any, Any]):
    """The memo of a deep copy, which is the only place from which Pyomo's can be stopped.

    Pyomo enters each component by `setdefault`. It asks for the length before it fills one in, and
    again before it retries after an exception, so that ours gets through.
    """

    def __init__(self, deadline: Deadline) -> None:
        self._deadline = deadline
        self._steps = 0

    def step(self) -> None:
        if not self._steps % _STEPS_BETWEEN_CLOCK_READINGS and self._deadline.passed:
            raise OutOfTime
        self._steps += 1

    def setdefault(self, key: Any, default: Any = None) -> Any:
        self.step()
        return super().setdefault(key, default)

    def __len__(self) -> int:
        self.step()
        return super().__len__()


def _expression_nodes(model: Any, twins: _Twins) -> list[Any]:
    """All that the model refers to, also by a rule, a bound or an attribute of the user's."""
    nodes = []
    seen = {id(model)}
    stack = [model]
    while stack:
        twins.step()
        for part in filter(gc.is_tracked, gc.get_referents(stack.pop())):
            kind = type(part)
            if id(part) in seen or issubclass(kind, _SHARED):
                continue
            seen.add(id(part))
            stack.append(part)
            if issubclass(kind, ExpressionBase) and _is_copied_by_its_state(kind):
                nodes.append(part)
    return nodes


def _is_copied_by_its_state(kind: Any) -> bool:
    return kind.__deepcopy__ is AutoSlots.Mixin.__deepcopy__
