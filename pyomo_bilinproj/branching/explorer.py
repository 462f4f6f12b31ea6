"""The work at one node of the tree, which follows section 5.1 of the paper.

1. The polygons that the node inherits are cut to its box. Their facets, the paper's Theorems 2 and
   3, and interval propagation then tighten the box.
2. The LP starts from the parent's basis and tight cuts. With the cutoff, its reduced costs tighten
   bounds.
3. Envelope tangents and the other cuts are separated.
4. OBBT tightens the columns whose terms are violated most, and a few terms get new diagonal LPs.
5. A column is chosen for branching, with strong branching on those that have a short record.

Step 4 costs far more than the rest, so `branching/effort.py` decides which nodes get it. Every node
does if the nodes are limited and the time is not, or if the relaxation rests on the cones of power
flow.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from .. import tuning
from ..lifted.intervals import LARGEST_BOUND, through_rows
from ..lifted.polygons import Polygons
from ..lifted.problem import Infeasible
from ..lifted.rows import NO_ROWS
from ..numerics import ROUNDING, Floats
from ..runtime.budget import Budget, Work
from ..runtime.lp_thread import on_own_thread
from ..tightening.relaxation import Relaxation
from ..tightening.separation import separate
from .choice import Pseudocosts, candidates, score, whole_splits
from .effort import Effort
from .node_tightener import NodeTightener
from .nodes import Node, Region, RootNode, Split
from .polygon_record import paying_polygons

# A node is tightened again, up to this often, while that closes this share of its gap.
_ROUNDS, _WORTH_A_ROUND = 3, 0.3
# As in the paper, cuts are separated at most twice at a time.
_SEPARATION_PASSES = 2
# Passes of interval propagation on entering a node, and when only trying one out.
_PASSES, _TRIAL_PASSES = 2, 1
# A column is tried out until it has this many records, or one if the node has no OBBT and is thus
# hardly dearer than a trial; and this many columns at a node.
_RELIABLE, _MOST_TRIALS = 4, 3
# In a trial an integer's score counts this many times. A gain that was measured needs less doubt
# than one that is expected.
_PREFERENCE_IN_A_TRIAL = 10.0
# A path that has split unbounded ranges this often is heading for infinity, and is given up.
_MOST_UNBOUNDED_SPLITS = 60


@dataclass(frozen=True)
class Job:
    """Explore below these nodes, best first, until the ticks or the nodes are used."""

    nodes: list[Node]
    cutoff: float
    # A node with this bound is within the gap, and is not explored.
    target: float
    pseudocosts: Pseudocosts
    ticks: float
    most_nodes: float
    # Whether someone checks the optima that look feasible.
    has_search: bool


@dataclass
class Subtree:
    """`open` and `closed` together hold each point of the job's nodes that meets the cutoff."""

    pseudocosts: Pseudocosts
    open: list[Node] = field(default_factory=list)
    # Leaves that are not empty, but that branching cannot or need not improve.
    closed: list[Node] = field(default_factory=list)
    # The columns along which closed leaves were heading for infinity.
    unbounded_columns: set[int] = field(default_factory=set)
    # LP optima: those that satisfy every term, and the last other one.
    exact: list[Floats] = field(default_factory=list)
    sample: Floats | None = None
    nodes: int = 0
    work: Work = field(default_factory=Work)


def explore_remotely(root: RootNode, job: Job, budget: Budget) -> Subtree:
    return on_own_thread(lambda: Explorer(root, budget).explore(job), budget.deadline)


