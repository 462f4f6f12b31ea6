"""The polygon of two qualities of a mixture, times each flow that leaves it.

A pool's qualities lie in the convex hull of those of its feeds. For one quality that is a range,
which `lifted/levels.py` finds. For two it is a polygon.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from ..lifted.intervals import Box
from ..lifted.optimum import Optimum
from ..lifted.polygons import corner_depth
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..lifted.structure import Structure
from ..lp.safe_bound import Program, safe_minimum
from ..numerics import Floats, down
from .family import NOTHING, Derived, Family
from .rlt import is_equality

# The search runs in plain Python, so it ends at so many products or sides of polygons.
_MOST_PRODUCTS, _MOST_SIDES = 20_000, 20_000
# A side must cut this deep into the box of the two qualities.
_LEAST_DEPTH = 0.02
# Up to so many rows for each product, all of them stay in the LP.
_PERMANENT_ROWS = 2
# A side moves outward by this share, so that no feed is beyond it through rounding.
_MARGIN = 1e-11


class _Quality(NamedTuple):
    """A row that, times `weight`, reads: outflow * `column` = the loads of the feeds."""

    column: int
    row: int
    weight: float
    # For each outflow, the column that the row has for its product with the quality.
    products: dict[int, int]
    # The range of its level in each feed.
    levels: Floats
    # The loads of feeds whose own quality varies: (product, its flow, its quality, coefficient).
    loads: list[tuple[int, int, int, float]]


class _Pool(NamedTuple):
    """A row that, times `weight`, reads: sum(coefficient * outflow) = the sum of the feeds."""

    outflows: dict[int, float]
    row: int
    weight: float
    qualities: list[_Quality]


class MixtureCuts(Family):
    """Rows (c - a*p - b*q) * f >= 0, for two qualities p and q of a pool and a flow f out of it.

    While anything flows, (p, q) lies in the convex hull of the feeds' levels. An empty pool has
    any qualities, so no projection shows that polygon, but each of its sides holds times f. Where
    a model states a pool by its qualities, these rows bring most of what shares would.

    The pool's own rows add up to sum((c - a*p - b*q) * f) >= -e over its outflows, where e is
    certified and all but zero. The summands have one sign, so each is at least -e.
    """

    name = "mixtures"
    constraint_list = "mixture_cuts"
    source = "the feeds' polygon of {} and {} times an outflow"
    is_early = is_written_whole = needs_projections = is_costly = True

    def __init__(self, problem: Problem, structure: Structure) -> None:
        super().__init__(problem, structure)
        self._all = NOTHING

    def permanent(self, box: Box) -> Derived:
        problem = self.problem
        if not 2 <= len(problem.products) <= _MOST_PRODUCTS:
            return NOTHING
        sides = list(islice(_sides(_Network(problem, box).pools(), box), _MOST_SIDES))
        found = _certified(problem, box, sides) if sides else NOTHING
        self._all = found
        return found if len(found.rows) <= _PERMANENT_ROWS * len(problem.products) else NOTHING

    def separate(self, optimum: Optimum) -> Derived:
        rows = self._all.rows
        if not len(rows):
            return NOTHING
        depth = rows.excess(optimum.point) / (rows.term_sizes(optimum.point) + 1e-9)
        chosen = np.argsort(-depth, kind="stable")[: len(self.problem.products) // 2]
        return self._all.take(chosen)


class _Network:
    """Finds pools among the equalities. No certificate rests on what it finds."""

    def __init__(self, problem: Problem, box: Box) -> None:
        rows, products = problem.rows, problem.products
        self._box = box
        self._sides = (rows.lower + rows.upper) / 2
        # A numerator is its quotient times the divisor, unless it is a product in its own right.
        # So two columns may stand for the same pair of factors.
        order = np.argsort(~products.is_quotient, kind="stable")
        self._factors: dict[int, tuple[int, int]] = {
            w: (x, y)
            for w, (x, y) in zip(products.w[order].tolist(), products.factors[order].tolist())
        }
        self._rows = defaultdict[int, dict[int, float]](dict)
        self._rows_of = defaultdict[int, list[int]](list)
        kept = is_equality(rows)[rows.row] & (rows.value != 0)
        for row, k, a in zip(*(x[kept].tolist() for x in (rows.row, rows.column, rows.value))):
            self._rows[row][k] = a
            self._rows_of[k].append(row)

    def pools(self) -> Iterator[_Pool]:
        is_flow = (self._box.lower >= 0).tolist()
        by_outflows = defaultdict[tuple[int, ...], list[tuple[int, int]]](list)
        for row, entries in self._rows.items():
            flows = defaultdict[int, list[int]](list)
            for x, y in (self._factors[k] for k in entries if k in self._factors):
                flows[x].append(y)
                flows[y].append(x)
            for quality, own in flows.items():
                by_outflows[tuple(sorted(own))].append((quality, row))
        for outflows, mixing in by_outflows.items():
            for row in self._rows_of[outflows[0]] if len(mixing) > 1 else ():
                entries = self._rows[row]
                weight = 1 / entries[outflows[0]]
                shares = {k: weight * entries.get(k, 0.0) for k in outflows}
                feeds = {k: -weight * a for k, a in entries.items() if k not in shares}
                if all(a > 0 and is_flow[k] for k, a in (shares | feeds).items()):
                    fixed = weight * self._sides[row]
                    found = (self._quality(*each, shares, feeds, fixed) for each in mixing)
                    yield _Pool(shares, row, weight, [q for q in found if q])

    def _quality(
        self, column: int, row: int, shares: dict[int, float], feeds: dict[int, float], fixed: float
    ) -> _Quality | None:
        """None unless the row mixes these feeds, and a fixed one, into these outflows."""
        entries = dict(self._rows[row])
        box = self._box
        pairs = ((k, self._factors[k]) for k in entries if k in self._factors)
        products = {y if x == column else x: k for k, (x, y) in pairs if column in (x, y)}
        own = [entries.pop(products[flow]) / share for flow, share in shares.items()]
        if not all(math.isclose(a, own[0], rel_tol=1e-12) for a in own):
            return None
        weight = 1 / own[0]
        loads = []
        levels = {k: np.zeros(2) for k in feeds}
        for k, a in entries.items():
            x, y = self._factors.get(k, (k, k))
            flow, quality = (x, y) if x in feeds else (y, x)
            if k in feeds:
                levels[k] -= weight * a / feeds[k]
            elif flow in feeds:
                ends = np.array([box.lower[quality], box.upper[quality]])
                levels[flow] += np.sort(-weight * a / feeds[flow] * ends)
                loads.append((k, flow, quality, -weight * a))
            else:
                return None
        fixed_level = [[weight * self._sides[row] / fixed] * 2] if fixed > 1e-6 else []
        all_levels = np.array([*levels.values(), *fixed_level])
        is_known = len(all_levels) and np.isfinite(all_levels).all()
        return _Quality(column, row, weight, products, all_levels, loads) if is_known else None


_Side = tuple[_Pool, tuple[_Quality, _Quality], Floats]


def _sides(pools: Iterator[_Pool], box: Box) -> Iterator[_Side]:
    """Each side (a, b, c) of each polygon that cuts into the box of its two qualities."""
    for pool in pools:
        for p, q in combinations(pool.qualities, 2):
            corners = np.column_stack([p.levels.repeat(2), np.tile(q.levels, 2).ravel()])
            hull = np.array(_convex_hull(corners.tolist()))
            if p.column == q.column or len(hull) < 2:
                continue
            normals = (np.roll(hull, -1, axis=0) - hull)[:, ::-1] * [1, -1]
            normals /= np.abs(normals).max(axis=1, keepdims=True)
            side = (normals @ hull.T + _MARGIN * np.abs(normals) @ np.abs(hull.T)).max(axis=1)
            lines = np.column_stack([normals, side])
            ends = box.at(np.array([p.column, q.column]))
            is_deep = (corner_depth(lines, *ends) > _LEAST_DEPTH) | np.isinf(ends).any()
            yield from ((pool, (p, q), line) for line in lines[is_deep])


def _convex_hull(points: list[list[float]]) -> list[tuple[float, ...]]:
    """Andrew's monotone chain, counter-clockwise. Unlike Qhull, it takes points on one line."""
    ordered = sorted(set(map(tuple, points)))
    hull = []
    for sweep in ordered, ordered[::-1]:
        chain: list[tuple[float, ...]] = []
        for x, y in sweep:
            while len(chain) > 1 and (chain[-1][0] - chain[-2][0]) * (y - chain[-2][1]) <= (
                chain[-1][1] - chain[-2][1]
            ) * (x - chain[-2][0]):
                chain.pop()
            chain.append((x, y))
        hull += chain[:-1]
    return hull


