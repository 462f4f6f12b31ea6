"""The cutting-plane loop: cut off the LP optimum for as long as that improves the dual bound."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cuts.family import Family
from ..cuts.table import Cuts
from .relaxation import Relaxation

# The loop ends after `_STALLS` passes in a row with little gain: under the share `_LEAST_GAIN` of
# the total gain so far, or of the bound's size if that is less.
_STALLS, _LEAST_GAIN = 2, 0.01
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
    return cuts.take(np.flatnonzero(rows.lower - rows.activity(point) > 1e-6 * size + 1e-9))
