"""When two objective values meet, and when they contradict each other. All values are minimised."""

from __future__ import annotations

import math

# The gap of an objective near zero.
_ABSOLUTE_GAP = 1e-6
# Feasibility tolerances explain a difference up to this share of max(1, |value|).
DISAGREEMENT = 1e-4
# Any better point counts as this share of the gap, since more tend to follow.
_LEAST_WORTH_OF_A_POINT = 0.03
# The first point says little of what more time would bring, so it counts as only this share.
_FIRST_POINT = 0.1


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


def is_progress(value: float, before: float, share: float = DISAGREEMENT) -> bool:
    """Whether `value` is better than `before` by more than this share of its size."""
    return value < before - share * abs(value) - 1e-9


def share_closed(
    bound: float, old: float, new: float, old_own: float = -math.inf, new_own: float = -math.inf
) -> float:
    """The share of the gap that one step closed, for the scheduler.

    The step began at the dual bound `bound`, and took the incumbent's value from `old` to `new` and
    its worker's own bound from `old_own` to `new_own`. The first bound counts as 1, and without a
    point no other rise of a bound counts. Where the gap is larger than the incumbent's value, a
    better point is measured against that value. The rise of a bound that trails the best one counts
    the less, the further it trails.
    """
    primal = 0.0
    if is_progress(new, old):
        scale = min(old - min(bound, new), max(abs(old), abs(new)))
        primal = (
            max((old - new) / scale, _LEAST_WORTH_OF_A_POINT) if old < math.inf else _FIRST_POINT
        )
    start = bound if old_own == -math.inf else old_own
    if not start < min(new_own, old):
        return primal
    if start == -math.inf or new_own == math.inf:
        return 1.0
    if old == math.inf:
        return primal
    lead = min(max(old - bound, 0.0) / (old - start), 1.0)
    return primal + lead * min((new_own - start) / (old - start), 1.0)