def _certified(problem: Problem, box: Box, sides: list[_Side]) -> Derived:
    """The rows of these sides, each relaxed by the safe bound of its sum over the outflows."""
    columns, values, shares, origin, multipliers = [], [], [], [], []
    # Rows sign * (load - end of its quality * its flow) >= 0, which hold as no flow is negative.
    limits: list[tuple[int, int, float, float]] = []
    for pool, (p, q), (a, b, c) in sides:
        weights = {pool.row: c * pool.weight}
        for quality, slope in (p, a), (q, b):
            weights[quality.row] = -slope * quality.weight
            for load, flow, level, coefficient in quality.loads:
                sign = math.copysign(1, -slope * coefficient)
                weights[len(problem.rows) + len(limits)] = abs(slope * coefficient)
                end = (box.lower if sign > 0 else box.upper)[level]
                limits.append((load, flow, sign, -sign * end))
        multipliers.append((np.array(list(weights)), np.array(list(weights.values()))))
        for flow, share in pool.outflows.items():
            columns.append([p.products[flow], q.products[flow], flow])
            values.append([-a, -b, c])
            shares.append(share)
            origin.append([p.column, q.column])
    side = np.repeat(np.arange(len(sides)), [len(pool.outflows) for pool, _, _ in sides])
    rows = Rows.at_least(np.array(columns), np.array(values), np.zeros(len(side)))
    summands = rows.scaled(np.array(shares))
    sums = Rows.summed(
        side[rows.row], rows.column, summands.value, summands.size, np.zeros(len(sides))
    )
    table = np.reshape(limits, (-1, 4))
    bounded = Rows.at_least(table[:, :2].astype(np.int64), table[:, 2:], np.zeros(len(table)))
    program = Program(Rows.stack([problem.rows, bounded]), box.lower, box.upper)
    least = down(np.minimum(safe_minimum(program, sums, multipliers), 0)[side] / shares)
    kept = np.flatnonzero(np.isfinite(least))
    rows = Rows.at_least(np.array(columns), np.array(values), least).merged()
    return Derived(rows, np.array(origin)).take(kept)
