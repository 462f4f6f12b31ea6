"""Tangents of the convex and concave envelopes of x*y over polygons, after Locatelli.

The graph of x*y is a saddle, so a plane under it touches it only on the polygon's boundary: at
vertices, or inside a *curved* edge, one along which sign*x*y is strictly convex. The tangent at a
point is the plane whose places of contact have that point in their hull. There are three cases,
each a function below that returns slopes as [polygon, candidate, axis]. Which case applies is not
worked out: each candidate is shifted until it is valid, and the highest at the point wins.
"""

from __future__ import annotations

from functools import cache
from itertools import combinations

import numpy as np

from ..numerics import ROUNDING, Floats, Ints
from .edges import Edges

# On the boundary the tangent is not unique; a point this far inside picks one.
_INWARD = 1e-7
# Among planes equally high at the point, the flattest makes the best row.
_STEEPNESS_PENALTY = 1e-11
# Bounds the candidates held at once, and with them the memory.
_CELLS_PER_CHUNK = 300_000


def estimator_constant(edges: Edges, slopes: Floats, sign: Floats) -> Floats:
    """The best c with sign*x*y >= sign*(a*x + b*y + c) on the polygon, rounded outward.

    This alone makes a cut valid, whatever the slopes (a, b) are.
    """
    start, end = edges.segments()
    least = _edge_minimum(start, end - start, slopes[:, None], sign)[:, 0]
    reach = edges.reach
    error = ROUNDING * (reach[:, 0] * reach[:, 1] + (np.abs(slopes) * reach).sum(axis=1))
    return sign * np.fmax(least - error, -np.inf)


def tangent_slopes(edges: Edges, points: Floats, sign: Floats) -> Floats:
    """Slopes of the envelope at each point: the convex one for sign 1, the concave for -1."""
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
    """Least sign*(x*y - a*x - b*y) over the edges, for slopes [polygon, candidate, axis]."""
    x, y, dx, dy = (part[:, None, :, axis] for part in (start, step) for axis in (0, 1))
    a, b, sign = slopes[..., :1], slopes[..., 1:], sign[:, None, None]
    curvature = sign * dx * dy
    rate = sign * ((y - a) * dx + (x - b) * dy)
    t = np.where(curvature > 0, np.clip(-0.5 * rate / curvature, 0, 1), curvature + rate < 0)
    return (sign * (x * y - a * x - b * y) + t * (rate + t * curvature)).min(axis=2)


def _unit_slopes(start: Floats, end: Floats, point: Floats, sign: Floats) -> Floats:
    """Try the plane of every case, and keep the one whose valid shift is best at the point."""
    step = end - start
    inner = (point + _INWARD * (start.mean(axis=1) - point))[:, None]
    middle = 0.5 * (start.min(axis=1) + start.max(axis=1))[:, None]
    curved = sign[:, None] * step[..., 0] * step[..., 1] > 0
    order = np.argsort(~curved, axis=1, kind="stable")[:, : curved.sum(axis=1).max()]
    polygon = np.arange(len(point))[:, None]
    base, along = start[polygon, order], step[polygon, order]
    slopes = np.concatenate(
        [
            # The gradients at the point and at the middle are the envelopes over a segment.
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
    """Case 2: through a vertex, and tangent to a curved edge where the vertex's ray meets it."""
    planes = []
    for edge in range(base.shape[1]):
        touch = _meet(point, point - vertices, base[:, [edge]], along[:, [edge]])
        planes.append(_plane(touch, vertices, touch, along[:, [edge]]))
    return planes


def _two_edges(point: Floats, base: Floats, along: Floats, sign: Floats) -> Floats:
    """Case 3: tangent to two curved edges, at the ends of a segment of slope -sqrt(m1*m2)."""
    i, j = _subsets(base.shape[1], 2)
    ray = np.sqrt(np.abs(along[:, i] * along[:, j]))
    ray[..., 1] *= -sign[:, None]
    touch, other = (_meet(point, ray, base[:, edge], along[:, edge]) for edge in (i, j))
    return _plane(touch, other, touch, along[:, i])


@cache
def _subsets(count: int, size: int) -> Ints:
    return np.array(list(combinations(range(count), size)), dtype=np.int64).reshape(-1, size).T


def _chord(p: Floats, q: Floats) -> tuple[Floats, Floats]:
    """A quadratic's chord has the slope of its tangent at the midpoint."""
    return 0.5 * (p + q), q - p


def _cross(u: Floats, v: Floats) -> Floats:
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def _meet(origin: Floats, ray: Floats, base: Floats, along: Floats) -> Floats:
    return base + (_cross(origin - base, ray) / _cross(along, ray))[..., None] * along


def _plane(p: Floats, q: Floats, at: Floats, along: Floats) -> Floats:
    """Slopes of the plane through the graph at p and q that rises along `along` as at `at`."""
    middle, chord = _chord(p, q)
    chord_rise = (middle[..., ::-1] * chord).sum(axis=-1, keepdims=True)
    along_rise = (at[..., ::-1] * along).sum(axis=-1, keepdims=True)
    slopes = (chord_rise * along - along_rise * chord)[..., ::-1] * [1.0, -1.0]
    return slopes / _cross(chord, along)[..., None]
