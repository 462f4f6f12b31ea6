"""A tree for each of many small blocks, all grown together.

Each block is a small branch-and-bound problem, for which Python's overhead would exceed the work of
its LPs. So each step takes open nodes from many trees and solves them as one LP. Blocks of one
shape share their pseudocosts. A tree that is stopped early still gives a valid row, from the least
bound of its leaves.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from .. import tuning
from ..branching.choice import Pseudocosts, ends_of_split, fractions
from ..branching.nodes import Split
from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..lp.solver import BasisPart, Solver
from ..numerics import Bools, Floats, Ints, sum_by
from ..primal.terms import Terms
from ..runtime.budget import Budget
from .batch import Outcome, solve_batch
from .copies import Copies

# A fractional integer's score counts this many times, and that of a link so many times more.
_INTEGER_PREFERENCE, _LINK_PREFERENCE = 10.0, 10.0
# So many of a block's lowest leaves give their LP optima.
_POINTS = 4


@dataclass(frozen=True)
class ForestJob:
    """Minimise `costs` over each block. Arrays run over the columns of all blocks."""

    blocks: Copies
    costs: Floats
    is_link: Bools
    # Blocks of one shape share their pseudocosts, in which each column has this place.
    place: Ints
    pseudocosts: Pseudocosts
    is_integer_place: Bools
    # The most nodes of a block, and what the errors at a leaf may be worth if it is to stay one.
    nodes: int
    tolerance: float


@dataclass
class ForestResult:
    """For each block, certified bounds at half its nodes and in the end."""

    half_bounds: Floats
    bounds: Floats
    # The LP optima of a few leaves, the lowest first.
    points: list[list[Floats]]
    pseudocosts: Pseudocosts

    @staticmethod
    def lost(job: ForestJob) -> ForestResult:
        count = len(job.blocks)
        nothing = Pseudocosts.of_size(len(job.is_integer_place))
        bounds = np.full(count, -np.inf)
        return ForestResult(bounds, bounds, [[]] * count, nothing)


@dataclass(order=True)
class _Leaf:
    bound: float
    block: int = field(compare=False)
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    basis: BasisPart | None = field(default=None, compare=False)
    # How it came about, in the pseudocosts' places.
    split: Split | None = field(default=None, compare=False)
    point: Floats | None = field(default=None, compare=False)
    # Its column to branch on, with the distances for the two sides; None if it stays a leaf.
    choice: tuple[int, float, float] | None = field(default=None, compare=False)


def grow(job: ForestJob, budget: Budget) -> ForestResult:
    """Branch and bound on each block, lowest leaf first, without a cutoff.

    The leaves of a block cover it at all times, so their least bound is valid whenever the work
    stops. A block is finished when its lowest leaf's optimum is all but feasible.
    """
    with np.errstate(all="ignore"):
        return ForestResult.lost(job) if budget.spent else _Forest(job, budget).grow()


class _Forest:
    def __init__(self, job: ForestJob, budget: Budget) -> None:
        self._job = job
        self._budget = budget
        self._solver = Solver(budget)
        self._learnt = Pseudocosts.of_size(len(job.is_integer_place))
        self._leaves: list[list[_Leaf]] = [[] for _ in range(len(job.blocks))]

    def grow(self) -> ForestResult:
        job, blocks = self._job, self._job.blocks
        ends = (
            np.split(x, blocks.starts[0, 1:]) for x in (blocks.problem.lower, blocks.problem.upper)
        )
        self._evaluate([_Leaf(-math.inf, k, *own) for k, own in enumerate(zip(*ends))])
        half_bounds = self._bounds()
        nodes = np.ones(len(blocks), dtype=np.int64)
        size = max(tuning.ROWS_OF_A_BATCH // max(int(blocks.sizes[1:].sum(axis=0).mean()), 1), 2)
        while not self._budget.spent:
            active = [
                k
                for k, own in enumerate(self._leaves)
                if own and own[0].choice and nodes[k] < job.nodes
            ]
            if not active:
                break
            children = []
            for k in active:
                leaves = self._leaves[k]
                # A young tree's second best leaves are often not needed.
                for _ in range(max(min(size // (2 * len(active)), len(leaves) // 3), 1)):
                    if leaves[0].choice:
                        children += self._children(heapq.heappop(leaves))
                        nodes[k] += 2
            self._evaluate(children)
            half_bounds = np.where(2 * nodes <= job.nodes + 2, self._bounds(), half_bounds)
        lowest = [heapq.nsmallest(_POINTS, own) for own in self._leaves]
        points = [[leaf.point for leaf in own if leaf.point is not None] for own in lowest]
        return ForestResult(half_bounds, self._bounds(), points, self._learnt)

    def _bounds(self) -> Floats:
        return np.array([own[0].bound if own else math.inf for own in self._leaves])

    def _children(self, leaf: _Leaf) -> list[_Leaf]:
        assert leaf.choice and leaf.point is not None
        (column, *distances) = leaf.choice
        job = self._job
        children = []
        whole = job.blocks.starts[0, leaf.block] + column
        own = leaf.point[column], leaf.lower[column], leaf.upper[column]
        for is_up, end in enumerate(ends_of_split(*own, job.blocks.problem.integer[whole])):
            lower, upper = leaf.lower.copy(), leaf.upper.copy()
            (lower if is_up else upper)[column] = end
            split = Split(job.place[whole], bool(is_up), end, leaf.bound, distances[is_up])
            children.append(_Leaf(leaf.bound, leaf.block, lower, upper, leaf.basis, split))
        return children

    def _evaluate(self, leaves: list[_Leaf]) -> None:
        """Solve the leaves' LPs, and put those that are not empty into their trees."""
        job = self._job
        blocks = np.array([leaf.block for leaf in leaves])
        nodes = job.blocks.take(blocks)
        columns = job.blocks.columns(blocks)
        box = Box(*map(np.concatenate, zip(*((leaf.lower, leaf.upper) for leaf in leaves))))
        bases = [leaf.basis for leaf in leaves]
        outcome = solve_batch(nodes, box, job.costs[columns], bases, self._solver)
        self._budget.charge(tuning.TICKS_BESIDE_THE_LPS[0])
        for leaf, bound in zip(leaves, outcome.bounds.tolist()):
            if leaf.split:
                self._learnt.record(leaf.split, bound - leaf.bound)
        choices = self._choose(nodes, outcome, columns)
        for k, (leaf, bound) in enumerate(zip(leaves, outcome.bounds.tolist())):
            if outcome.is_solved[k]:
                own = slice(nodes.starts[0, k], nodes.starts[0, k] + nodes.sizes[0, k])
                leaf.lower, leaf.upper, leaf.point = (
                    box.lower[own],
                    box.upper[own],
                    outcome.point[own],
                )
                leaf.basis, leaf.choice = outcome.bases[k], choices[k]
            if bound < math.inf:
                leaf.bound = max(leaf.bound, bound)
                heapq.heappush(self._leaves[leaf.block], leaf)

    def _choose(
        self, nodes: Copies, outcome: Outcome, columns: Ints
    ) -> list[tuple[int, float, float] | None]:
        """For each node, where to branch; None if its errors are worth little."""
        job, problem, box = self._job, nodes.problem, outcome.box
        point = np.clip(outcome.point, box.lower, box.upper, out=outcome.point)
        w, worth, weights = _violations(problem, point, outcome.pressure)
        left = np.fmin((box.upper - box.lower) / (problem.upper - problem.lower), 1)
        fractional, to_whole = fractions(point, problem.integer)
        weights *= left**0.5 * box.is_free(np.arange(problem.width))
        distance = np.where(fractional, to_whole, weights)
        pseudocosts = job.pseudocosts + self._learnt
        scores = pseudocosts.scores(job.place[columns], distance, job.is_integer_place)
        scores *= np.where(
            fractional, _INTEGER_PREFERENCE * np.where(job.is_link[columns], _LINK_PREFERENCE, 1), 1
        )
        best = np.lexsort((-scores, nodes.block_of))[nodes.starts[0]]
        errors = sum_by(nodes.block_of[w], worth, len(nodes))
        is_open = (errors > job.tolerance) | (sum_by(nodes.block_of, fractional, len(nodes)) > 0)
        choices = zip((best - nodes.starts[0]).tolist(), *distance[:, best].tolist())
        return [own if go else None for own, go in zip(choices, is_open & (scores[best] > 0))]


def _violations(problem: Problem, point: Floats, pressure: Floats) -> tuple[Ints, Floats, Floats]:
    """The terms' columns, what their errors are worth, and the sums of that for each argument."""
    terms = Terms(problem)
    errors = np.fmin(np.abs(terms.values(point) - point[terms.w]), 1e12)
    worth = errors * pressure[terms.w]
    return terms.w, worth, sum_by(terms.column, worth[terms.term], problem.width)
