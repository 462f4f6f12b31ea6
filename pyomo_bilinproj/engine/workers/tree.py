"""The worker that owns the branch-and-bound tree."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from ... import tuning
from ...branching.hull import hull
from ...branching.tree import Tree
from ...lifted.intervals import Box
from ...lifted.polygons import Polygons
from ...lifted.problem import Infeasible
from ...lifted.rows import NO_INTS
from ...numerics import Ints
from ...primal.incumbents import Origin
from ...runtime.scheduler import Bid
from ...runtime.task import Task
from ...status import Status
from ..experience import Experience
from ..facts import Facts, FirstNode, TreeProgress
from ..stall import GapHistory
from ..worker import JobWorker


class TreeWorker(JobWorker):
    """Grows a tree from the root's first node, and a new one if the root hands out another."""

    name = "tree"

    def __init__(self, facts: Facts, experience: Experience | None) -> None:
        super().__init__(facts)
        self._experience = experience
        self._past_nodes = 0
        self._ticks_before = 0.0
        self.tree: Tree | None = None
        self._nodes_logged = 0
        self._first: FirstNode | None = None
        # The limit on nodes and the patience count for each call of the solver and each tree.
        self._call: Task | None = None
        self._last_node = math.inf
        self._gaps = GapHistory()

    @property
    def bound(self) -> float:
        return self.tree.bound if self.tree and self.facts.form.problem.objective else -math.inf

    @property
    def cutoff(self) -> float | None:
        return self.tree.cutoff if self.tree else None

    @property
    def nodes(self) -> int:
        return self._past_nodes + (self.tree.nodes if self.tree else 0)

    @property
    def was_easy(self) -> bool:
        return self.work.ticks < tuning.TICKS_OF_AN_EASY_TREE

    @property
    def status(self) -> Status | None:
        """Why an open tree does not go on, or None if it does."""
        tree, task = self.tree, self.facts.task
        if tree is None or self._call is not task or self.turn.is_paused or not tree.is_open:
            return None
        if tree.nodes >= self._last_node and not tree.has_lent_nodes:
            return Status.NODE_LIMIT
        has_stalled = tree.is_futile or self._gaps.has_stalled(task.stall_seconds)
        return Status.STALLED if has_stalled else None

    def poll(self) -> None:
        facts = self.facts
        if self.tree and self._first is not facts.first_node:
            self._drop_the_tree()
        if self.tree:
            self.tree.aim(math.inf if facts.cutoff is None else facts.cutoff, facts.task.target)
            self.publish()

    def bid(self) -> Bid | None:
        facts = self.facts
        is_open = self.tree is None or self.turn.is_paused or self.tree.is_open
        is_wanted = facts.first_node and facts.task.mode.branches and not facts.is_solved
        return Bid() if is_wanted and is_open and not self.status else None

    def job(self) -> None:
        facts = self.facts
        task = self.facts.task
        started = self.turn.clock()
        self.tree = tree = self.tree or self._new_tree()
        if self._call is not task:
            self._call = task
            self._last_node = tree.nodes + task.nodes
            self._gaps = GapHistory()
        is_young = task.has_own_executor and self.work.ticks < tuning.TICKS_BEFORE_OTHER_PROCESSES
        if subtree := tree.grow(self._last_node, None if is_young else facts.pool):
            for point in subtree.exact:
                facts.suggest(Origin.NEARLY_FEASIBLE, point)
            if subtree.sample is not None:
                facts.suggest(Origin.NODE, subtree.sample)
        if not tree.is_open and not tree.leaves:
            raise Infeasible
        if self._experience:
            self._experience.pseudocosts = tree.pseudocosts
        bound = max(facts.claimed_bound, self.bound)
        self._gaps.record(self.turn.clock() - started, tree.cutoff - bound)
        task.observer.tree(
            tree.nodes, tree.open_nodes, max(facts.bound, self.bound), not tree.is_open
        )

    def publish(self) -> None:
        if tree := self.tree:
            self.facts.raise_bound(self.bound)
            has_ended = self.status is not None or not tree.is_open
            ticks = self.work.ticks - self._ticks_before + 1
            self.facts.publish_tree(TreeProgress(self.bound, ticks, has_ended))

    def stop(self) -> None:
        super().stop()
        if tree := self.tree:
            tree.recall()
            self.publish()
            if tree.is_open and tree.nodes != self._nodes_logged:
                self._nodes_logged = tree.nodes
                self.facts.task.observer.tree(tree.nodes, tree.open_nodes, self.facts.bound, True)

    def hull(self) -> tuple[Box, Polygons] | None:
        """What holds in all leaves, or None without a tree. Raises Infeasible without leaves."""
        if self.tree and not self.tree.leaves:
            raise Infeasible
        return hull(self.tree.root, self.tree.leaves) if self.tree else None

    @property
    def columns_to_bound(self) -> Ints:
        """The columns whose missing bounds keep the tree's bound where it is."""
        tree, problem = self.tree, self.facts.form.problem
        if tree is None or not tree.is_stuck:
            return NO_INTS
        suspects = np.array(sorted(tree.unbounded_columns), dtype=np.int64)
        if not len(suspects) and self.facts.bound == -math.inf and problem.objective:
            suspects = np.union1d(problem.arguments, problem.costs[0])
        return suspects[~tree.root.box.is_bounded(suspects)]

    def _new_tree(self) -> Tree:
        facts, experience = self.facts, self._experience
        assert facts.first_node
        self._first = facts.first_node
        self._call = None
        self._ticks_before = self.work.ticks
        shared, node, cutoff = facts.first_node
        tree = Tree(shared, node, self.turn, facts.judge is not None, self.work)
        tree.aim(cutoff if facts.cutoff is None else min(cutoff, facts.cutoff), facts.task.target)
        if experience and experience.pseudocosts:
            tree.pseudocosts = experience.pseudocosts.for_a_start(tree.root.problem)
        return tree

    def _drop_the_tree(self) -> None:
        assert self.tree
        # The root goes on under a cutoff that is no worse, and would come to the same proof.
        with suppress(Infeasible):
            self.turn.end_job()
        self.tree.recall()
        self._past_nodes = self.nodes
        self.tree = None
