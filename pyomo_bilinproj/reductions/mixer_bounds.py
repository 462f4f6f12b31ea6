"""Bound the qualities of mixers by their levels, which `lifted/levels.py` proves."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..lifted.intervals import Box, propagate
from ..lifted.levels import Levels, find_levels
from ..lifted.mixers import Mixer
from ..lifted.problem import Problem
from ..runtime.deadline import Deadline
from .reduction import LiftedReduction

# Bounds on qualities bound loads, from which further levels follow. This is tried so often.
_MOST_ROUNDS = 5
# A level becomes a bound if it takes this share off the quality's range.
_LEAST_GAIN = 0.01
# Where factors have no finite range, the solver keeps the new bounds only if they give one to this
# share of them. Otherwise the relaxation hardly gains, while penalty SLP, on which such a model
# relies for its points, converges far more slowly if the qualities of empty mixers are bounded.
_LEAST_SHARE_BOUNDED = 0.1


def mixer_bounds(
    problem: Problem, deadline: Deadline, keeps_every_point: bool
) -> LiftedReduction | None:
    """The problem with these bounds, or None if there are none.

    A mixer that is never empty and is in no circulation has its level as a bound at every point.
    Otherwise a quality beyond its level can be moved to it if nothing else depends on that quality.
    That keeps an optimum, and so is done only without `keeps_every_point`.
    """
    given = problem
    box = Box(problem.lower, problem.upper)
    factors = np.unique(problem.products.factors)
    unbounded = []
    for _ in range(_MOST_ROUNDS if len(problem.products) else 0):
        propagate(problem, box, deadline)
        unbounded.append(np.isinf(box.upper - box.lower)[factors].sum())
        if deadline.passed or (levels := find_levels(problem, box)) is None:
            break
        qualities = np.array([mixer.quality for mixer in levels.mixers])
        holds = np.array([m.is_never_empty for m in levels.mixers]) & (levels.circulation < 0)
        if not keeps_every_point:
            holds |= _Moves(problem, levels).are_harmless()
        holds &= Box(*levels.ends).shrinkage(Box(*box.at(qualities))) > _LEAST_GAIN
        if not holds.any():
            break
        declared = Box(problem.lower, problem.upper)
        for bounds in declared, box:
            bounds.intersect(qualities[holds], *levels.ends[:, holds])
        problem = replace(problem, lower=declared.lower, upper=declared.upper)
    if problem is given:
        return None
    is_of_use = unbounded[-1] <= (1 - _LEAST_SHARE_BOUNDED) * unbounded[0]
    return LiftedReduction.of_rows(problem) if is_of_use or keeps_every_point else None


class _Moves:
    """Decides which qualities can be moved to their levels without harm to any row."""

    def __init__(self, problem: Problem, levels: Levels) -> None:
        self._problem, self._levels, self._network = problem, levels, levels.network
        products, rows = problem.products, problem.rows
        # These columns matter in ways that the network does not tell.
        self._is_fixed = problem.integer.copy()
        self._is_fixed[problem.costs[0]] = True
        self._is_fixed[products.factors[products.is_quotient]] = True
        self._is_fixed[products.w[products.is_quotient]] = True
        for curves in problem.curves:
            self._is_fixed[curves.x] = self._is_fixed[curves.w] = True
        self._rows_of = defaultdict[int, list[int]](list)
        for row, k in zip(rows.row.tolist(), rows.column.tolist()):
            self._rows_of[k].append(row)
        self._loads = defaultdict[int, dict[int, int]](dict)
        for w, (x, y) in self._network.factors.items():
            self._loads[x][y] = self._loads[y][x] = w
        self._flows = {k for mixer in levels.mixers for total in mixer.totals for k in total}

    def are_harmless(self) -> np.ndarray:
        """Mark the mixers. The qualities of a circulation can move only all together."""
        levels, circulation = self._levels, self._levels.circulation
        marks = np.array([self._is_idle_when_empty(mixer) for mixer in levels.mixers])
        for k in np.flatnonzero(marks & (circulation >= 0)).tolist():
            marks[k] = self._is_idle_in_a_circulation(k)
        return marks & ~np.isin(circulation, circulation[~marks & (circulation >= 0)])

    def _is_idle_when_empty(self, mixer: Mixer) -> bool:
        """Whether the quality occurs only as a factor of flows that pass the mixer."""
        q = mixer.quality
        is_used = self._is_fixed[q] or self._rows_of[q] or q in self._network.factors
        passing = frozenset().union(*mixer.totals)
        return not (is_used or q in self._flows) and self._loads[q].keys() <= passing

    def _is_idle_in_a_circulation(self, k: int) -> bool:
        """Whether the loads that go round occur only in rows that a common shift leaves true."""
        levels = self._levels
        problem = self._problem
        mixer = self._levels.mixers[k]
        others = np.flatnonzero(levels.circulation == levels.circulation[k]).tolist()
        own_rows = {levels.mixers[j].row for j in others}
        (least, most), flows = levels.ends[:, k], self._loads[mixer.quality]
        for load in (flows[flow] for flow in flows.keys() - levels.flows[k]):
            # A load moves towards its flow times a level, which must not take it past a bound.
            low, high = problem.lower[load], problem.upper[load]
            is_free = (low == -np.inf or low <= 0 <= most) and (
                high == np.inf or least <= 0 <= high
            )
            rows = set(self._rows_of[load]) - own_rows
            if self._is_fixed[load] or self._loads[load] or not is_free:
                return False
            if not all(self._is_a_balance_times(mixer, row) for row in rows):
                return False
        return True

    def _is_a_balance_times(self, mixer: Mixer, row: int) -> bool:
        """Whether the row equates two of the mixer's totals, each times its quality."""
        entries = self._network.rows.get(row, {})
        flow_of = {load: flow for flow, load in self._loads[mixer.quality].items()}
        if len(set(map(abs, entries.values()))) != 1 or self._network.sides[row] != 0:
            return False
        sides = [{flow_of.get(k) for k, a in entries.items() if a * s > 0} for s in (1, -1)]
        return all(side in mixer.totals for side in sides)
