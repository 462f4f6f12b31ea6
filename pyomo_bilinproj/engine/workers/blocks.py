"""The passes over blocks, which are jobs of the root's worker since they change its LP."""

from __future__ import annotations

import math

import numpy as np

from ... import tuning
from ...blocks.partition import find_partition
from ...blocks.stage import BlockStage
from ...cuts.block_rows import BlockRows
from ...lifted.rows import NO_INTS
from ...numerics import Ints
from ...primal.incumbents import Origin
from ...runtime.budget import Budget, Work
from ...runtime.task import Task
from ...runtime.turn import Turn
from ...tightening.rounds import Root
from ..facts import Facts


class Blocks:
    """Looks for blocks once. Their rows hold under the root's cutoff then, and any better one."""

    def __init__(self, facts: Facts, turn: Turn, work: Work) -> None:
        self._facts, self._turn, self._work = facts, turn, work
        self._stage: BlockStage | None = None
        # The call of the solver in which the last pass was made.
        self._call: Task | None = None

    @property
    def is_due(self) -> bool:
        facts, task, problem = self._facts, self._facts.task, self._facts.form.problem
        if not (task.mode.uses_blocks and task.settings.block_ticks and problem.objective):
            return False
        if facts.is_closed or self._call:
            stage = None if facts.is_closed else self._stage
            return bool(
                stage and (stage.is_open or (stage.is_cut_short and self._call is not task))
            )
        terms = len(problem.products) + sum(len(curves.w) for curves in problem.curves)
        is_slow = facts.tree.ticks > tuning.TICKS_OF_AN_EASY_TREE
        return terms >= tuning.TERMS_FOR_EARLY_BLOCKS or (is_slow and terms > 1)

    @property
    def have_gained(self) -> bool:
        return self._stage is not None and self._stage.has_gained

    @property
    def links(self) -> Ints:
        return np.flatnonzero(self._stage.partition.is_link) if self._stage else NO_INTS

    @property
    def bound(self) -> float:
        """What the rows of the blocks prove without any other cut."""
        objective = self._facts.form.problem.objective
        return (
            self._stage.value + float(objective.lower[0])
            if self._stage and objective
            else -math.inf
        )

    def run_a_pass(self, root: Root) -> bool:
        """Returns whether it was the last, and has given the root rows and the search a point."""
        facts, turn, objective = self._facts, self._turn, self._facts.form.problem.objective
        assert root.whole and objective
        if self._call is not facts.task:
            deadline = turn.within(tuning.SHARE_FOR_BLOCKS * turn.seconds_left)
            self._stage = self._stage or self._new_stage(root, deadline.seconds_left)
            self._call = facts.task
            if self._stage:
                self._stage.budget.deadline, self._stage.budget.work = deadline, self._work
        if (stage := self._stage) is None:
            return False
        relaxation = root.whole.relaxation
        target = facts.target - float(objective.lower[0])
        before = relaxation.bound
        started = turn.clock()
        stage.round(relaxation, target, facts.pool)
        facts.task.observer.blocks(
            stage.partition.count, stage.passes, max(facts.bound, root.bound)
        )
        found = stage.partition.count, relaxation.bound - before
        self._work.count(("cuts", BlockRows.name), 1, turn.clock() - started, *found)
        if stage.is_open or not stage.has_gained:
            return False
        if (
            facts.judge
            and (point := stage.point(relaxation.box, target, turn, facts.pool)) is not None
        ):
            facts.suggest(Origin.NEARLY_FEASIBLE, point)
        root.whole.add_permanently(stage.cuts())
        return True

    def _new_stage(self, root: Root, seconds: float) -> BlockStage | None:
        facts, task, problem = self._facts, self._facts.task, self._facts.form.problem
        if len(root.tighteners) > 1 or not root.whole or root.whole.relaxation.point is None:
            return None
        # The trees of the blocks have no cuts, without which a power flow gets no bound.
        if root.whole.has_cones:
            return None
        # Rows with the objective's general functions would be too costly to write.
        general = [curves.w for curves in problem.curves if curves.name != "square"]
        if not task.mode.branches and any(np.isin(w, problem.costs[0]).any() for w in general):
            return None
        ticks = task.settings.block_ticks if task.mode.counts_nodes else math.inf
        # A pass that is cut short leaves some blocks without a row, and proves nothing.
        needed = tuning.TICKS_OF_A_ROW_IN_A_PASS * (len(problem.rows) + len(problem.products))
        if needed > min(ticks, tuning.TICKS_OF_A_SECOND * seconds * task.workers):
            return None
        hint = task.row_blocks
        if hint is not None:
            hint = np.append(hint, -1)[np.minimum(facts.form.reduction.rows, len(hint))]
        if (partition := find_partition(problem, hint)) is None:
            return None
        budget = Budget(self._turn, ticks=self._work.ticks + ticks)
        return BlockStage(problem, partition, root.whole.relaxation, budget)
