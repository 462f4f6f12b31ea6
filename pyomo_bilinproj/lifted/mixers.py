"""Find the mixers of a network from its algebra: rows that make a quality a mean of its feeds.

A mixer has a row  q * (sum of flows) = the sum over its feeds of flow * (g*p + h),  where p is the
feed's own quality, and balances that equate the two sums of flows. While anything flows, q is thus
a weighted mean of the levels g*p + h. A treatment unit is a mixer with g < 1.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..numerics import ROUNDING
from .intervals import Box
from .problem import Problem

# The share by which a level is widened for the rounding of its coefficients and sides.
MARGIN = 1e-7
# A row is an equality if its sides differ only by the slack that the engine gives for rounding.
_SLACK = 5e-9
# A coefficient in which more than this has cancelled is too inexact for a level.
_LARGEST_CANCELLATION = 1000
# The flow that stands for a constant feed, and the quality of a feed that has none.
NONE = -1


class Feed(NamedTuple):
    """The level of a flow into a mixer is gain * quality, plus a number in `offset`."""

    flow: int
    quality: int = NONE
    gain: float = 0.0
    offset: tuple[float, float] = 0.0, 0.0


class Mixer(NamedTuple):
    """A quality, the row that defines it, and its feeds."""

    quality: int
    row: int
    feeds: list[Feed]
    # The sets of flows that each add up to all that passes the mixer.
    totals: list[frozenset[int]]
    # Whether something passes it at every feasible point.
    is_never_empty: bool


class Network:
    """The equalities of a problem and the box, in the model's own units, and their mixers."""

    def __init__(self, problem: Problem, box: Box) -> None:
        rows = problem.rows.in_units(1 / problem.unit)
        products = problem.products
        self.lower: list[float] = (box.lower * problem.unit).tolist()
        self.upper: list[float] = (box.upper * problem.unit).tolist()
        terms = np.column_stack([products.factors, products.w])[~products.is_quotient]
        self.factors = {w: (x, y) for x, y, w in terms.tolist()}
        middle, span = (rows.lower + rows.upper) / 2, rows.upper - rows.lower
        # Where constants have cancelled, a side of zero has room for their rounding.
        is_zero = np.maximum(-rows.lower, rows.upper) <= 1e3 * ROUNDING * rows.largest(rows.size)
        is_zero &= (rows.lower <= 0) & (rows.upper >= 0)
        is_equality = np.isfinite(span) & (is_zero | (span <= _SLACK * np.abs(middle)))
        is_equality &= rows.total(rows.size > _LARGEST_CANCELLATION * np.abs(rows.value)) == 0
        self.sides: list[float] = np.where(is_zero, 0.0, middle).tolist()
        self.rows = defaultdict[int, dict[int, float]](dict)
        kept = is_equality[rows.row]
        for row, k, a in zip(*(x[kept].tolist() for x in (rows.row, rows.column, rows.value))):
            self.rows[row][k] = a
        # For a set of flows, the other sets that a balance equates it with, each plus a constant.
        self._equals = defaultdict[frozenset[int], list[tuple[frozenset[int], float]]](list)
        for row, entries in self.rows.items():
            self._note_balance(entries, self.sides[row])
        found = (mixer for row in self.rows for mixer in self._mixers_of(row))
        self.mixers: dict[int, Mixer] = {}
        for mixer in sorted(found, key=lambda mixer: -self._openness(mixer)):
            self.mixers[mixer.quality] = mixer

    def _openness(self, mixer: Mixer) -> float:
        """Of two rows that define one quality, that with fewer unbounded feeds is taken."""
        return sum(
            math.isinf(feed.offset[1] - feed.offset[0]) * len(self.rows) + (feed.quality != NONE)
            for feed in mixer.feeds
        )

    def _note_balance(self, entries: dict[int, float], side: float) -> None:
        sizes = set(map(abs, entries.values()))
        if len(sizes) == 1 and all(self.lower[k] >= 0 for k in entries):
            plus = frozenset(k for k, a in entries.items() if a > 0)
            minus, constant = frozenset(entries) - plus, side / sizes.pop()
            self._equals[plus].append((minus, constant))
            self._equals[minus].append((plus, -constant))

    def _mixers_of(self, row: int) -> Iterator[Mixer]:
        entries = self.rows[row]
        loads = defaultdict[int, dict[int, int]](dict)
        for k in entries.keys() & self.factors.keys():
            x, y = self.factors[k]
            loads[x][y] = loads[y][x] = k
        for quality, own in loads.items():
            flows = frozenset(own)
            weights = {entries[k] for k in own.values()}
            is_known = flows in self._equals or 3 * len(own) >= len(entries)
            if not (is_known and len(weights) == 1 and all(self.lower[k] >= 0 for k in flows)):
                continue
            weight = weights.pop()
            totals = self._totals(flows)
            rest = {k: -a / weight for k, a in entries.items() if k not in own.values()}
            fixed = [
                pair for total in totals for pair in self._equals.get(total, ()) if pair[1] > 0
            ]
            is_never_empty = bool(fixed) or any(self.lower[k] > 0 for t in totals for k in t)
            for inflows, constant in [(total, 0.0) for total in totals] + fixed:
                if feeds := self._feeds(rest, self.sides[row] / weight, inflows, constant):
                    yield Mixer(quality, row, feeds, totals, is_never_empty)
                    break

    def _totals(self, flows: frozenset[int]) -> list[frozenset[int]]:
        """The flows, and all sets of flows that balances without a constant equate them with."""
        found = [flows]
        for total in found:
            equal = self._equals.get(total, ())
            found += [other for other, c in equal if c == 0 and other and other not in found]
        return found

    def _feeds(
        self, loads: dict[int, float], fixed_load: float, inflows: frozenset[int], constant: float
    ) -> list[Feed] | None:
        """Assign each load to one of the inflows. A constant inflow carries whatever is left."""
        feeds = {flow: Feed(flow) for flow in sorted(inflows)}
        left = [(fixed_load, fixed_load)] * (fixed_load != 0)
        for k, a in loads.items():
            x, y = self.factors.get(k, (NONE, NONE))
            flow, quality = (x, y) if x in feeds else (y, x)
            if k in feeds:
                feeds[k] = feeds[k]._replace(offset=(a - MARGIN * abs(a), a + MARGIN * abs(a)))
            elif flow in feeds and feeds[flow].quality == NONE:
                feeds[flow] = feeds[flow]._replace(quality=quality, gain=a)
            elif constant:
                ends = a * self.lower[k], a * self.upper[k]
                left.append((min(ends), max(ends)))
            else:
                return None
        if not constant:
            return None if left else list(feeds.values())
        least = sum(low - MARGIN * abs(low) for low, _ in left) / constant
        most = sum(high + MARGIN * abs(high) for _, high in left) / constant
        return [*feeds.values(), Feed(NONE, offset=(least, most))]
