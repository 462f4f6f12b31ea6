"""Tangents of the envelopes of x*y over its polygon: the paper's separation.

Over a polygon, the envelopes of x*y are tighter than McCormick's, which are those over a box.
Locatelli gave their formulas, and `geometry/envelope.py` evaluates them. A cut's constant is the
minimum over the polygon's edges, so it is valid whatever its slopes. No variable is added to the
user's model, so an envelope is written as tangents and not as a cone.
"""

from __future__ import annotations

import numpy as np

from ..geometry.envelope import estimator_constant, tangent_slopes
from ..lifted.estimators import plane_rows
from ..lifted.optimum import Optimum
from .family import NOTHING, Derived, Family


class EnvelopeCuts(Family):
    """Cuts w >= a*x + b*y + c and w <= a*x + b*y + c on a product w = x*y.

    The constant c is the minimum (for the second form, the maximum) of x*y - a*x - b*y over the
    term's polygon, which makes the cut valid for any slopes. Locatelli's slopes make it deepest at
    the LP optimum.
    """

    name = "envelopes"
    constraint_list = "envelope_cuts"
    source = "envelope of {} * {} over its polygon"
    uses_polygon = True

    def separate(self, optimum: Optimum) -> Derived:
        """Return a tangent of the envelope for each violated product, on the violated side.

        A term is skipped if neither corner that shapes this side has been cut off, because the
        envelope is then McCormick's, which the LP already has.
        """
        products, polygons, terms = self.problem.products, optimum.polygons, optimum.polygons.terms
        sign = np.sign(optimum.product_errors[terms])
        halfplanes = polygons.halfplanes[terms]
        under, over = halfplanes[:, :2].any(axis=(1, 2)), halfplanes[:, 2:].any(axis=(1, 2))
        wanted = np.where(sign > 0, under, over) & (sign != 0)
        if not wanted.any():
            return NOTHING
        terms, sign = terms[wanted], sign[wanted]
        edges = polygons.edges(terms, optimum.box)
        chosen = np.flatnonzero(~edges.empty)
        terms = terms[chosen]
        edges = edges.take(chosen)
        sign = sign[chosen]
        slopes = tangent_slopes(edges, optimum.point[products.factors[terms]], sign)
        rows = plane_rows(products, terms, slopes, estimator_constant(edges, slopes, sign), sign)
        return Derived(rows, products.factors[terms])
