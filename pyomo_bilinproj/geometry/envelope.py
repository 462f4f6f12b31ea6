"""Tangents of the convex and concave envelopes of x*y over polygons, after Locatelli.

The graph of x*y is a saddle, so a plane under it touches it only on the polygon's boundary: at
vertices, or inside a *curved* edge, one along which sign*x*y is strictly convex. The tangent at a
point is the plane whose places of contact have that point in their convex hull. There are three
cases, and for each a function below returns slopes as [polygon, candidate, axis]. The code does not
decide which case applies. It shifts each candidate plane until it is valid, and keeps the one that
is tightest at the point.
"""

from __future__ import annotations

from functools import cache
from itertools import combinations

import numpy as np

from ..numerics import ROUNDING, Floats, Ints
from .edges import Edges

# The tangent is not unique on the boundary, so the point is moved inward by this share.
_INWARD = 1e-7
# Among planes that are equally high at the point, the flattest gives the best-scaled row.
_STEEPNESS_PENALTY = 1e-11
# This limits the number of candidates that are held in memory at once.
_CELLS_PER_CHUNK = 300_000


def estimator_constant(edges: Edges, slopes: Floats, sign: Floats) -> Floats:
    """Return the best c with sign*x*y >= sign*(a*x + b*y + c) on each polygon.

    `slopes` holds (a, b) for each polygon. `sign` is 1 for an underestimator and -1 for an
    overestimator.

    The function sign*(x*y - a*x - b*y) is a saddle, so its minimum over a polygon lies on an edge.
    Along an edge it is a quadratic in one variable, which is minimised in closed form. The result
    is then relaxed by its rounding error. The plane is therefore valid for any slopes, however
    inexactly they were computed.
    """
    start, end = edges.segments()
    least = _edge_minimum(start, end - start, slopes[:, None], sign)[:, 0]
    reach = edges.reach
    error = ROUNDING * (reach[:, 0] * reach[:, 1] + (np.abs(slopes) * reach).sum(axis=1))
    return sign * np.fmax(least - error, -np.inf)


