"""The reformulation-linearisation technique: linear rows times the bounds of variables.

The technique is that of Sherali and Adams. The product of two quantities that are not negative is
not negative, and it is linear in the lifted columns. A row that holds terms is multiplied only by
an integer that the model already multiplies with each of them.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix

from ..lifted.intervals import Box
from ..lifted.optimum import Optimum
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..lifted.structure import Structure
from ..numerics import ROUNDING, Bools, Floats, Ints, reach
from .family import NOTHING, Derived, Family
from .product_graph import ProductGraph

# This limit on the entries of all pairs bounds the memory and the time of a separation.
_MOST_ENTRIES = 200_000
# If a smaller share of its products have columns, a cut is too weak to matter.
_LEAST_SHARE_PRESENT = 0.2
# With a larger bound as a factor, a cut is too badly scaled to use.
_LARGEST_MULTIPLIER = 1e7
# For each side, a pass adds up to this many cuts, or a quarter of the number of products if that is
# more.
_LEAST_CUTS = 50


class RltCuts(Family):
    """Products of a linear row a'x >= b with a bound constraint y - l >= 0 or u - y >= 0.

    Both a'x - b and y - l are nonnegative at every feasible point, and so is their product:

        sum(a_k * x_k*y) - l * a'x - b*y + b*l >= 0.

    This row is linear if each x_k*y has a column. A missing product is replaced by a McCormick
    plane that overestimates a_k * x_k*y, which only relaxes the row.

    A *pair* is a row and a column y. For pair p, `_rows[p]` is the row, `_source[p]` its index in
    the problem, and `_multiplier[p]` is y. `_product` has one element for each entry of `_rows`.
    """

    name = "RLT"
    constraint_list = "rlt_cuts"
    source = "{} times a bound of {}"
    origin_starts_with_row = True
    is_costly = True

    def __init__(self, problem: Problem, structure: Structure) -> None:
        super().__init__(problem, structure)
        graph = ProductGraph(problem, structure)
        rows, source = problem.inequalities
        row, multiplier = _best_pairs(problem, graph)
        self._rows = rows.take(row)
        self._source = source[row]
        self._multiplier = multiplier
        # For each entry, the column of its product with the multiplier, or -1.
        self._product = graph.column_of(self._rows.column, multiplier[self._rows.row])

    @property
    def columns(self) -> Ints:
        return self._product[self._product >= 0]

    def separate(self, optimum: Optimum) -> Derived:
        """Return the cuts of the pairs that the optimum violates most, relative to their scale.

        Pairs are ranked once with the lower bound of y (sign 1), and once with its upper bound
        (sign -1). Of the two McCormick planes that can replace a missing product, the one that is
        tighter at the optimum is used.
        """
        rows = self._rows
        point = optimum.point
        box = optimum.box
        parts = []
        if not len(rows):
            return NOTHING
        limit = max(_LEAST_CUTS, len(self.problem.products) // 4)
        for sign, bounds in (1.0, box.lower), (-1.0, box.upper):
            x = rows.column
            y = self._multiplier[rows.row]
            bound = bounds[self._multiplier]
            weight = sign * rows.value
            # These are the two McCormick planes that overestimate weight * x*y.
            corner_x = np.array(box.at(x))
            corner_y = np.where(weight > 0, box.at(y)[::-1], box.at(y))
            planes = corner_y * point[x] + corner_x * point[y] - corner_x * corner_y
            planes = np.where(
                np.abs(corner_x) + np.abs(corner_y) < _LARGEST_MULTIPLIER, weight * planes, np.inf
            )
            second = planes[1] < planes[0]
            missing = self._product < 0
            terms = np.where(missing, planes.min(axis=0), weight * point[self._product])
            rest = rows.lower * (point[self._multiplier] - bound) + bound * rows.activity(point)
            scale = rows.total(rows.size * (np.abs(point[x]) + 1e-3)) * (
                np.abs(bound) + np.abs(point[self._multiplier]) + 1e-3
            )
            depth = (sign * rest - rows.total(terms)) / scale
            chosen = np.flatnonzero((depth > 1e-5) & (np.abs(bound) < _LARGEST_MULTIPLIER))
            if not len(chosen):
                continue
            chosen = chosen[np.argsort(-depth[chosen], kind="stable")[:limit]]
            corners = [np.where(second, corner[1], corner[0]) for corner in (corner_x, corner_y)]
            cuts = self._cuts(chosen, sign, bound[chosen], *corners)
            parts.append(Derived(cuts, self._origin(chosen)))
        return Derived.stack(parts)

    def _origin(self, pairs: Ints) -> Ints:
        return np.column_stack([self._source[pairs], self._multiplier[pairs]])

    def _cuts(
        self, chosen: Ints, sign: float, bound: Floats, corner_x: Floats, corner_y: Floats
    ) -> Rows:
        """Multiply out the `chosen` pairs, and relax each side by its rounding error.

        For each entry, (corner_x, corner_y) is the corner at which its McCormick plane is exact.
        """
        rows = self._rows.take(chosen)
        entries = self._rows.entries(chosen)
        product, multiplier = self._product[entries], self._multiplier[chosen]
        missing = product < 0
        corner_x, corner_y = (np.where(missing, c[entries], 0.0) for c in (corner_x, corner_y))
        # Every piece is a coefficient of the row times a factor, on some column.
        columns = [np.where(missing, multiplier[rows.row], product), rows.column]
        factors = np.concatenate([np.where(missing, corner_x, 1.0), corner_y - bound[rows.row]])
        constant = rows.total(rows.value * corner_x * corner_y) - rows.lower * bound
        error = rows.total(rows.size * np.abs(corner_x * corner_y)) + np.abs(rows.lower * bound)
        return Rows.summed(
            np.concatenate([rows.row, rows.row, np.arange(len(rows))]),
            np.concatenate([*columns, multiplier]),
            sign * np.concatenate([np.tile(rows.value, 2) * factors, -rows.lower]),
            np.concatenate([np.tile(rows.size, 2) * np.abs(factors), np.abs(rows.lower)]),
            sign * constant - ROUNDING * (1 + rows.length / 256) * error,
        )

    def permanent(self, box: Box) -> Derived:
        return self.of_equalities(box, with_new_products=False)

    def of_equalities(self, box: Box, with_new_products: bool) -> Derived:
        """Return (a'x - b) * y = 0 for each equality whose products with y all have columns.

        These are either the rows that hold a new product, or those that hold none.
        Each side of the equality gives one `>=` row. The problem's equalities are slightly widened,
        so a'x - b lies in [0, gap] and the product is only at least gap * min(l, 0), where l is the
        lower bound of y. Only bounded columns y are used.
        """
        rows, problem = self._rows, self.problem
        gap = (problem.rows.upper - problem.rows.lower)[self._source]
        lower, upper = box.at(self._multiplier)
        complete = rows.total((self._product < 0).astype(float)) == 0
        bounded = np.isfinite(lower) & np.isfinite(upper)
        has_new = rows.total(problem.is_new[self._product].astype(float)) > 0
        is_wanted = is_equality(problem.rows)[self._source] & (has_new == with_new_products)
        chosen = np.flatnonzero(complete & bounded & is_wanted)
        part = rows.take(chosen)
        multiplier = self._multiplier[chosen]
        # The row's slack is between 0 and gap, so slack * column is at least this.
        least = (gap * 1.01 * np.minimum(lower, 0))[chosen]
        least -= ROUNDING * np.abs(part.lower) * reach(lower, upper)[chosen]
        cuts = Rows.summed(
            np.concatenate([part.row, np.arange(len(part))]),
            np.concatenate([self._product[rows.entries(chosen)], multiplier]),
            np.concatenate([part.value, -part.lower]),
            np.concatenate([part.size, np.abs(part.lower)]),
            least,
        )
        return Derived(cuts, self._origin(chosen))


def is_equality(rows: Rows) -> Bools:
    """Which rows are equalities, apart from the slack that the engine gives them."""
    return rows.upper - rows.lower < 1e-5 * (1 + np.minimum(np.abs(rows.lower), np.abs(rows.upper)))


def is_linear(problem: Problem, rows: Rows) -> Bools:
    """Which rows have at least two entries, and neither a product nor a square among them."""
    nonlinear = np.isin(rows.column, np.concatenate([problem.products.own, problem.squares.w]))
    return (rows.total(nonlinear.astype(float)) == 0) & (rows.length > 1)


def _best_pairs(problem: Problem, graph: ProductGraph) -> tuple[Ints, Ints]:
    """Choose the pairs (linear inequality, column y) from which cuts are made.

    A pair ranks by the share of the row's columns whose product with y exists. The result is an
    array of rows and one of columns.
    """
    rows = problem.inequalities[0]
    width = problem.width
    linear = is_linear(problem, rows)
    degree = np.bincount(graph.x, minlength=width)
    # A row with terms is of use only if a binary multiplies each of its columns.
    is_switched = np.bincount(graph.x, problem.integer[graph.y], width) > 0
    is_tried = linear | ((rows.total(is_switched[rows.column]) == rows.length) & (rows.length > 1))
    is_tried &= (
        np.cumsum(rows.total(degree[rows.column].astype(float)) * is_tried) < 50 * _MOST_ENTRIES
    )
    kept = is_tried[rows.row]
    pattern = csr_matrix(
        (np.ones(kept.sum()), (rows.row[kept], rows.column[kept])), shape=(len(rows), width)
    )
    present = (pattern @ graph.adjacency()).tocoo()
    share = present.data / rows.length[present.row]
    share *= linear[present.row] | ((share == 1) & problem.integer[present.col])
    best = np.argsort(-share, kind="stable")[: (share >= _LEAST_SHARE_PRESENT).sum()]
    best = best[np.cumsum(rows.length[present.row[best]]) <= _MOST_ENTRIES]
    return present.row[best], present.col[best].astype(np.int64)
