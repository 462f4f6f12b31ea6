"""A box and polygons around all leaves of a tree, which hold for the whole problem.

This is what the transformation writes after a tree. The hull consists of the smallest box around
the leaves' boxes and, for each corner of each term, an inequality that holds on every leaf. It
includes the leaves that were closed because their bound is within the gap of the cutoff.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..geometry.edges import find_edges
from ..lifted.intervals import Box
from ..lifted.polygons import CORNERS, Polygons, is_bounded
from ..numerics import ROUNDING, Floats, magnitude
from .nodes import Node, RootNode

# Clipping a leaf's polygons costs a tenth of the time of a node. With more leaves than this, only
# their boxes are used.
_MOST_CLIPPED = 200


def hull(root: RootNode, leaves: Sequence[Node]) -> tuple[Box, Polygons]:
    """Return a box and polygons that contain all `leaves`, of which there must be at least one.

    Every feasible point that meets the cutoff lies in some leaf. So for any normal (a, b),
    a*x + b*y is at most its maximum over all leaves, to which the rounding error is added. Two
    normals are tried for each corner of a term: that of the root's inequality, and the one that
    points along the diagonal when the hull's box is scaled to a square. The result can be tighter
    than the projection of the root's LP, because branching has removed parts of it.
    """
    products = root.problem.products
    box = leaves[0].box(root)
    for leaf in leaves:
        own = leaf.box(root)
        box.lower, box.upper = np.minimum(box.lower, own.lower), np.maximum(box.upper, own.upper)
    polygons = Polygons(products, root.halfplanes)
    usable = (
        root.structure.projectable
        & is_bounded(products, box)
        & box.is_free(products.factors).all(axis=1)
    )
    terms = np.flatnonzero(usable & root.projections)
    if not len(terms):
        return box, polygons

    factors = products.factors[terms]
    lower, upper = box.at(factors)
    # [term, normal, axis]
    normals = np.concatenate(
        [root.halfplanes[terms, :, :2], CORNERS / (upper - lower)[:, None]], axis=1
    )
    sides = np.full(normals.shape[:2], -np.inf)
    is_clipped = len(leaves) <= _MOST_CLIPPED
    for leaf in leaves:
        halfplanes = leaf.polygons(root).halfplanes[terms] if is_clipped else None
        np.maximum(sides, _support(normals, *leaf.box(root).at(factors), halfplanes), out=sides)
    sides += 4 * ROUNDING * (np.abs(normals) * magnitude(lower, upper)[:, None]).sum(axis=2)
    for k in range(normals.shape[1]):
        halfplanes = np.column_stack([normals[:, k], sides[:, k]])
        polygons.add(terms, np.full(len(terms), k % len(CORNERS)), halfplanes, box)
    return box, polygons


def _support(normals: Floats, lower: Floats, upper: Floats, halfplanes: Floats | None) -> Floats:
    """Maximise normal . (x, y) over each term's box, cut by its half-planes if they are given."""
    sides = np.maximum(normals * lower[:, None], normals * upper[:, None]).sum(axis=2)
    if halfplanes is not None and len(cut := np.flatnonzero(halfplanes.any(axis=(1, 2)))):
        edges = find_edges(lower[cut], upper[cut], halfplanes[cut])
        vertices = np.concatenate(edges.segments(), axis=1)
        reach = (normals[cut] @ vertices.transpose(0, 2, 1)).max(axis=2)
        sides[cut] = np.where(edges.empty[:, None], sides[cut], np.fmin(reach, sides[cut]))
    return sides
