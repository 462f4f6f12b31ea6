"""Bounds on x*y that the box of x and y does not imply, as rows."""

from __future__ import annotations

import numpy as np

from ..geometry.propagation import product_range
from ..lifted.intervals import Box
from ..lifted.polygons import Polygons
from ..lifted.rows import Rows
from ..numerics import Bools, Floats, interval_product
from .family import Derived, Family

# A product bound must beat the box's by this share of the range to tell a solver anything.
_LEAST_GAIN = 1e-3
_SIGN = np.array([[1.0], [-1.0]])


class ProductBounds(Family):
    """Rows x*y >= c and x*y <= c.

    In the LP these are bounds of the product's column, so they become rows only when they are
    written to the model. Arrays of sides are indexed [lower or upper, term].
    """

    name = "product bounds"
    constraint_list = "product_bounds"
    source = "range of {} * {}"
    uses_polygon = True

    def owed_to_polygons(self, box: Box, polygons: Polygons) -> Bools:
        """Mark the sides on which the polygon bounds x*y clearly better than the box does."""
        ranges = np.array([[-np.inf], [np.inf]]).repeat(len(polygons), 1)
        terms = polygons.terms
        if len(terms):
            ranges[:, terms] = product_range(polygons.edges(terms, box))
        return self._beats_box(ranges, box)

    def of_sides(self, wanted: Bools, box: Box) -> Derived:
        """Return the `wanted` bounds of the products' columns in `box` as rows.

        A bound is left out if the bounds of the factors nearly imply it, or if its term is a
        quotient or is not projectable.
        """
        products = self.problem.products
        own = np.array(box.at(products.w))
        usable = self.structure.projectable & ~products.is_quotient
        side, term = np.nonzero(wanted & usable & self._beats_box(own, box))
        rows = Rows.at_least(products.w[term, None], _SIGN[side], _SIGN[side, 0] * own[side, term])
        return Derived(rows, products.factors[term])

    def _beats_box(self, ranges: Floats, box: Box) -> Bools:
        products = self.problem.products
        implied = np.array(interval_product(*box.at(products.x), *box.at(products.y)))
        least = _LEAST_GAIN * np.nan_to_num(implied[1] - implied[0], posinf=0)
        return _SIGN * (ranges - implied) > least
