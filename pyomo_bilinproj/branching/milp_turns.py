"""How the MILP stage takes turns with the tree and the search."""

from __future__ import annotations

import math
from dataclasses import replace

from .. import tuning
from ..lifted.budget import Work
from ..lifted.deadline import Deadline
from ..milp.stage import MilpStage
from ..primal.search import Search
from ..tightening.rounds import Root
from ..tightening.task import Task


class MilpTurns:
    """After each round of the stage the search follows its solutions, and then the tree goes on.

    The tree's turn is short if the round closed the gap faster than the tree closed its own, and
    otherwise ever longer.
    """

    def __init__(self, task: Task, search: Search) -> None:
        self._stage, self._search = MilpStage(task), search
        self._tree_ticks, self._tree_share = tuning.TREE_BEFORE_A_MILP, 0.0
        # The certified bound at the last round, and after the tree's last turn.
        self._certified = self._after_the_last_turn = -math.inf

    @property
    def work(self) -> Work:
        return self._stage.budget.work

    @property
    def bound(self) -> float:
        """HiGHS's bound, which has no certificate; -inf if the incumbent contradicts it."""
        self._stage.check(self._search.value)
        return self._stage.bound

    @property
    def tree_ticks(self) -> float:
        """The length of the tree's next turn."""
        return self._tree_ticks if self._stage.is_open else math.inf

    def take(self, root: Root, certified: float, deadline: Deadline, seconds: float) -> None:
        """One round on the root's relaxation. `seconds` is the engine's stall time."""
        stage, search = self._stage, self._search
        if root.whole is None or not stage.is_open or deadline.passed:
            return
        # A tree that closes its gap this fast will soon end, where a round starts from nothing.
        before, self._after_the_last_turn = max(self._after_the_last_turn, root.bound), certified
        if (
            _share_closed(before, certified, search.value) > tuning.GAIN_OF_A_FAST_TREE
            and search.best
        ):
            return
        ticks, bound, value = self.work.ticks, max(certified, self.bound), search.value
        best = search.best.columns if search.best else None
        limit = deadline.within(tuning.STALL_TIMES_FOR_A_LONG_STEP * seconds)
        relaxation, cutoff = root.whole.relaxation, math.inf if root.cutoff is None else root.cutoff
        # The objective of a relaxation lacks the constant term.
        problem = replace(relaxation.problem, objective=root.problem.objective)
        program, polygons = relaxation.program, relaxation.polygons
        search.from_milp(stage.round(problem, program, cutoff, best, limit, polygons, certified))
        ticks = self.work.ticks - ticks
        gain = _share_closed(bound, self.bound, search.value)
        trees_gain = _share_closed(self._certified, certified, search.value)
        is_faster = gain * self._tree_ticks >= trees_gain * ticks or math.isinf(self._certified)
        has_gained = gain > tuning.GAIN_OF_A_MILP and is_faster
        if stage.is_exact and self.bound >= certified:
            self._tree_share = tuning.TREE_AFTER_AN_EXACT_MILP
        elif has_gained:
            self._tree_share = tuning.TREE_AFTER_A_GAIN
        else:
            self._tree_share = max(2 * self._tree_share, tuning.TREE_AFTER_NO_GAIN)
        self._tree_ticks, self._certified = self._tree_share * ticks, certified
        if search.value < value:
            search.run(
                tuning.SEARCH_AFTER_TIGHTENING._replace(ticks=tuning.SEARCH_AFTER_A_MILP * ticks),
                min(search.share_of_the_time * deadline.seconds_left, seconds),
                max(certified, self.bound),
            )


def _share_closed(before: float, after: float, value: float) -> float:
    """The share of the gap to `value` that a rise of the bound closed; all of an infinite one."""
    if not before < min(after, value):
        return 0.0
    return (after - before) / (value - before) if math.isfinite(value - before) else 1.0
