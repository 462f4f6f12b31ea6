"""The inequalities found for each product's factors, one for each corner of their box."""

from __future__ import annotations

import numpy as np

from ..geometry.edges import Edges, find_edges
from ..geometry.propagation import level_set_box, product_range
from ..numerics import Bools, Floats, Ints
from .intervals import Box
from .problem import Infeasible, Products

# The direction of each corner. Cutting off one of the first two tightens the convex envelope, and
# cutting off one of the others tightens the concave envelope.
CORNERS = np.array([[-1.0, 1.0], [1.0, -1.0], [-1.0, -1.0], [1.0, 1.0]])
# An inequality counts only if its `corner_depth` is at least this.
LEAST_DEPTH = 1e-3
# Larger boxes count as unbounded: their products are beyond an LP's precision.
LARGEST_FACTOR = 1e12


def is_bounded(products: Products, box: Box) -> Bools:
    """Mark the products whose factors both have bounds within LARGEST_FACTOR."""
    return np.abs(box.at(products.factors)).max(axis=(0, 2)) <= LARGEST_FACTOR


def corner_depth(halfplanes: Floats, lower: Floats, upper: Floats) -> Floats:
    """Measure how deeply each inequality a*x + b*y <= c cuts into its box.

    The depth is the share that is cut off the segment from the corner to the centre: 0 if the
    inequality is redundant, and 1 if it passes through the centre.
    """
    normal = halfplanes[..., :2]
    excess = np.maximum(normal * lower, normal * upper).sum(axis=-1) - halfplanes[..., 2]
    return np.fmax(2 * excess / (np.abs(normal) * (upper - lower)).sum(axis=-1), 0)


class Polygons:
    """The paper's P_ij: for each product, its factors' box with up to four corners cut off.

    Only the inequalities are stored. They hold for all feasible points, so the same ones serve
    any smaller box.
    """

    def __init__(self, products: Products, halfplanes: Floats | None = None) -> None:
        self._products = products
        # [product, corner, (a, b, c)]; zeros where there is none.
        self.halfplanes = (
            np.zeros((len(products), 4, 3)) if halfplanes is None else halfplanes.copy()
        )
        # Whether any was added since the last propagation.
        self.has_new_inequalities = False

    def __len__(self) -> int:
        return len(self._products)

    @property
    def terms(self) -> Ints:
        """The indices of the products that have at least one inequality."""
        return np.flatnonzero(self.halfplanes.any(axis=(1, 2)))

    def edges(self, terms: Ints, box: Box) -> Edges:
        """Return the edges of the given terms' polygons within `box`."""
        return find_edges(*box.at(self._products.factors[terms]), self.halfplanes[terms])

    def add(self, terms: Ints, corners: Ints, halfplanes: Floats, box: Box) -> None:
        """Offer one valid inequality (a, b, c) for each pair of a term and a corner.

        It replaces the corner's present inequality only if it cuts clearly deeper into `box`.
        """
        sides = box.at(self._products.factors[terms])
        depth = corner_depth(halfplanes, *sides)
        deeper = depth > corner_depth(self.halfplanes[terms, corners], *sides) + LEAST_DEPTH
        self.halfplanes[terms[deeper], corners[deeper]] = halfplanes[deeper]
        self.has_new_inequalities |= bool(deeper.any())

    def drop(self, terms: Bools) -> None:
        """Forget the inequalities of these terms, which leaves their boxes."""
        self.halfplanes[terms] = 0.0

    def drop_redundant(self, box: Box) -> None:
        """Remove the inequalities that cut next to nothing off `box`."""
        terms = self.terms
        if not len(terms):
            return
        lower, upper = (side[:, None] for side in box.at(self._products.factors[terms]))
        term, corner = np.nonzero(corner_depth(self.halfplanes[terms], lower, upper) < LEAST_DEPTH)
        self.halfplanes[terms[term], corner] = 0.0

    def propagate(self, box: Box) -> None:
        """Tighten `box` in place with the polygons, or raise Infeasible.

        The factors are limited to the part of the polygon where x*y is within the bounds of w (the
        paper's Theorem 3). Then w is limited to the range of x*y over the polygon (Theorem 2).
        """
        terms = self.terms
        self.has_new_inequalities = False
        if not len(terms):
            return
        edges = self.edges(terms, box)
        factors = self._products.factors[terms]
        w = self._products.w[terms]
        lower, upper = level_set_box(edges, *box.at(w))
        empty = edges.empty | (lower > upper).any(axis=1)
        if empty.any():
            raise Infeasible(int(factors[empty.argmax(), 0]))
        box.intersect(factors.ravel(), lower.ravel(), upper.ravel())
        box.intersect(w, *product_range(edges))
