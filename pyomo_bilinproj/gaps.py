"""When two objective values meet, and when they contradict each other. All values are minimised."""

from __future__ import annotations

import math

# The gap of an objective near zero.
_ABSOLUTE_GAP = 1e-6
# Feasibility tolerances explain a difference up to this share of max(1, |value|).
DISAGREEMENT = 1e-4


def absolute_gap(value: float, rel_gap: float) -> float:
    """The distance below `value` at which a dual bound proves it optimal."""
    return max(rel_gap * abs(value), _ABSOLUTE_GAP)


def target_bound(value: float | None, rel_gap: float, abs_gap: float = 0.0) -> float:
    """The least dual bound that proves `value` optimal; infinite if there is no such value."""
    if value is None or math.isinf(value):
        return math.inf
    return value - max(absolute_gap(value, rel_gap), abs_gap)


def is_clearly_less(value: float, other: float) -> bool:
    """Whether `value` lies below `other` by more than feasibility tolerances explain."""
    return value + DISAGREEMENT * max(1.0, abs(value)) < other
