"""Which polygons earn their time in the tree. A poor choice costs nodes, never correctness."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics import Bools, Floats, sum_by
from ..tightening.relaxation import Relaxation

# A polygon has paid at a node if its cuts hold up this share of the node's gap.
_WORTH_A_POLYGON = 0.1
# It is used while one node in this many pays.
_NODES_FOR_A_SUCCESS = 3
# Diagonal LPs go on while one try in this many pays, and get a new try after so many nodes.
_TRIES_FOR_A_SUCCESS, _NODES_FOR_A_TRY = 2, 100


@dataclass
class PolygonRecord:
    """How often each term's polygon was used at a node and paid, and the same for diagonal LPs."""

    uses: Floats
    successes: Floats
    # Nodes, nodes with diagonal LPs, and those at which a new inequality paid.
    counts: Floats

    @staticmethod
    def empty(terms: int) -> PolygonRecord:
        return PolygonRecord(np.zeros(terms), np.zeros(terms), np.zeros(3))

    def __add__(self, other: PolygonRecord) -> PolygonRecord:
        return PolygonRecord(*(a + b for a, b in zip(vars(self).values(), vars(other).values())))

    @property
    def idle(self) -> Bools:
        """The terms whose polygons are not worth their time."""
        return self.uses >= _NODES_FOR_A_SUCCESS * (self.successes + 0.5)

    def diagonals_pay(self, first_node: float) -> bool:
        """Whether the next node gets diagonal LPs, of which there are none before `first_node`."""
        nodes, tries, successes = self.counts
        if nodes < first_node:
            return False
        return bool(tries < _TRIES_FOR_A_SUCCESS * (successes + 1) + nodes / _NODES_FOR_A_TRY)

    def record(self, used: Bools, paid: Bools, projected: Bools) -> None:
        """Enter a node, by the terms whose polygons it used, that paid, and that it projected."""
        self.uses += used
        self.successes += paid
        self.counts += np.array([1, projected.any(), (projected & paid).any()])


def paying_polygons(relaxation: Relaxation, gap: float) -> Bools:
    """The terms whose envelope cuts and product bounds hold up a good share of the gap.

    To first order, each adds to the bound its multiplier times the distance by which it keeps the
    product from where McCormick's inequalities would let it go.
    """
    products, box, point = relaxation.problem.products, relaxation.box, relaxation.point
    used, y = relaxation.multipliers
    if point is None:
        return np.zeros(len(products), dtype=bool)
    rows = relaxation.program.rows.take(used)
    (costed, costs) = relaxation.problem.costs
    is_other = np.ones(len(used), dtype=bool)
    is_other[used >= relaxation.first_cut] = ~relaxation.binding_cuts().where(
        lambda family: family.uses_polygon
    )
    # What the other rows leave of a product's cost is borne by its envelope cuts and its bounds.
    push = sum_by(costed, costs, len(point))
    push = (push - sum_by(rows.column, (y * is_other)[rows.row] * rows.value, len(point)))[
        products.w
    ]
    x_ends, y_ends = np.array(box.at(products.x)), np.array(box.at(products.y))
    x, y, w = point[products.x], point[products.y], point[products.w]
    below = (y_ends * x + x_ends * y - x_ends * y_ends).max(axis=0)
    above = (y_ends[::-1] * x + x_ends * y - x_ends * y_ends[::-1]).min(axis=0)
    return push * (w - np.where(push > 0, below, above)) > _WORTH_A_POLYGON * gap