class Explorer:
    """One warm relaxation that becomes each node in turn.

    A node is dropped only if Infeasible is raised, which takes crossed intervals, an empty
    polygon or a certified Farkas ray; or if its safe bound is above the cutoff.
    """

    def __init__(self, root: RootNode, budget: Budget) -> None:
        self._root, self._budget = root, budget
        self._relaxation = Relaxation(root.problem, root.structure, budget, root.permanent_rows)
        self._problem = root.problem
        self._tightener = NodeTightener(root, self._relaxation)
        objective = root.problem.objective
        self._constant = float(objective.lower[0]) if objective else 0.0
        self._cutoff: float | None = None
        self._lacks_bounds = root.problem.lacks_bounds(root.box.lower, root.box.upper)
        # The terms whose polygons are kept in any case. A tree of a few nodes serves the hull of
        # its leaves, which needs them all.
        self._needed = np.full(len(root.problem.products), root.projects_after == 0)
        for family in root.families:
            self._needed[family.terms_to_project] = True

    def explore(self, job: Job) -> Subtree:
        """Process the job's nodes and their children, best bound first, within its limits."""
        self._job, self._subtree = job, Subtree(Pseudocosts.empty(self._root.problem))
        budget, subtree = self._budget, self._subtree
        budget.work = subtree.work
        if job.cutoff != self._cutoff and self._root.problem.objective:
            self._cutoff, self._problem = job.cutoff, self._root.problem.with_cutoff(job.cutoff)
        subtree.open = sorted(job.nodes)
        while subtree.open and subtree.nodes < job.most_nodes and not budget.out_of_time:
            if budget.work.ticks >= job.ticks or subtree.exact:
                break
            node = heapq.heappop(subtree.open)
            if node.bound >= job.target:
                subtree.closed.append(node)
                continue
            subtree.nodes += 1
            try:
                children = self._process(node)
            except Infeasible:
                continue
            for child in children:
                if _heads_for_infinity(child):
                    subtree.closed.append(child)
                    subtree.unbounded_columns.add(child.split.column)  # type: ignore[union-attr]
                else:
                    heapq.heappush(subtree.open, child)
        return subtree

    @property
    def _pseudocosts(self) -> Pseudocosts:
        return self._job.pseudocosts + self._subtree.pseudocosts

    def _bound(self, node: Node) -> float:
        bound = self._relaxation.bound
        return max(
            node.bound, bound + self._constant - ROUNDING * (abs(bound) + abs(self._constant))
        )

    def _gap(self) -> float:
        return self._job.target - self._constant - self._relaxation.value

    def _is_open(self, node: Node) -> bool:
        return self._relaxation.point is not None and self._bound(node) < self._job.target

    @contextmanager
    def _recorded(self, effort: Effort, before: float) -> Iterator[None]:
        """Enter the ticks of some work, and what it added to the LP value `before`."""
        work = self._budget.work
        gain = math.inf
        ticks = work.ticks
        self._budget.charge(tuning.TICKS_BESIDE_THE_LPS[effort])
        try:
            yield
            gain = self._relaxation.value - before
        finally:
            share = self._share_of_gap(gain, before)
            self._subtree.pseudocosts.efforts.record(effort, work.ticks - ticks, share)

    def _share_of_gap(self, gain: float, before: float) -> float:
        """A gain of the LP value `before` against its gap, or without a cutoff against its size."""
        gap = self._job.target - self._constant - before
        gap = gap if gap < math.inf else abs(before + self._constant)
        return min(gain / gap, 1.0) if gain > 0 and gap > 0 else 0.0

    def _process(self, node: Node) -> list[Node]:
        relaxation, root, subtree = self._relaxation, self._root, self._subtree
        with self._recorded(Effort.BRANCHING, node.split.parent_value if node.split else math.nan):
            self._enter(node)
        self._tightener.begin(node.region.lagrangian_bounds)
        first_gap = min(self._gap(), abs(relaxation.value))
        efforts = self._pseudocosts.efforts
        is_thorough = root.is_thorough or efforts.is_obbt_due
        splits = self._work_on(node, is_thorough)
        if not (splits or is_thorough) and self._is_open(node):
            # No leaf is given up with a gap that OBBT might still close.
            splits = self._work_on(node, True)
        bound = self._bound(node)
        point = relaxation.point
        used = np.isin(np.arange(len(relaxation.polygons)), relaxation.polygons.terms)
        paid = used & paying_polygons(relaxation, first_gap) if used.any() else used
        subtree.pseudocosts.polygons.record(used, paid, self._tightener.projected)
        if not splits and point is not None and bound < self._job.target:
            subtree.exact.append(point)
            splits = whole_splits(relaxation) if self._job.has_search else []
        if not splits:
            subtree.closed.append(
                Node(bound, node.height, Region.of(root, relaxation.box, relaxation.polygons))
            )
            return []
        subtree.sample = point
        region = Region.of(root, relaxation.box, relaxation.polygons, *relaxation.save())
        region = replace(region, lagrangian_bounds=self._tightener.lagrangian_bounds)

        def child(split: Split) -> Node:
            far_end = (relaxation.box.upper if split.is_up else relaxation.box.lower)[split.column]
            count = node.unbounded_splits + int(abs(far_end) > LARGEST_BOUND)
            return Node(bound, node.height - 1, region, split, count)

        pairs = [[child(split) for split in pair] for pair in splits]
        reliable = _RELIABLE if is_thorough else 1
        return self._best_pair(pairs, reliable) if point is not None else pairs[0]

    def _work_on(self, node: Node, with_obbt: bool) -> list[tuple[Split, Split]]:
        """Tighten the node that was entered, and return the ways to split it."""
        relaxation, root = self._relaxation, self._root
        if self._is_open(node):
            with self._recorded(Effort.CUTS, relaxation.value):
                separate(relaxation, root.families, 1)
        if self._is_open(node) and with_obbt:
            with self._recorded(Effort.OBBT, relaxation.value):
                self._tighten_in_rounds(node)
        elif self._is_open(node):
            self._by_reduced_costs()
        if self._bound(node) >= self._job.target:
            return []
        return candidates(relaxation, root.box, self._pseudocosts, root.links)

    def _enter(self, node: Node, briefly: bool = False) -> float:
        """Solve the node's first LP, and learn what its branching gained.

        Its polygons are the inherited ones, cut to its box. Propagation over them gives the facet
        reductions and Theorems 2 and 3.
        """
        relaxation, region, split = self._relaxation, node.region, node.split
        gain = math.nan
        try:
            box = node.box(self._root)
            if len(region.lagrangian_bounds):
                through_rows(region.lagrangian_bounds, box)
            polygons = (
                Polygons(relaxation.problem.products) if briefly else node.polygons(self._root)
            )
            polygons.drop(self._pseudocosts.polygons.idle & ~self._needed)
            polygons.drop_redundant(box)
            relaxation.restart(
                self._problem,
                box,
                polygons,
                region.cuts,
                region.basis,
                _TRIAL_PASSES if briefly else _PASSES,
            )
            relaxation.solve()
            gain = relaxation.value - split.parent_value if split else gain
        except Infeasible:
            gain = math.inf
            raise
        finally:
            if split and split.distance and gain > -math.inf:
                share = self._share_of_gap(gain, split.parent_value)
                self._subtree.pseudocosts.record(split, share)
        return gain

    def _best_pair(self, pairs: list[list[Node]], reliable: int) -> list[Node]:
        """Reliability branching: try the columns with too short a record by solving their LPs."""
        counts = self._pseudocosts.count.min(axis=0)
        tried = [p for p in pairs if p[0].split and counts[p[0].split.column] < reliable]
        # Without ranges, violations have no common measure, and a record predicts nothing.
        tried = pairs if self._lacks_bounds else tried[:_MOST_TRIALS]
        if not tried or len(pairs) == 1:
            return pairs[0]
        if tried[0] is not pairs[0]:
            tried.insert(0, pairs[0])
        best = pairs[0]
        best_score = -math.inf
        for pair in tried:
            children, gains = [], []
            for child in pair:
                assert child.split
                try:
                    gains.append(self._enter(child, briefly=True))
                except Infeasible:
                    continue
                children.append(
                    replace(
                        child, bound=self._bound(child), split=replace(child.split, distance=0.0)
                    )
                )
            if len(children) < 2:
                return children
            assert pair[0].split
            is_integer = self._problem.integer[pair[0].split.column]
            own_score = float(score(*np.fmax(gains, 0))) * _PREFERENCE_IN_A_TRIAL**is_integer
            if own_score > best_score:
                best, best_score = children, own_score
        return best

    def _tighten_in_rounds(self, node: Node) -> None:
        relaxation, self._tightener.lagrangian_bounds = self._relaxation, NO_ROWS
        for _ in range(_ROUNDS):
            before = relaxation.value
            gap = self._gap()
            self._by_reduced_costs()
            self._tightener.by_lps(self._pseudocosts.polygons)
            separate(relaxation, self._root.families, _SEPARATION_PASSES)
            if not (self._is_open(node) and relaxation.value - before > _WORTH_A_ROUND * gap):
                break

    def _by_reduced_costs(self) -> None:
        if self._problem.objective and math.isfinite(self._job.cutoff):
            self._tightener.by_reduced_costs()


def _heads_for_infinity(node: Node) -> bool:
    is_far = node.split is not None and abs(node.split.end) > LARGEST_BOUND
    return is_far or node.unbounded_splits > _MOST_UNBOUNDED_SPLITS
