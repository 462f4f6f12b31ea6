"""Products of linear rows with bounds (RLT), in the products that the model already has."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix

from ..numerics import ROUNDING, Bools, Floats, Ints, reach
from .intervals import Box
from .problem import Problem
from .rows import Rows

# Bounds the memory, and the time of one separation.
_MOST_ENTRIES = 200_000
# With more of its products missing, McCormick's stand-ins leave a cut too weak to matter.
_LEAST_SHARE_PRESENT = 0.2
_LARGEST_BOUND = 1e7


class RowProducts:
    """Pairs of a linear row and a column that has products with the row's columns."""

    def __init__(self, problem: Problem, usable: Bools) -> None:
        products, squares, width = problem.products, problem.squares, problem.width
        x, y, w = products.x[usable], products.y[usable], products.w[usable]
        pairs = np.concatenate([x, y, squares.x]), np.concatenate([y, x, squares.x])
        results = np.concatenate([w, w, squares.w])
        keys = pairs[0] * width + pairs[1]
        order = np.argsort(keys)

        rows, source = problem.inequalities
        nonlinear = np.isin(rows.column, np.concatenate([products.own, squares.w]))
        linear = (rows.total(nonlinear.astype(float)) == 0) & (rows.length > 1)
        degree = np.bincount(pairs[0], minlength=width)
        linear &= (
            np.cumsum(rows.total(degree[rows.column].astype(float)) * linear) < 50 * _MOST_ENTRIES
        )
        kept = linear[rows.row]
        pattern = csr_matrix(
            (np.ones(kept.sum()), (rows.row[kept], rows.column[kept])), shape=(len(rows), width)
        )
        present = (pattern @ csr_matrix((np.ones(len(keys)), pairs), shape=(width, width))).tocoo()
        share = present.data / rows.length[present.row]
        best = np.argsort(-share, kind="stable")[: (share >= _LEAST_SHARE_PRESENT).sum()]
        best = best[np.cumsum(rows.length[present.row[best]]) <= _MOST_ENTRIES]

        self._rows = rows.take(present.row[best])
        self._source = source[present.row[best]]
        self._multiplier = present.col[best].astype(np.int64)
        wanted = self._rows.column * width + self._multiplier[self._rows.row]
        found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
        # For each entry, the column of its product with the multiplier, or -1.
        self._product = np.where(keys[found] == wanted, results[found], -1)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def columns(self) -> Ints:
        return self._product[self._product >= 0]

    def violated(self, point: Floats, box: Box, limit: int) -> tuple[Rows, Ints]:
        """The most violated (row - side) * (distance to a bound) >= 0, each with (row, column)."""
        rows = self._rows
        parts, origins = [], [np.zeros((0, 2), dtype=np.int64)]
        for sign, bounds in (1.0, box.lower), (-1.0, box.upper):
            x, y, bound = rows.column, self._multiplier[rows.row], bounds[self._multiplier]
            weight = sign * rows.value
            # A missing product gives way to the McCormick plane that errs on the safe side.
            corner_x = np.array(box.at(x))
            corner_y = np.where(weight > 0, box.at(y)[::-1], box.at(y))
            planes = corner_y * point[x] + corner_x * point[y] - corner_x * corner_y
            planes = np.where(
                np.abs(corner_x) + np.abs(corner_y) < _LARGEST_BOUND, weight * planes, np.inf
            )
            second = planes[1] < planes[0]
            missing = self._product < 0
            terms = np.where(missing, planes.min(axis=0), weight * point[self._product])
            rest = rows.lower * (point[self._multiplier] - bound) + bound * rows.activity(point)
            scale = rows.total(rows.size * (np.abs(point[x]) + 1e-3)) * (
                np.abs(bound) + np.abs(point[self._multiplier]) + 1e-3
            )
            depth = (sign * rest - rows.total(terms)) / scale
            chosen = np.flatnonzero((depth > 1e-5) & (np.abs(bound) < _LARGEST_BOUND))
            if not len(chosen):
                continue
            chosen = chosen[np.argsort(-depth[chosen], kind="stable")[:limit]]
            corners = [np.where(second, corner[1], corner[0]) for corner in (corner_x, corner_y)]
            parts.append(self._cuts(chosen, sign, bound[chosen], *corners))
            origins.append(np.column_stack([self._source[chosen], self._multiplier[chosen]]))
        return Rows.stack(parts), np.concatenate(origins)

    def _cuts(
        self, chosen: Ints, sign: float, bound: Floats, corner_x: Floats, corner_y: Floats
    ) -> Rows:
        rows, entries = self._rows.take(chosen), self._rows.entries(chosen)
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

    def equalities(self, problem: Problem, box: Box) -> tuple[Rows, Ints]:
        """(row - side) * column = 0 for the equalities whose products all exist, as two rows."""
        rows = self._rows
        gap = (problem.rows.upper - problem.rows.lower)[self._source]
        lower, upper = box.at(self._multiplier)
        complete = rows.total((self._product < 0).astype(float)) == 0
        bounded = np.isfinite(lower) & np.isfinite(upper)
        chosen = np.flatnonzero(complete & bounded & (gap < 1e-5 * (1 + np.abs(rows.lower))))
        part, multiplier = rows.take(chosen), self._multiplier[chosen]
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
        return cuts, np.column_stack([self._source[chosen], multiplier])
