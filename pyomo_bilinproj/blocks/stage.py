"""Lagrangian decomposition: a bound for a large model from its scenarios, periods or plants.

A tree on the whole of such a model hardly moves its bound. So each block is solved by itself, with
prices on the columns and rows that link it to the others. Its bound is then a valid row for the
whole problem, which is the Lagrangian cut of Karuppiah and Grossmann. The row is linear unless the
objective or a link is not.

A pass solves all blocks once, and the prices are improved between passes. If they have settled
while the blocks are still easy, neighbouring blocks are joined in pairs. The passes end when they
stop paying, and after the first if that gains nothing. The root then gets the rows of the best few.
In the solver, the links are also fixed and the blocks solved apart, which gives the search a start.

Blocks share no points, because one block's point seldom satisfies another's rows.
"""

from __future__ import annotations

import math

import numpy as np

from ..cuts.block_rows import BlockRows
from ..cuts.family import Derived
from ..cuts.table import Cuts
from ..lifted.intervals import Box, propagate
from ..lifted.problem import Infeasible, Problem
from ..lifted.rows import Rows
from ..lp.safe_bound import Program, refined_minimum
from ..numerics import Floats
from ..runtime.budget import Budget
from ..runtime.deadline import Deadline
from ..runtime.pool import Pool
from ..tightening.relaxation import Relaxation
from .copies import Copies
from .partition import Partition
from .passes import Passes
from .prices import Master

# The nodes of a block in the first pass, at the most, and at the most if it is to be paired.
_FIRST_NODES, _MOST_NODES, _NODES_TO_PAIR = 24, 4096, 128
# A pair of blocks gets this many times the nodes.
_NODES_OF_A_PAIR = 8
# A pass must promise the first share of the gap. The first pass must gain the second, and so must
# one in every few.
_WORTH_A_PASS, _LEAST_GAIN, _MOST_STALLS = 0.03, 0.01, 4
# Without a cutoff, the gap is taken to be at least this share of the bound.
_GAP_WITHOUT_A_CUTOFF = 0.1
# A leaf stays one if its errors are worth less than this share of its block's part of the gap.
_TOLERANCE = 0.01
# The LP gets the rows of so many passes, the best ones.
_PASSES_KEPT = 4


