"""The prices on the links, and the cutting-plane method that improves them.

The first prices are the multipliers of the root's LP. Each later set maximises a cutting-plane
model of the dual function within a box around the best prices so far, which is the boxstep method.
A block gets twice as many nodes when those promise more than new prices do.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix, diags, hstack, identity, vstack

from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..lp.safe_bound import Program
from ..lp.solver import LpStatus, Solver
from ..numerics import Floats, Ints, ranges, sum_by
from ..runtime.budget import Budget
from .partition import Partition

# Each block keeps so many points: those that are cheapest under the last prices.
_MOST_POINTS = 24


class Master:
    """The problem as blocks that are joined by linking rows, and by equations copy = link.

    Prices y on these rows give each block the costs c - A'y on its own columns and copies. The sum
    of the blocks' minima, with what y is worth on the rest, is the Lagrangian dual function. Each
    known point of a block bounds its minimum from above. The next prices maximise that model
    within a box around the best ones, which is the boxstep method of Marsten, Hogan and
    Blankenship. Its LP is the restricted master of Dantzig and Wolfe, with priced slacks.
    """

    def __init__(self, problem: Problem, box: Box, partition: Partition) -> None:
        self._partition, width = partition, partition.width
        self.blocks, self.columns = np.divmod(partition.keys, width)
        self.linking = partition.linking_rows(problem.rows)
        rows = problem.rows.take(self.linking)
        matrix = csr_matrix((rows.value, (rows.row, rows.column)), (len(rows), width))
        is_own = partition.owner[self.columns] >= 0
        self._copies, self.outer = np.flatnonzero(~is_own), np.flatnonzero(partition.owner < 0)
        # The rows on the columns of all blocks, and on the outer columns, which no one block owns.
        self._inner = vstack(
            [
                matrix[:, self.columns] @ diags(is_own * 1.0),
                identity(len(self.columns), format="csr")[self._copies],
            ]
        ).tocsr()
        links = identity(width, format="csr")[self.columns[self._copies]]
        self._outer = vstack([matrix, -links]).tocsr()[:, self.outer]
        zeros = np.zeros(len(self._copies))
        self._lower, self._upper = np.append(rows.lower, zeros), np.append(rows.upper, zeros)
        costs = sum_by(*problem.costs, width)
        self._costs = costs[self.columns] * is_own
        self._outer_costs = costs[self.outer]
        self._box = Box(*box.at(self.outer))
        self._first = self.blocks.searchsorted(np.arange(partition.count + 1))
        # For each block its points, each with a last entry for what is added to its cost.
        self._points = [np.zeros((0, size + 1)) for size in np.diff(self._first)]
        # The most that a row's activity can vary within one block.
        spans = np.fmin(box.upper - box.lower, 1 + np.abs(np.clip(0, box.lower, box.upper)) * 1e4)
        spans = np.where(np.isfinite(box.upper - box.lower), box.upper - box.lower, spans)
        each = np.arange(len(self.blocks))
        by_block = csr_matrix((spans[self.columns], (each, self.blocks)))
        self._reach = (abs(self._inner) @ by_block).max(axis=1).toarray().ravel()

    def costs(self, prices: Floats) -> Floats:
        """The costs on the columns of all blocks."""
        return self._costs - self._inner.T @ prices

    def prices_of(self, rows: Rows, used: Ints, y: Floats) -> Floats:
        """The prices at which the blocks' relaxations give the bound of this LP's multipliers."""
        width = self._partition.width
        tight = rows.take(used)
        blocks, inside = self._partition.members(tight.length, tight.column)
        is_priced = np.isin(used[inside], self.linking)
        blocks = blocks[~is_priced]
        own = tight.take(inside[~is_priced])
        places = self._partition.keys.searchsorted(blocks[own.row] * width + own.column)
        pulls = sum_by(places, y[inside[~is_priced]][own.row] * own.value, len(self.columns))
        return np.append(sum_by(used, y, len(rows))[self.linking], -pulls[self._copies])

    def value(self, prices: Floats, minima: Floats) -> float:
        """The dual function, without the objective's constant. It is a guide, and not certified."""
        reduced = self._outer_costs - self._outer.T @ prices
        sizes = np.abs(self._outer_costs) + abs(self._outer).T @ np.abs(prices)
        reduced[np.abs(reduced) <= 1e-7 * sizes] = 0.0
        parts = [
            np.where(y == 0, 0.0, y * np.where(y > 0, lower, upper)).sum()
            for y, lower, upper in (
                (prices, self._lower, self._upper),
                (reduced, self._box.lower, self._box.upper),
            )
        ]
        return float(minima.sum() + sum(parts))

    def learn(self, prices: Floats, minima: Floats, points: list[list[Floats]]) -> None:
        """Enter a pass. A point that is below a proved minimum was not feasible, and is lifted."""
        for k, costs in enumerate(np.split(self.costs(prices), self._first[1:-1])):
            own = np.vstack([self._points[k], *(np.append(point, 0.0) for point in points[k])])
            values = own[:, :-1] @ costs + own[:, -1]
            own[:, -1] += np.fmax(minima[k] - values, 0) * np.isfinite(minima[k])
            self._points[k] = own[np.argsort(values, kind="stable")[:_MOST_POINTS]]

    def step(
        self, centre: Floats, radius: float, budget: Budget
    ) -> tuple[Floats, float, Floats] | None:
        """The next prices, the model's value there, and the outer columns; None if the LP fails.

        No price moves so far from the centre that it changes a block's costs by more than `radius`.
        """
        counts = np.array([len(own) for own in self._points])
        height = len(centre)
        if not counts.all():
            return None
        block = np.repeat(np.arange(len(counts)), counts)
        sizes = np.diff(self._first)[block]
        values = np.concatenate([own[:, :-1].ravel() for own in self._points])
        places = ranges(self._first[block], sizes), np.repeat(np.arange(len(block)), sizes)
        points = csr_matrix((values, places), (len(self.columns), len(block)))
        is_boxed = self._reach > 0
        slack = identity(height, format="csc")[:, is_boxed]
        room = radius / self._reach[is_boxed]
        top = hstack([self._inner @ points, self._outer, slack, -slack])
        convexity = csr_matrix(
            (np.ones(len(block)), (block, np.arange(len(block)))), (len(counts), top.shape[1])
        )
        matrix = vstack([top, convexity]).tocsr()
        ones = np.ones(len(counts))
        matrix.eliminate_zeros()
        sides = np.append(self._lower, ones), np.append(self._upper, ones)
        entries = matrix.indices.astype(np.int64), matrix.data, np.abs(matrix.data)
        rows = Rows(np.diff(matrix.indptr).astype(np.int64), *entries, *sides)
        lifts = np.concatenate([own[:, -1] for own in self._points])
        of_points = points.T @ self._costs + lifts
        # Without its constant part, each block's costs leave the solver more digits.
        least = np.minimum.reduceat(of_points, np.cumsum(counts) - counts)
        costs = np.concatenate(
            [
                of_points - least[block],
                self._outer_costs,
                centre[is_boxed] + room,
                room - centre[is_boxed],
            ]
        )
        lower = np.concatenate([0 * lifts, self._box.lower, 0 * room, 0 * room])
        upper = np.concatenate([0 * lifts + 1, self._box.upper, room + np.inf, room + np.inf])
        solver = Solver(budget)
        solver.load(Program(rows, lower, upper))
        if solver.minimize(np.arange(len(costs)), costs, primal=False) is not LpStatus.OPTIMAL:
            return None
        point = solver.point()
        prices = sum_by(*solver.multipliers(), len(rows))[:height]
        # Within its tolerance, the solver may price a side that a row does not have.
        prices[np.isinf(np.where(prices > 0, self._lower, self._upper))] = 0.0
        outer = point[len(block) : len(block) + len(self.outer)]
        return prices, float(costs @ point + least.sum()), outer
