"""Tangents of the envelopes of x*y over its polygon: the paper's separation."""

from __future__ import annotations

import numpy as np

from ..geometry.envelope import estimator_constant, tangent_slopes
from ..lifted.estimators import plane_rows
from ..lifted.optimum import Optimum
from .family import NOTHING, Derived, Family


class EnvelopeCuts(Family):
    """w >= a*x + b*y + c, where c is the least x*y - a*x - b*y on the polygon; or the reverse.

    That constant makes the row valid for any slopes; Locatelli's make it deepest at the optimum.
    A side whose two corners are both intact has McCormick's envelope, and is passed over.
    """

    constraint_list = "envelope_cuts"
    source = "envelope of {} * {} over its polygon"
    uses_polygon = True

    def separate(self, optimum: Optimum) -> Derived:
        products, polygons, terms = self.problem.products, optimum.polygons, optimum.polygons.terms
        sign, halfplanes = np.sign(optimum.product_errors[terms]), polygons.halfplanes[terms]
        under, over = halfplanes[:, :2].any(axis=(1, 2)), halfplanes[:, 2:].any(axis=(1, 2))
        wanted = np.where(sign > 0, under, over) & (sign != 0)
        if not wanted.any():
            return NOTHING
        terms, sign = terms[wanted], sign[wanted]
        edges = polygons.edges(terms, optimum.box)
        chosen = np.flatnonzero(~edges.empty)
        terms, edges, sign = terms[chosen], edges.take(chosen), sign[chosen]
        slopes = tangent_slopes(edges, optimum.point[products.factors[terms]], sign)
        rows = plane_rows(products, terms, slopes, estimator_constant(edges, slopes, sign), sign)
        return Derived(rows, products.factors[terms])
