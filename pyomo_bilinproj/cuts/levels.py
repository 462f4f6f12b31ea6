"""Rows on loads which say that a mixture is no dirtier, and no cleaner, than its sources."""

from __future__ import annotations

import numpy as np

from ..lifted.intervals import Box
from ..lifted.levels import find_levels
from ..lifted.rows import Rows
from .family import NOTHING, Derived, Family

# A level must take this share off the quality's range, or McCormick's inequalities say as much.
_LEAST_GAIN = 0.01
# A row with a larger level harms the LP more than it tightens it.
_LARGEST_LEVEL = 1e9


class LevelRows(Family):
    """Rows L*f <= f*q <= U*f, for the quality q of a mixer and a flow f that leaves it.

    An empty mixer can have any quality, so the levels L and U are no bounds on q. But they hold
    whenever f is positive, as `lifted/levels.py` proves, and so these rows keep every point.
    """

    name = "levels"
    constraint_list = "level_rows"
    source = "the range of the sources of {} times {}"
    is_early = is_written_whole = needs_projections = is_costly = True

    def permanent(self, box: Box) -> Derived:
        if (levels := find_levels(self.problem, box)) is None:
            return NOTHING
        number = {mixer.quality: k for k, mixer in enumerate(levels.mixers)}
        loads = [
            (w, flow, q, number[q])
            for w, pair in levels.network.factors.items()
            for flow, q in (pair, pair[::-1])
            if q in number and flow in levels.flows[number[q]]
        ]
        w, flow, q, mixer = np.array(loads, dtype=np.int64).reshape(-1, 4).T
        ends = levels.ends[:, mixer] / self.problem.unit[q]
        (lower, upper) = box.at(q)
        parts = []
        for sign, level, own in (1.0, ends[0], (ends[0], upper)), (-1.0, ends[1], (lower, ends[1])):
            is_of_use = Box(*own).shrinkage(Box(lower, upper)) > _LEAST_GAIN
            values = sign * np.column_stack([np.ones(len(w)), -level])
            rows = Rows.at_least(np.column_stack([w, flow]), values, np.zeros(len(w)))
            chosen = np.flatnonzero(is_of_use & (np.abs(level) < _LARGEST_LEVEL))
            parts.append(Derived(rows, np.column_stack([q, flow])).take(chosen))
        return Derived.stack(parts)