def tangent_slopes(edges: Edges, points: Floats, sign: Floats) -> Floats:
    """Return the slopes (a, b) of the envelope of x*y over each polygon at its point.

    `points` is indexed [polygon, axis]. `sign` is 1 for the convex envelope and -1 for the concave
    one. The slopes need no certificate, because `estimator_constant` completes any slopes to a
    valid plane.
    """
    width = edges.upper - edges.lower
    unit = np.where(width > 0, np.clip((points - edges.lower) / width, 0, 1), 0.5)
    slopes = np.empty_like(points)
    step = max(1, _CELLS_PER_CHUNK // edges.start.shape[1] ** 4)
    for begin in range(0, len(points), step):
        chunk = slice(begin, begin + step)
        slopes[chunk] = _unit_slopes(edges.start[chunk], edges.end[chunk], unit[chunk], sign[chunk])
    # x*y is width_x*width_y*X*Y plus an affine function of the unit coordinates X, Y.
    return edges.lower[:, ::-1] * (1 - slopes) + edges.upper[:, ::-1] * slopes


def _edge_minimum(start: Floats, step: Floats, slopes: Floats, sign: Floats) -> Floats:
    """Minimise sign*(x*y - a*x - b*y) over the edges, for slopes [polygon, candidate, axis]."""
    x, y, dx, dy = (part[:, None, :, axis] for part in (start, step) for axis in (0, 1))
    a, b, sign = slopes[..., :1], slopes[..., 1:], sign[:, None, None]
    curvature = sign * dx * dy
    rate = sign * ((y - a) * dx + (x - b) * dy)
    t = np.where(curvature > 0, np.clip(-0.5 * rate / curvature, 0, 1), curvature + rate < 0)
    return (sign * (x * y - a * x - b * y) + t * (rate + t * curvature)).min(axis=2)


def _unit_slopes(start: Floats, end: Floats, point: Floats, sign: Floats) -> Floats:
    """Return the slopes of the candidate plane that is tightest at the point once it is valid."""
    step = end - start
    inner = (point + _INWARD * (start.mean(axis=1) - point))[:, None]
    middle = 0.5 * (start.min(axis=1) + start.max(axis=1))[:, None]
    curved = sign[:, None] * step[..., 0] * step[..., 1] > 0
    order = np.argsort(~curved, axis=1, kind="stable")[:, : curved.sum(axis=1).max()]
    polygon = np.arange(len(point))[:, None]
    base, along = start[polygon, order], step[polygon, order]
    slopes = np.concatenate(
        [
            # These two gradients give the envelopes if the polygon is only a segment.
            point[:, None, ::-1],
            middle[..., ::-1],
            _three_vertices(start),
            *_vertex_and_edge(inner, start, base, along),
            _two_edges(inner, base, along, sign),
        ],
        axis=1,
    )
    height = (
        _edge_minimum(start, step, slopes, sign)
        + sign[:, None] * (slopes * point[:, None]).sum(axis=2)
        - _STEEPNESS_PENALTY * np.abs(slopes - 0.5).sum(axis=2)
    )
    return slopes[polygon[:, 0], np.fmax(height, -np.inf).argmax(axis=1)]


def _three_vertices(vertices: Floats) -> Floats:
    """Case 1: the plane through the graph at three vertices."""
    i, j, k = _subsets(vertices.shape[1], 3)
    return _plane(vertices[:, i], vertices[:, j], *_chord(vertices[:, i], vertices[:, k]))


def _vertex_and_edge(point: Floats, vertices: Floats, base: Floats, along: Floats) -> list[Floats]:
    """Case 2: the plane through the graph at a vertex that is tangent along a curved edge.

    The plane touches the edge where the ray from the vertex through the point meets it.
    """
    planes = []
    for edge in range(base.shape[1]):
        touch = _meet(point, point - vertices, base[:, [edge]], along[:, [edge]])
        planes.append(_plane(touch, vertices, touch, along[:, [edge]]))
    return planes


def _two_edges(point: Floats, base: Floats, along: Floats, sign: Floats) -> Floats:
    """Case 3: the plane that is tangent along two curved edges, of slopes m1 and m2.

    It touches them at the ends of the segment of slope -sign*sqrt(m1*m2) through the point.
    """
    i, j = _subsets(base.shape[1], 2)
    ray = np.sqrt(np.abs(along[:, i] * along[:, j]))
    ray[..., 1] *= -sign[:, None]
    touch, other = (_meet(point, ray, base[:, edge], along[:, edge]) for edge in (i, j))
    return _plane(touch, other, touch, along[:, i])


@cache
def _subsets(count: int, size: int) -> Ints:
    return np.array(list(combinations(range(count), size)), dtype=np.int64).reshape(-1, size).T


def _chord(p: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Return the midpoint and direction of a chord; a quadratic has the chord's slope there."""
    return 0.5 * (p + q), q - p


def _cross(u: Floats, v: Floats) -> Floats:
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def _meet(origin: Floats, ray: Floats, base: Floats, along: Floats) -> Floats:
    """Return the point where the line origin + s*ray meets the line base + t*along."""
    return base + (_cross(origin - base, ray) / _cross(along, ray))[..., None] * along


def _plane(p: Floats, q: Floats, at: Floats, along: Floats) -> Floats:
    """Return the slopes of a plane through the graph of x*y at p and q.

    In the direction `along`, the plane has the same derivative as x*y has at the point `at`.
    """
    middle, chord = _chord(p, q)
    chord_rise = (middle[..., ::-1] * chord).sum(axis=-1, keepdims=True)
    along_rise = (at[..., ::-1] * along).sum(axis=-1, keepdims=True)
    slopes = (chord_rise * along - along_rise * chord)[..., ::-1] * [1.0, -1.0]
    return slopes / _cross(chord, along)[..., None]
