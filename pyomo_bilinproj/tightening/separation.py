"""The cutting-plane loop: cut off the LP optimum for as long as that improves the dual bound."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count, islice

import numpy as np

from ..cuts.family import Family
from ..cuts.table import FAMILIES, Cuts
from ..numerics import Floats, sum_by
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
    first = before = relaxation.value
    stalls = 0
    budget = relaxation.budget
    for done in islice(_passes(relaxation, families), passes):
        gain, total = relaxation.value - before, relaxation.value - first
        has_gained = gain > _LEAST_GAIN * min(total, abs(before)) + 1e-7 * abs(before) + 1e-9
        stalls = 0 if has_gained else stalls + 1
        before = relaxation.value
        if stalls >= (1 if budget.spent else _STALLS):
            return True
        # A sweep's polygons are wasted without cuts, so two passes may exceed the budget.
        if done == passes or (done >= 2 and budget.spent):
            return done < passes
    return True


def separate_towards(relaxation: Relaxation, families: Sequence[Family], target: float) -> None:
    """Separate for as long as a few passes close a good share of the gap to the LP value `target`.

    Semidefinite cuts converge slowly but steadily, and branching would only delay them. Each pass
    is paid for by its progress, so the budget of ticks does not end the loop.
    """
    values = [relaxation.value]

    def is_done() -> bool:
        done = len(values) - 1
        value = relaxation.value
        values.append(value)
        earlier = values[max(done + 1 - _WINDOW, 1)]
        gap = target - earlier if target < math.inf else _GAP_WITHOUT_A_TARGET * abs(earlier)
        is_slow = not value - earlier > _LEAST_SHARE_CLOSED * min(done, _WINDOW) * gap + 1e-9
        return value >= target or relaxation.budget.iterations_left <= 0 or (done > 1 and is_slow)

    separate_until(relaxation, families, None, is_done)


def separate_until(
    relaxation: Relaxation,
    families: Sequence[Family],
    passes: int | None,
    is_done: Callable[[], bool],
) -> None:
    """Separate up to `passes` times, whether or not the bound moves, until `is_done` says so."""
    if not is_done():
        any(is_done() for _ in islice(_passes(relaxation, families, is_series=True), passes))


def separate_through_plateau(relaxation: Relaxation, families: Sequence[Family]) -> bool:
    """Keep separating although the bound is flat, and return whether it finally moved.

    If the LP has many optima, as in power flow, the bound rises only once the last of them is cut
    off. Until then, progress is measured by the total violation of the cuts. The loop gives up when
    that has fallen to a small share of its first value.
    """
    flat = relaxation.value
    passes = _passes(relaxation, families, least_violation=_LEAST_VIOLATION_LEFT)
    for _ in islice(passes, 0 if relaxation.budget.spent else _PLATEAU_PASSES):
        if (
            has_moved := relaxation.value > flat + 1e-4 * abs(flat) + 1e-6
        ) or relaxation.budget.spent:
            return has_moved
    return False


def _passes(
    relaxation: Relaxation,
    families: Sequence[Family],
    is_series: bool = False,
    least_violation: float = 0.0,
) -> Iterator[int]:
    """The loop itself: add the violated cuts, solve, and yield the number of passes so far.

    In a long series, idle cuts make room. The loop ends without time or an optimum, or when the
    cuts' violation has fallen to the given share of the first pass's. For the statistics, the gain
    of a pass is shared among its cuts by their multipliers times their violations.
    """
    work = relaxation.budget.work
    first = 0.0
    for done in count(1):
        if relaxation.point is None or relaxation.budget.out_of_time:
            return
        cuts, violation = _violated_cuts(relaxation, families)
        total = float((violation / cuts.rows.largest(cuts.rows.size)).sum())
        if not len(cuts) or total <= least_violation * (first := first or total):
            return
        before = relaxation.value
        if is_series:
            relaxation.drop_idle_cuts(_OLDEST_CUT_IN_A_SERIES)
        start = len(relaxation.program.rows)
        relaxation.add(cuts)
        relaxation.solve()
        used, y = relaxation.multipliers
        new = used[used >= start] - start
        shares = sum_by(cuts.family[new], y[used >= start] * violation[new], len(FAMILIES))
        gains = (relaxation.value - before) * shares / (shares.sum() or 1.0)
        for k, found in zip(*np.unique(cuts.family, return_counts=True)):
            work.count(("cuts", FAMILIES[k].name), 0, 0.0, found, gains[k])
        yield done


def _violated_cuts(relaxation: Relaxation, families: Sequence[Family]) -> tuple[Cuts, Floats]:
    """The cuts of all `families` that the optimum violates by more than noise, and by how much."""
    optimum = relaxation.optimum
    parts = []
    for family in (f for f in families if type(f).separate is not Family.separate):
        started = time.perf_counter()
        parts.append(Cuts.of(type(family), family.separate(optimum)))
        relaxation.budget.work.count(("cuts", family.name), 1, time.perf_counter() - started, 0, 0)
    cuts = Cuts.stack(parts)
    point = optimum.point
    violation = cuts.rows.excess(point)
    size = cuts.rows.term_sizes(point) + np.abs(cuts.rows.lower)
    least = np.array([family.least_violation for family in FAMILIES])[cuts.family]
    kept = np.flatnonzero(violation > least * size + 1e-9)
    return cuts.take(kept), violation[kept]
