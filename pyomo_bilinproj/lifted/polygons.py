"""The inequalities found for each product's factors, one for each corner of their box."""

from __future__ import annotations

import numpy as np

from ..geometry.edges import Edges, find_edges
from ..geometry.propagation import level_set_box, product_range
from ..numerics import Bools, Floats, Ints
from .intervals import Box
from .problem import Infeasible, Products

# The direction of each corner. The first two shape the convex envelope, the others the concave.
CORNERS = np.array([[-1.0, 1.0], [1.0, -1.0], [-1.0, -1.0], [1.0, 1.0]])
# An inequality must cut this share off its half of the diagonal to count.
LEAST_DEPTH = 1e-3
# Larger boxes count as unbounded: their products are beyond an LP's precision.
LARGEST_FACTOR = 1e12


def is_bounded(products: Products, box: Box) -> Bools:
    return np.abs(box.at(products.factors)).max(axis=(0, 2)) <= LARGEST_FACTOR


def corner_depth(halfplanes: Floats, lower: Floats, upper: Floats) -> Floats:
    """How much of the way from its corner to the box's centre each a*x + b*y <= c cuts off."""
    normal = halfplanes[..., :2]
    excess = np.maximum(normal * lower, normal * upper).sum(axis=-1) - halfplanes[..., 2]
    return np.fmax(2 * excess / (np.abs(normal) * (upper - lower)).sum(axis=-1), 0)


class Polygons:
    """The paper's P_ij: for each product, its factors' box less up to four corners.

    Only the inequalities are stored. They hold for all feasible points, so the same ones serve
    any smaller box.
    """

    def __init__(self, products: Products) -> None:
        self._products = products
        # [product, corner, (a, b, c)]; zeros where there is none.
        self.halfplanes = np.zeros((len(products), 4, 3))
        # Whether any was added since the last propagation.
        self.has_new_inequalities = False

    def __len__(self) -> int:
        return len(self._products)

    @property
    def terms(self) -> Ints:
        return np.flatnonzero(self.halfplanes.any(axis=(1, 2)))

    def edges(self, terms: Ints, box: Box) -> Edges:
        return find_edges(*box.at(self._products.factors[terms]), self.halfplanes[terms])

    def add(self, terms: Ints, corners: Ints, halfplanes: Floats, box: Box) -> None:
        """Keep those that cut deeper than what their corner has."""
        sides = box.at(self._products.factors[terms])
        depth = corner_depth(halfplanes, *sides)
        deeper = depth > corner_depth(self.halfplanes[terms, corners], *sides) + LEAST_DEPTH
        self.halfplanes[terms[deeper], corners[deeper]] = halfplanes[deeper]
        self.has_new_inequalities |= bool(deeper.any())

    def drop_redundant(self, box: Box) -> None:
        terms = self.terms
        if not len(terms):
            return
        lower, upper = (side[:, None] for side in box.at(self._products.factors[terms]))
        term, corner = np.nonzero(corner_depth(self.halfplanes[terms], lower, upper) < LEAST_DEPTH)
        self.halfplanes[terms[term], corner] = 0.0

    def propagate(self, box: Box) -> None:
        """Facet and level-set reductions of the factors, and forward propagation."""
        terms, self.has_new_inequalities = self.terms, False
        if not len(terms):
            return
        edges, factors, w = (
            self.edges(terms, box),
            self._products.factors[terms],
            self._products.w[terms],
        )
        lower, upper = level_set_box(edges, *box.at(w))
        empty = edges.empty | (lower > upper).any(axis=1)
        if empty.any():
            raise Infeasible(int(factors[empty.argmax(), 0]))
        box.intersect(factors.ravel(), lower.ravel(), upper.ravel())
        box.intersect(w, *product_range(edges))
