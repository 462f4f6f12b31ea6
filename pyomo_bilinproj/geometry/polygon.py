"""The public interface to the geometry, for one polygon at a time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .edges import find_edges
from .envelope import estimator_constant, tangent_slopes
from .propagation import level_set_box, product_range

Interval = tuple[float, float]
# Beyond this, products of two coordinates and a slope could overflow.
_LARGEST_COORDINATE = 1e100


class Polygon:
    """The points of a box that satisfy inequalities ``a*x + b*y <= c``.

    `x_bounds` and `y_bounds` are finite (lower, upper) pairs, and each of the `inequalities` is
    three finite numbers (a, b, c). Anything else raises a ValueError.

    The polygon may be a segment, a point or empty. Every bound and plane that it returns is rounded
    outward, so it holds for each point of the exact polygon. Instances are immutable.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        x_bounds: Sequence[float],
        y_bounds: Sequence[float],
        inequalities: Iterable[Sequence[float]] = (),
    ) -> None:
        box = np.array([x_bounds, y_bounds], dtype=float)
        if box.shape != (2, 2) or not (np.abs(box) <= _LARGEST_COORDINATE).all():
            raise ValueError(f"A Polygon needs finite (lower, upper) pairs: {x_bounds}, {y_bounds}")
        rows = [tuple(np.ravel(row).astype(float).tolist()) for row in inequalities]
        for row in rows:
            if len(row) != 3 or not all(map(math.isfinite, row)):
                raise ValueError(f"An inequality must be three finite numbers (a, b, c): {row}")
        self._box = box
        self._rows = tuple(rows)
        self._edges = find_edges(box[None, :, 0], box[None, :, 1], np.reshape(rows, (1, -1, 3)))

    def __repr__(self) -> str:
        x_bounds, y_bounds = map(tuple, self._box.tolist())
        return f"Polygon({x_bounds}, {y_bounds}, {list(self._rows)})"

    @property
    def is_empty(self) -> bool:
        return bool(self._edges.empty[0])

    @property
    def vertices(self) -> list[tuple[float, float]]:
        """The corners, counter-clockwise."""
        return self._edges.vertices()[0]

    @property
    def area(self) -> float:
        if self.is_empty:
            return 0.0
        x, y = self._edges.start[0].T
        share = 0.5 * (x @ np.roll(y, -1) - y @ np.roll(x, -1))
        return float(max(share, 0.0) * np.diff(self._box).prod())

    def restricted(
        self, x_bounds: Interval = (-math.inf, math.inf), y_bounds: Interval = (-math.inf, math.inf)
    ) -> Polygon:
        """Return the part of the polygon inside another box, such as that of a node in a tree."""
        # None, as in Pyomo, is no bound.
        box = np.array([x_bounds, y_bounds], dtype=float)
        lower, upper = np.fmax(self._box, box)[:, 0], np.fmin(self._box, box)[:, 1]
        return Polygon((lower[0], upper[0]), (lower[1], upper[1]), self._rows)

    @np.errstate(all="ignore")
    def bounds(
        self, product_bounds: Interval = (-math.inf, math.inf)
    ) -> tuple[Interval, Interval] | None:
        """Return the ranges of x and y over the points with x*y within `product_bounds`.

        The result is ((least x, greatest x), (least y, greatest y)), or None if the polygon has no
        such point.
        """
        least, most = np.array(product_bounds, dtype=float)[:, None]
        if np.isnan([least, most]).any():
            raise ValueError(f"product_bounds must be numbers: {product_bounds}")
        (lx, ly), (ux, uy) = (side[0].tolist() for side in level_set_box(self._edges, least, most))
        return None if self.is_empty or lx > ux or least[0] > most[0] else ((lx, ux), (ly, uy))

    @np.errstate(all="ignore")
    def product_bounds(self) -> Interval:
        """Return the least and the greatest x*y. An empty polygon raises a ValueError."""
        self._require_points()
        least, most = product_range(self._edges)
        return float(least[0]), float(most[0])

    def underestimator(self, x: float, y: float) -> tuple[float, float, float]:
        """Return (a, b, c) such that ``x*y >= a*x + b*y + c`` holds on the polygon.

        The plane is tangent to the convex envelope at the given point. For a point outside the
        polygon it is valid, but need not be a tangent. An empty polygon raises a ValueError.
        """
        return self._tangent(x, y, 1.0)

    def overestimator(self, x: float, y: float) -> tuple[float, float, float]:
        """Return (a, b, c) such that ``x*y <= a*x + b*y + c`` holds on the polygon.

        The plane is tangent to the concave envelope at the given point. The remarks on
        `underestimator` apply here too.
        """
        return self._tangent(x, y, -1.0)

    @np.errstate(all="ignore")
    def _tangent(self, x: float, y: float, side: float) -> tuple[float, float, float]:
        self._require_points()
        if not (math.isfinite(x) and math.isfinite(y)):
            raise ValueError(f"The point must be finite: ({x}, {y})")
        sign = np.array([side])
        slopes = tangent_slopes(self._edges, np.array([[x, y]], dtype=float), sign)
        a, b = slopes[0].tolist()
        return a, b, float(estimator_constant(self._edges, slopes, sign)[0])

    def _require_points(self) -> None:
        if self.is_empty:
            raise ValueError(f"{self!r} is empty")
