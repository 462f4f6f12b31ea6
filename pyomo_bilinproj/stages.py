"""A whole run on the lifted problem: search, tightening and the tree, in turns."""

from __future__ import annotations

import math
from contextlib import closing, suppress
from dataclasses import replace

from .branching.hull import hull
from .branching.nodes import Node, Region, RootNode
from .branching.stall import StallDetector
from .branching.tree import Tree
from .lifted.budget import Work
from .lifted.problem import FEASIBILITY_TOLERANCE, Infeasible, Problem
from .primal.search import Search
from .tightening.dispatch import Dispatcher
from .tightening.findings import Findings
from .tightening.rounds import Root
from .tightening.task import Task

# The search stops after this many tries, or ticks, without progress: before the first tightening,
# and after each. With a tree it is brief, as it goes on at the nodes.
_FIRST_PATIENCE, _PATIENCE, _PATIENCE_WITH_A_TREE = (3, 2e7), (40, 1.5e8), (4, 2e7)
_MOST_TURNS = 6
# Of the time left: the most for one search if more is to follow, and what the hull needs.
_SHARE_FOR_A_SEARCH, _SHARE_FOR_THE_HULL = 0.3, 0.03


class CutoffTooLow(Infeasible):
    """Proved with the cutoff, and not without it."""


def run(problem: Problem, task: Task, search: Search | None = None) -> Findings:
    """Raises Infeasible only if no point comes within the solvers' tolerance of feasible."""
    problem = problem.with_slack()
    with suppress(Infeasible):
        return _Run(problem, task, search).findings()
    problem = problem.loosened(FEASIBILITY_TOLERANCE)
    try:
        return _Run(problem, task, search).findings(is_loosened=True)
    except Infeasible:
        if task.cutoff is None:
            raise
    _Run(problem, replace(task, cutoff=None, nodes=1), None).findings()
    raise CutoffTooLow


class _Run:
    def __init__(self, problem: Problem, task: Task, search: Search | None) -> None:
        self._problem, self._task, self._search = problem, task, search
        self._dispatcher = Dispatcher(task.workers, task.executor)
        self._root = Root(problem, task, self._dispatcher)
        # Of earlier roots, and of the tree.
        self._work = Work()
        self._nodes = 1
        self._bound = -math.inf
        # What kept the tree from being finished.
        self._limit = ""

    @property
    def _cutoff(self) -> float | None:
        search = self._search
        return (
            search.value
            if search and search.best and self._problem.objective
            else self._task.cutoff
        )

    @property
    def _is_closed(self) -> bool:
        return max(self._bound, self._root.bound) >= self._task.target(self._cutoff)

    def findings(self, is_loosened: bool = False) -> Findings:
        task, search = self._task, self._search
        with closing(self._dispatcher):
            try:
                self._root.start(whole=bool(search) or task.nodes > 1)
                if search:
                    self._take_turns(search)
                else:
                    self._root.tighten()
                if task.nodes > 1 and not self._is_closed:
                    self._branch()
                findings = self._root.findings()
            except Infeasible:
                if not (is_loosened and search and search.best):
                    raise
                # Nothing beats the incumbent, which itself is feasible only within a tolerance.
                findings, self._bound = Findings.nothing(self._problem), search.value
                findings.skipped = ["not needed"] * len(findings.skipped)
                findings.work = self._root.work
        first, obbt, bound = findings.bounds
        bound = max(bound, self._bound) if self._problem.objective else bound
        findings.bounds, findings.nodes = (first, obbt, bound), self._nodes
        findings.work.add(self._work)
        if search:
            findings.work.add(search.budget.work)
        if bound >= task.target(self._cutoff):
            findings.status = "optimal"
        elif self._limit:
            findings.status = self._limit
        elif not len(self._problem.products) and findings.status == "completed":
            findings.status = "no_bilinear_terms"
        return findings

    def _take_turns(self, search: Search) -> None:
        """A better point shrinks the box, and a smaller box gives better starts."""
        if self._root.whole is None:
            return
        search.use(self._root.whole.relaxation)
        search.from_users_values()
        search.run(*_FIRST_PATIENCE, self._root.bound, self._seconds_for_a_search)
        for _ in range(_MOST_TURNS):
            if self._root.deadline.passed:
                return
            self._renew_root()
            self._root.tighten()
            assert self._root.whole
            search.use(self._root.whole.relaxation)
            if self._task.nodes > 1:
                has_paid = search.run(
                    *_PATIENCE_WITH_A_TREE, self._root.bound, self._seconds_for_a_search
                )
            else:
                has_paid = search.run(*_PATIENCE, self._root.bound, self._task.patience)
            if not has_paid:
                return

    @property
    def _seconds_for_a_search(self) -> float:
        return min(_SHARE_FOR_A_SEARCH * self._root.deadline.seconds_left, self._task.patience)

    def _renew_root(self) -> None:
        """Go on under the incumbent's cutoff, with a new budget."""
        if self._cutoff == self._task.cutoff:
            return
        old, self._task = self._root, replace(self._task, cutoff=self._cutoff)
        self._work.add(old.work)
        self._root = Root(self._problem, self._task, self._dispatcher)
        self._root.rounds = old.rounds
        self._root.start(whole=True, after=old.whole)

    def _branch(self) -> None:
        root, task, tightener = self._root, self._task, self._root.whole
        self._limit = "time_limit"
        if tightener is None or root.deadline.passed:
            return
        relaxation = tightener.relaxation
        relaxation.polygons.drop_redundant(relaxation.box)
        root_node = RootNode(
            self._problem,
            tightener.structure,
            tightener.families,
            relaxation.permanent_cuts.rows,
            relaxation.box.copy(),
            relaxation.polygons.halfplanes.copy(),
            task.settings.projections,
        )
        region = Region.of(root_node, relaxation.box, relaxation.polygons, relaxation.passing_cuts)
        tree = Tree(root_node, Node(root.bound, 0, region), task, self._search)
        deadline = root.deadline.within((1 - _SHARE_FOR_THE_HULL) * root.deadline.seconds_left)
        tree.grow(deadline, StallDetector(task.patience, bool(self._problem.integer.any())))
        self._work.add(tree.work)
        self._nodes, self._bound = max(tree.nodes, 1), tree.bound
        if not tree.is_open:
            self._limit = ""
        elif not deadline.passed:
            self._limit = "node_limit" if tree.nodes >= task.nodes else "stalled"
        leaves = tree.leaves
        if not leaves:
            raise Infeasible
        tightener.adopt(*hull(root_node, leaves))
