"""The maximum principle for mixers: no mixture is dirtier than the dirtiest of its sources.

Take levels U such that each mixer's level is at least that of each of its feeds, with U put in for
the qualities of other mixers. Suppose that some mixers that are not empty exceed their levels, and
take those that do so by the most. Each is a mean of its feeds, so all that flows into them comes
from among themselves, through pipes that remove nothing. As no flow is lost, nothing leaves them
either. So a quality exceeds its level only in an empty mixer, or in a closed circulation.

The lower end of the range follows in the same way, with all signs reversed.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from ..numerics import Bools, Floats, Ints, times
from .intervals import Box
from .mixers import MARGIN, NONE, Mixer, Network
from .problem import Problem

# The search runs in plain Python, so it is left out where there are more products than this.
_MOST_PRODUCTS = 20_000
# Levels that still rise after one pass for each mixer, or after so many, are doubled a few times.
_MOST_PASSES, _DOUBLINGS = 200, 10


@dataclass(frozen=True)
class Levels:
    """The range of each mixer's quality, wherever one of its `flows` is positive."""

    network: Network
    mixers: list[Mixer]
    # [lower or upper, mixer], in the model's own units.
    ends: Floats
    # The flows that are zero in an empty mixer and in a closed circulation.
    flows: list[frozenset[int]]
    # For each mixer, the number of the circulation that it can be part of, or -1.
    circulation: Ints


def find_levels(problem: Problem, box: Box) -> Levels | None:
    """The levels that hold for each point of the box that satisfies the equalities exactly."""
    if not 0 < len(problem.products) <= _MOST_PRODUCTS:
        return None
    network = Network(problem, box)
    mixers = list(network.mixers.values())
    while mixers:
        pipes = _Pipes(network, mixers)
        flows = pipes.leaving_flows()
        if all(own is not None for own in flows):
            start = np.array([network.lower[mixer.quality] for mixer in mixers])
            upper = pipes.levels(start, 1.0)
            ends = np.array([-pipes.levels(-upper, -1.0), upper])
            return Levels(
                network, mixers, ends, [f or frozenset() for f in flows], pipes.circulation
            )
        mixers = [mixer for mixer, own in zip(mixers, flows) if own is not None]
    return None


class _Pipes:
    """All feeds as arrays. A *linked* feed may use the level of the mixer that it leaves."""

    def __init__(self, network: Network, mixers: list[Mixer]) -> None:
        self._mixers = mixers
        number = {mixer.quality: k for k, mixer in enumerate(mixers)}
        self._feeds = feeds = [feed for mixer in mixers for feed in mixer.feeds]
        self._target = np.arange(len(mixers)).repeat([len(mixer.feeds) for mixer in mixers])
        self._source = np.array([number.get(feed.quality, -1) for feed in feeds])
        self._gain = np.array([feed.gain for feed in feeds])
        self._offset = np.array([feed.offset for feed in feeds]).T
        ends = np.array([[*network.lower, 0.0], [*network.upper, 0.0]])
        self._declared = ends[:, [feed.quality for feed in feeds]]
        self._own = ends[:, [mixer.quality for mixer in mixers]]
        passing = [frozenset().union(*mixer.totals) for mixer in mixers]
        is_linked = [
            k >= 0 and (mixers[k].is_never_empty or feed.flow in passing[k])
            for k, feed in zip(self._source.tolist(), feeds)
        ]
        self._passing = passing
        self._is_linked = np.array(is_linked) & (self._gain > 0)
        # The principle does not hold in a cycle that concentrates, or that may but for rounding.
        may_concentrate = (self._gain > 1 - MARGIN) & (self._gain != 1)
        self._is_linked &= ~(self._in_cycles(self._is_linked)[1] & may_concentrate)
        is_closed = np.array([all(feed.flow != NONE for feed in m.feeds) for m in mixers])
        is_lossless = self._is_linked & (self._gain == 1) & is_closed[self._target]
        label, self._is_internal = self._in_cycles(is_lossless)
        self.circulation = np.where(
            np.isin(label, label[self._target[self._is_internal]]), label, -1
        )

    def _in_cycles(self, chosen: Bools) -> tuple[Ints, Bools]:
        """The mixers' strong components under the chosen feeds, and the feeds within one."""
        edges = np.ones(chosen.sum()), (self._source[chosen], self._target[chosen])
        graph = csr_matrix(edges, shape=(len(self._mixers),) * 2)
        label = connected_components(graph, connection="strong")[1]
        return label, chosen & (label[self._source] == label[self._target])

    def leaving_flows(self) -> list[frozenset[int] | None]:
        """For each mixer its `Levels.flows`, or None if it is not proved that it conserves flow."""
        sent, internal = defaultdict[int, set[int]](set), defaultdict[int, set[int]](set)
        # How often a flow enters a mixer of a circulation, or carries one's quality to any mixer.
        uses = defaultdict[tuple[int, int], int](int)
        circulation = self.circulation.tolist()
        for k, feed in enumerate(self._feeds):
            source, target = int(self._source[k]), int(self._target[k])
            groups = {circulation[target]}
            if self._is_linked[k]:
                sent[source].add(feed.flow)
                groups.add(circulation[source])
            if self._is_internal[k]:
                internal[circulation[target]].add(feed.flow)
            for group in groups:
                uses[group, feed.flow] += 1
        found: list[frozenset[int] | None] = list(self._passing)
        for k in np.flatnonzero(self.circulation >= 0).tolist():
            group, mixer = circulation[k], self._mixers[k]
            outlet = next((total for total in mixer.totals if total >= sent[k]), None)
            is_simple = all(uses[group, feed.flow] == 1 for feed in mixer.feeds)
            found[k] = outlet - internal[group] if outlet and is_simple else None
        return found

    def levels(self, start: Floats, sign: float) -> Floats:
        """The least levels from `start` on, for the qualities times `sign`."""
        side = int(sign > 0)
        passes = min(len(start) + 1, _MOST_PASSES)
        declared = times(self._gain[None], sign * self._declared).max(axis=0)
        most, offset = sign * self._own[side], sign * self._offset[side]
        level = np.minimum(start, most)
        count = 0
        while True:
            linked = np.minimum(times(self._gain, level[self._source]), declared)
            part = np.where(self._is_linked, linked, declared)
            is_exact = (self._gain == 1) & (offset == 0)
            feeds = part + offset + MARGIN * np.nan_to_num(np.abs(part), posinf=0) * ~is_exact
            needed = level.copy()
            np.maximum.at(
                needed,
                self._target,
                np.nan_to_num(feeds, nan=np.inf, posinf=np.inf, neginf=-np.inf),
            )
            needed = np.minimum(needed, most)
            count += 1
            if (needed > level).any():
                if count > passes:
                    far = np.inf if count > passes + _DOUBLINGS else np.maximum(2 * needed, 0)
                    needed = np.where(needed > level, np.minimum(far, most), level)
                level = needed
            elif np.isneginf(level).any():
                # No source reaches these mixers, so any finite level will do.
                level = np.where(np.isneginf(level), np.minimum(0.0, most), level)
                count = 0
            else:
                return level
