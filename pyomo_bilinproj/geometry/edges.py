"""The boundaries of many polygons at once, each a box cut by half-planes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics import ROUNDING, Bools, Floats, Ints, magnitude

# Edges are lengthened by this share of the box, so that rounding cannot lose a piece of the
# boundary.
_OVERHANG = 16 * 2.0**-53
_UNIT_SQUARE = np.array([[0.0, -1, 0], [1, 0, 1], [0, 1, 1], [-1, 0, 0]])


@dataclass(frozen=True)
class Edges:
    """Segments that cover the boundaries of many polygons, counter-clockwise.

    `lower` and `upper` are the polygons' boxes, indexed [polygon, axis]. `start` and `end` are
    indexed [polygon, edge, axis] and lie in the unit square, which stands for the box. A polygon
    with fewer edges than others repeats its last one. The edges of a polygon that is marked `empty`
    have no meaning.
    """

    lower: Floats
    upper: Floats
    start: Floats
    end: Floats
    empty: Bools

    def take(self, chosen: Ints | slice) -> Edges:
        parts = self.lower, self.upper, self.start, self.end, self.empty
        return Edges(*(part[chosen] for part in parts))  # type: ignore[arg-type]

    def segments(self) -> tuple[Floats, Floats]:
        """Return the start and the end of each edge in the original coordinates x and y."""
        lower, upper = self.lower[:, None], self.upper[:, None]
        return (
            lower * (1 - self.start) + upper * self.start,
            lower * (1 - self.end) + upper * self.end,
        )

    @property
    def reach(self) -> Floats:
        """The largest absolute x and y in each box, which scale every rounding error."""
        return magnitude(self.lower, self.upper)

    def box(self) -> tuple[Floats, Floats]:
        """Return the smallest box around each polygon: the paper's facet reductions."""
        ends = np.concatenate(self.segments(), axis=1)
        return self.enclose(ends.min(axis=1), ends.max(axis=1))

    def enclose(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Widen computed bounds by their rounding error, but not beyond the original box."""
        margin = ROUNDING * self.reach
        return np.maximum(self.lower, lower - margin), np.minimum(self.upper, upper + margin)

    def vertices(self) -> list[list[tuple[float, float]]]:
        """List each polygon's vertices in order, merging those that differ only by rounding."""
        width = self.upper - self.lower
        resolution = 1e-9 * width + 8 * ROUNDING * self.reach
        points = self.segments()[0]
        steps = np.abs(points - np.roll(points, -1, axis=1))
        moved = (steps > resolution[:, None]).sum(axis=2) > 0
        moved[:, 0] |= ~moved.any(axis=1)
        moved[self.empty] = False
        corners = list(zip(*points[moved].T.tolist()))
        ends = np.cumsum(moved.sum(axis=1)).tolist()
        return [corners[start:end] for start, end in zip([0, *ends], ends)]


def find_edges(lower: Floats, upper: Floats, halfplanes: Floats) -> Edges:
    """Compute the edges of boxes that are cut by half-planes a*x + b*y <= c.

    `lower` and `upper` are finite and indexed [polygon, axis]. `halfplanes` is indexed [polygon, k,
    (a, b, c)]; a row of zeros is no constraint.

    Each box is mapped to the unit square. Each bounding line, the square's four included, is then
    clipped by all the others, and what remains of it is an edge. Unlike a walk around the boundary,
    this needs no special case for segments, points or parallel edges. Every half-plane is first
    moved outward by its rounding error, and one that overflows is ignored, so the result encloses
    the exact polygon.
    """
    normal, side = halfplanes[..., :2], halfplanes[..., 2]
    error = ROUNDING * (np.abs(side) + (np.abs(normal) * magnitude(lower, upper)[:, None]).sum(2))
    side = side - (normal * lower[:, None]).sum(axis=2) + error
    normal = normal * (upper - lower)[:, None]
    length = np.hypot(normal[..., 0], normal[..., 1])
    # On the unit square a side beyond 2 holds everywhere or nowhere.
    side = np.where(length > 0, np.clip(side / length, -2, 2), np.where(side < 0, -2, 2))
    normal = np.where(length[..., None] > 0, normal / length[..., None], [1.0, 0.0])
    overflowed = ~(np.isfinite(length) & np.isfinite(error))
    normal[overflowed] = (1.0, 0.0)
    side[overflowed] = 2
    lines = np.concatenate(
        [np.broadcast_to(_UNIT_SQUARE, (len(lower), 4, 3)), np.dstack([normal, side])], axis=1
    )
    nx, ny, side = lines[..., 0], lines[..., 1], lines[..., 2]
    foot = lines[..., :2] * side[..., None]
    along = np.dstack([-ny, nx])

    # These arrays are indexed [polygon, line that is clipped, line that clips it].
    sine = nx[:, :, None] * ny[:, None] - ny[:, :, None] * nx[:, None]
    cosine = nx[:, :, None] * nx[:, None] + ny[:, :, None] * ny[:, None]
    room = side[:, None] - side[:, :, None] * cosine + _OVERHANG
    limit = room / sine
    first = np.where(sine < 0, limit, -np.inf).max(axis=2)
    last = np.where(sine > 0, limit, np.inf).min(axis=2)
    exists = (first <= last) & ~((sine == 0) & (room < 0)).any(axis=2)

    count = exists.sum(axis=1)
    order = np.argsort(np.where(exists, np.arctan2(nx, -ny) % (2 * np.pi), np.inf), axis=1)
    slot = np.minimum(np.arange(count.max(initial=1)), np.maximum(count, 1)[:, None] - 1)
    polygon = np.arange(len(lower))[:, None]
    kept = polygon, order[polygon, slot]
    start, end = (
        np.clip(foot[kept] + t[kept][..., None] * along[kept], 0, 1) for t in (first, last)
    )
    return Edges(lower, upper, start, end, (count == 0) | (lower > upper).any(axis=1))