class BlockStage:
    """Lagrangian decomposition of the root, one pass at a time.

    Whatever the prices are, each block's bound is a valid row. The rows of a pass add up, with the
    linking rows times their prices, to a dual bound, which is certified like that of an LP. The
    first prices are the LP's multipliers, at which that bound is at least the LP's own.
    """

    def __init__(
        self,
        problem: Problem,
        partition: Partition,
        relaxation: Relaxation,
        budget: Budget,
    ) -> None:
        """`problem` is that of the relaxation, without the row of a cutoff."""
        self._problem, self.budget = problem, budget
        self.is_open = True
        self.passes = 0
        self._nodes = _FIRST_NODES
        # Whether the passes ended only for lack of time.
        self.is_cut_short, self._handed_out = False, 0
        self._first_value = self._best = relaxation.value
        self._rows: list[tuple[float, Derived]] = []
        self._use(partition, relaxation)

    def _use(self, partition: Partition, relaxation: Relaxation) -> None:
        problem, box = self._problem, relaxation.box
        self.partition = partition
        self._master = Master(problem, box, partition)
        blocks = Copies.of(
            problem, Rows.stack([problem.rows, relaxation.cuts.rows]), box, partition
        )
        self._passes = Passes(blocks, partition.is_link[self._master.columns])
        self._prices = self._master.prices_of(relaxation.program.rows, *relaxation.multipliers)
        # The best prices with their value, and the share of a block's gap that a step may move.
        self._centre = self._prices
        self._value = -math.inf
        self._radius = 0.6
        self._promise, self._stalls = 1.0, 0
        self._outer: Floats | None = None

    def round(self, relaxation: Relaxation, target: float, pool: Pool) -> None:
        """Do a pass, and decide on the next. `target` is the LP value that would close the gap."""
        self.is_open = True
        master, prices, count = self._master, self._prices, self.partition.count
        gap = self._gap(target)
        costs = master.costs(prices)
        is_first = self._value == -math.inf
        result = self._passes.run(costs, self._nodes, _TOLERANCE * gap / count, self.budget, pool)
        # An empty block is left to the root, which knows what its tolerances mean.
        minima = np.where(result.bounds < np.inf, result.bounds, -np.inf)
        value = master.value(prices, minima)
        self.passes += 1
        self._enter(costs, minima, value, relaxation)
        master.learn(prices, minima, result.points)
        gain = value - self._best
        self._best = max(self._best, value)
        if value > self._value:
            self._centre, self._value = prices, value
        else:
            # The further the value fell short of the promise, the nearer the best step lies.
            share = self._promise / (self._promise + self._value - value)
            self._radius *= min(max(share, 0.1), 0.5) if share > 0 else 0.1
        self._stalls = 0 if gain > _LEAST_GAIN * gap else self._stalls + 1
        is_idle = self._stalls >= (1 if is_first else _MOST_STALLS)
        step = not is_idle and master.step(self._centre, self._radius * gap / count, self.budget)
        self.is_cut_short = self.budget.out_of_time and not is_idle
        if not step:
            self.is_open = False
            return
        self._prices, promise, self._outer = step
        # What better prices promise, and what the second half of the nodes gained.
        by_prices = promise - self._value
        by_nodes = float((minima - result.half_bounds).sum())
        self._promise = max(by_prices, 1e-12)
        prospect = max(by_prices, by_nodes if self._nodes < _MOST_NODES else 0.0)
        if prospect > _WORTH_A_PASS * self._gap(target):
            self._nodes = min(self._nodes * (2 if by_nodes > 2 * by_prices else 1), _MOST_NODES)
        elif self._nodes <= _NODES_TO_PAIR and (pairs := self.partition.paired(self._problem.rows)):
            self._nodes *= _NODES_OF_A_PAIR
            self._use(pairs, relaxation)
        else:
            self.is_open = False
        self.is_open &= self._best < target and not self.budget.spent

    @property
    def value(self) -> float:
        """The best value of the dual function, without the objective's constant."""
        return max((value for value, _ in self._rows), default=-math.inf)

    @property
    def has_gained(self) -> bool:
        return self._best - self._first_value > 1e-4 * abs(self._best)

    def cuts(self) -> Cuts:
        """The rows of the best passes, but for those that were handed out before."""
        best = sorted(range(len(self._rows)), key=lambda k: -self._rows[k][0])[:_PASSES_KEPT]
        first = self._handed_out
        self._handed_out = len(self._rows)
        return Cuts.of(BlockRows, Derived.stack([self._rows[k][1] for k in best if k >= first]))

    def point(self, box: Box, target: float, deadline: Deadline, pool: Pool) -> Floats | None:
        """Fix the links as the master has them, and join the best LP optimum of each block."""
        master, problem = self._master, self._problem
        box = Box(*box.at(np.arange(problem.width)))
        if self._outer is None or not self.partition.is_link.any():
            return None
        point = np.zeros(problem.width)
        point[master.outer] = self._outer
        try:
            for is_integer in True, False:
                own = master.outer[problem.integer[master.outer] == is_integer]
                own = own[~np.isin(own, problem.products.own)]
                values = np.clip(point[own].round() if is_integer else point[own], *box.at(own))
                box.intersect(own, values, values)
                propagate(problem, box, deadline)
        except Infeasible:
            return None
        budget = Budget(deadline)
        tolerance = _TOLERANCE * self._gap(target) / self.partition.count
        arguments = master.costs(self._centre), 2 * self._nodes, tolerance, budget, pool
        result = self._passes.run(*arguments, Box(*box.at(master.columns)))
        self.budget.work.add(budget.work)
        if not all(result.points):
            return None
        point[master.columns] = np.concatenate([own[0] for own in result.points])
        return np.clip(point, box.lower, box.upper)

    def _gap(self, target: float) -> float:
        guess = max(_GAP_WITHOUT_A_CUTOFF * abs(self._best), self._best - self._first_value)
        return min(target - self._best, guess)

    def _enter(self, costs: Floats, minima: Floats, value: float, relaxation: Relaxation) -> None:
        """Keep the rows of a pass, and give the relaxation the bound that they prove."""
        master = self._master
        problem = self._problem
        used = costs != 0
        length = np.bincount(master.blocks[used], minlength=len(minima))
        entries = master.columns[used], costs[used], np.abs(costs[used])
        rows = Rows(length, *entries, minima, np.full(len(minima), np.inf))
        rows = rows.take(np.flatnonzero(np.isfinite(minima) & (length > 0)))
        ends = rows.column[np.column_stack([rows.start, rows.start + rows.length - 1])]
        self._rows.append((value, Derived(rows, ends)))
        both = Rows.stack([problem.rows.take(master.linking), rows])
        box = relaxation.box
        y = np.append(self._prices[: len(master.linking)], np.ones(len(rows)))
        assert problem.objective
        program = Program(both, box.lower, box.upper)
        bound = refined_minimum(program, problem.objective, [(np.arange(len(y)), y)])[0]
        relaxation.confine(box, bound=float(bound))
