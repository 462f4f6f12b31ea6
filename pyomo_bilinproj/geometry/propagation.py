"""Bounds on x*y from a polygon, and on x and y from bounds on x*y.

These are Theorems 2 and 3 of the paper. The product has no extreme value inside a polygon, so its
range is found on the edges, where it is a quadratic in one variable. The other way, a factor's
range ends at a vertex, or where an edge meets a level set of the product.
"""

from __future__ import annotations

import numpy as np

from ..numerics import ROUNDING, Floats, interval_product
from .edges import Edges
from .envelope import estimator_constant


def product_range(edges: Edges) -> tuple[Floats, Floats]:
    """Return the least and the greatest x*y over each polygon (the paper's Theorem 2).

    These are the constants of the estimators with slopes of zero, so `estimator_constant` certifies
    them. They are intersected with the interval product over the polygon's own box.
    """
    flat = np.zeros_like(edges.lower)
    sign = np.ones(len(edges.lower))
    lower, upper = edges.box()
    least, most = interval_product(lower[:, 0], upper[:, 0], lower[:, 1], upper[:, 1])
    return (
        np.maximum(least, estimator_constant(edges, flat, sign)),
        np.minimum(most, estimator_constant(edges, flat, -sign)),
    )


def level_set_box(edges: Edges, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """Return the box around each polygon's points with least <= x*y <= most (Theorem 3).

    A level curve of x*y is monotone, so x and y are extreme at a vertex that satisfies the bounds,
    or where an edge crosses one of the two level curves. The crossings solve a quadratic on each
    edge. The stationary point of x*y on the edge is a candidate too, in case rounding hides a
    double root. Both the levels and the resulting box are widened by their rounding error.

    The result is (lower, upper), each indexed [polygon, axis]. Where there is no such point, lower
    is above upper.
    """
    start, end = edges.segments()
    step = end - start
    x, y, dx, dy = start[..., :1], start[..., 1:], step[..., :1], step[..., 1:]
    # Along an edge, x*y is x0*y0 + rate*t + curvature*t^2.
    rate, curvature = x * dy + y * dx, dx * dy
    margin = (ROUNDING * edges.reach.prod(axis=1))[:, None, None]
    least, most = least[:, None, None] - margin, most[:, None, None] + margin
    stops = [np.zeros_like(x), np.ones_like(x), -0.5 * rate / curvature]
    for level in least, most:
        # The coefficients are scaled so that the discriminant cannot overflow or vanish.
        a, b, c = curvature / margin, rate / margin, (x * y - level) / margin
        q = -0.5 * (b + np.copysign(np.sqrt(b * b - 4 * a * c), b))
        stops += [q / a, c / q]
    t = np.fmin(np.fmax(np.concatenate(stops, axis=2), 0), 1)
    points = start[:, :, None] + t[..., None] * step[:, :, None]
    product = points[..., :1] * points[..., 1:]
    outside = (product < (least - margin)[..., None]) | (product > (most + margin)[..., None])
    lower = np.where(outside, np.inf, points).min(axis=(1, 2))
    upper = np.where(outside, -np.inf, points).max(axis=(1, 2))
    return edges.enclose(lower, upper)
