"""Skip the LPs whose answer an earlier solution has shown: the set F of Algorithm 1.

A solution of the relaxation that lies in a corner of a term's box shows that no valid inequality
cuts that corner off. One that lies on a bound shows that OBBT cannot move it. Every solution is
such a *witness* for all terms at once, whichever LP it came from.
"""

from __future__ import annotations

import numpy as np

from ..geometry.edges import Edges
from ..geometry.envelope import estimator_constant, tangent_slopes
from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..numerics import Bools, Floats, Ints

# Counter-clockwise, so that the points furthest in these directions outline a convex polygon.
_DIRECTIONS = np.array([[0, -1], [1, -1], [1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1]])
# The direction of each of polygons.CORNERS.
_CORNER_DIRECTION = np.array([5, 1, 7, 3])
_CELLS_PER_CHUNK = 50_000
# A cut is not worth an LP if it could remove less than this share of a violation.
_LEAST_SHARE_CUT = 0.01


class Witnesses:
    """A summary of the LP solutions seen so far.

    For each argument column, `least` and `most` are the extreme values seen. For each of the given
    `terms`, the points (x, y) seen furthest in eight directions form an octagon; the directions are
    scaled to `box`. `_octagon[slot, direction]` is such a point, and `_height` is how far it lies
    in that direction. `_slot` maps a product to its slot.

    Witnesses serve only to skip LPs, so a wrong one can lose a tightening but never a feasible
    point.
    """

    def __init__(self, problem: Problem, terms: Ints, box: Box) -> None:
        self._columns, self._products = problem.arguments, problem.products
        self.least, self.most = np.full(problem.width, np.inf), np.full(problem.width, -np.inf)
        self._slot = np.full(len(problem.products), -1)
        self._slot[terms] = np.arange(len(terms))
        self._factors = np.searchsorted(self._columns, problem.products.factors[terms])
        lower, upper = box.at(problem.products.factors[terms])
        # Any positive weights find a point that lies in a corner.
        width = np.where(np.isfinite(upper - lower) & (upper > lower), upper - lower, 1.0)
        self._directions = _DIRECTIONS / width[:, None]
        self._octagon = np.full((len(terms), len(_DIRECTIONS), 2), np.nan)
        self._height = np.full((len(terms), len(_DIRECTIONS)), -np.inf)

    def record(self, points: Floats) -> None:
        """Add LP solutions, given as an array that is indexed [solution, argument column]."""
        if not len(points):
            return
        self.least[self._columns] = np.minimum(self.least[self._columns], points.min(axis=0))
        self.most[self._columns] = np.maximum(self.most[self._columns], points.max(axis=0))
        step = max(1, _CELLS_PER_CHUNK // len(points))
        by_column = np.ascontiguousarray(points.T)
        for begin in range(0, len(self._factors), step):
            chunk = slice(begin, begin + step)
            pairs = by_column[self._factors[chunk]]
            height = self._directions[chunk] @ pairs
            best = height.argmax(axis=2)
            top = height.max(axis=2)
            term, direction = np.nonzero(top > self._height[chunk])
            self._height[begin + term, direction] = top[term, direction]
            self._octagon[begin + term, direction] = pairs[term, :, best[term, direction]]

    def nearest(self, terms: Ints, corners: Ints) -> Floats:
        """Return the point seen furthest towards each (term, corner), or NaN if there is none."""
        return self._octagon[self._slot[terms], _CORNER_DIRECTION[corners]]

    def forbid_a_cut(self, terms: Ints, error: Floats, point: Floats, box: Box) -> Bools:
        """Mark the terms for which no projection could give a useful cut at `point`.

        `error` is x*y - w at the point for each of the `terms`. The projection contains the
        octagon, so the envelope over the projection is no tighter than that over the octagon. A
        term is marked if even the latter leaves nearly all of its violation.
        """
        if not len(terms):
            return np.zeros(0, dtype=bool)
        factors = self._products.factors[terms]
        sign = np.sign(error)
        lower, upper = box.at(factors)
        unit = (self._octagon[self._slot[terms]] - lower[:, None]) / (upper - lower)[:, None]
        unit = np.clip(np.nan_to_num(unit), 0, 1)
        edges = Edges(
            lower, upper, unit, np.roll(unit, -1, axis=1), np.zeros(len(terms), dtype=bool)
        )
        at = point[factors]
        slopes = tangent_slopes(edges, at, sign)
        envelope = (slopes * at).sum(axis=1) + estimator_constant(edges, slopes, sign)
        return sign * (envelope - point[self._products.w[terms]]) < _LEAST_SHARE_CUT * np.abs(error)
