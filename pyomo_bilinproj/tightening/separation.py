"""The cutting-plane loop: cut off the LP optimum for as long as that improves the dual bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..cuts.family import Family
from ..cuts.table import FAMILIES, Cuts
from .relaxation import Relaxation

# The loop ends after `_STALLS` passes in a row with little gain: under the share `_LEAST_GAIN` of
# the total gain so far, or of the bound's size if that is less.
_STALLS, _LEAST_GAIN = 2, 0.01
# A series towards a target goes on while each of its last few passes closes this share of the gap
# on average. Without a target, the gap is taken to be the given share of the bound.
_WINDOW, _LEAST_SHARE_CLOSED, _GAP_WITHOUT_A_TARGET = 5, 0.015, 0.05
_OLDEST_CUT_IN_A_SERIES = 4
_PLATEAU_PASSES, _LEAST_VIOLATION_LEFT = 15, 0.01


def separate(relaxation: Relaxation, families: Sequence[Family], passes: int) -> bool:
    """Add violated cuts from the `families` and solve the LP again, up to `passes` times.

    The loop ends early if no cut is violated, the bound stalls, or the budget is spent. Returns
    False only if the passes ran out before any of that happened.
    """
    first, stalls = relaxation.value, 0
    for done in range(passes):
        point, budget, before = relaxation.point, relaxation.budget, relaxation.value
        # A sweep's polygons are wasted without cuts, so two passes may exceed the budget.
        if point is None or budget.out_of_time or (done >= 2 and budget.spent):
            return True
        cuts = violated_cuts(relaxation, families)
        if not len(cuts):
            return True
        relaxation.add(cuts)
        relaxation.solve()
        gain, total = relaxation.value - before, relaxation.value - first
        stalls = (
            0
            if gain > _LEAST_GAIN * min(total, abs(before)) + 1e-7 * abs(before) + 1e-9
            else stalls + 1
        )
        if stalls >= (1 if relaxation.budget.spent else _STALLS):
            return True
    return False


def separate_towards(relaxation: Relaxation, families: Sequence[Family], target: float) -> None:
    """Separate for as long as a few passes close a good share of the gap to the LP value `target`.

    Semidefinite cuts converge slowly but steadily, and branching would only delay them. Each pass
    is paid for by its progress, so the budget of ticks does not end the loop.
    """
    values, budget = [relaxation.value], relaxation.budget
    while relaxation.point is not None and values[-1] < target and budget.iterations_left > 0:
        if budget.out_of_time or not _one_pass(relaxation, families):
            return
        values.append(relaxation.value)
        earlier = values[max(len(values) - 1 - _WINDOW, 0)]
        gap = min(
            target - earlier,
            _GAP_WITHOUT_A_TARGET * abs(earlier) if math.isinf(target) else math.inf,
        )
        share = _LEAST_SHARE_CLOSED * min(len(values) - 1, _WINDOW)
        if len(values) > 2 and not values[-1] - earlier > share * gap + 1e-9:
            return


def separate_until(
    relaxation: Relaxation, families: Sequence[Family], passes: int, is_done: Callable[[], bool]
) -> None:
    """Separate up to `passes` times, whether or not the bound moves, until `is_done` says so."""
    for _ in range(passes):
        if relaxation.point is None or is_done() or relaxation.budget.out_of_time:
            return
        if not _one_pass(relaxation, families):
            return


def _one_pass(relaxation: Relaxation, families: Sequence[Family]) -> bool:
    """One pass of a long series, in which idle cuts make room. Returns whether it found a cut."""
    cuts = violated_cuts(relaxation, families)
    if len(cuts):
        relaxation.drop_idle_cuts(_OLDEST_CUT_IN_A_SERIES)
        relaxation.add(cuts)
        relaxation.solve()
    return len(cuts) > 0


def separate_through_plateau(relaxation: Relaxation, families: Sequence[Family]) -> bool:
    """Keep separating although the bound is flat, and return whether it finally moved.

    If the LP has many optima, as in power flow, the bound rises only once the last of them is cut
    off. Until then, progress is measured by the total violation of the cuts. The loop gives up when
    that has fallen to a small share of its first value.
    """
    flat, first = relaxation.value, None
    for _ in range(_PLATEAU_PASSES):
        if relaxation.point is None or relaxation.budget.spent:
            return False
        cuts = violated_cuts(relaxation, families)
        rows = cuts.rows
        excess = ((rows.lower - rows.activity(relaxation.point)) / rows.largest(rows.size)).sum()
        first = first or excess
        if not excess > _LEAST_VIOLATION_LEFT * first:
            return False
        relaxation.add(cuts)
        relaxation.solve()
        if relaxation.value > flat + 1e-4 * abs(flat) + 1e-6:
            return True
    return False


def violated_cuts(relaxation: Relaxation, families: Sequence[Family]) -> Cuts:
    """Return the cuts of all `families` that the LP optimum violates by more than noise."""
    optimum = relaxation.optimum
    cuts = Cuts.stack([Cuts.of(type(family), family.separate(optimum)) for family in families])
    rows, point = cuts.rows, optimum.point
    size = rows.total(np.abs(rows.value * point[rows.column])) + np.abs(rows.lower)
    least = np.array([family.least_violation for family in FAMILIES])[cuts.family]
    return cuts.take(np.flatnonzero(rows.lower - rows.activity(point) > least * size + 1e-9))
