"""The one loop that gives out the time, and the engine as its callers see it."""

from __future__ import annotations

import math
import time
from contextlib import closing
from dataclasses import replace

import numpy as np

from ..lifted.problem import Infeasible, Problem
from ..numerics import Floats
from ..primal.heuristics.sub_nlp import SubNlp
from ..primal.incumbents import Judge, Point
from ..runtime.lp_thread import on_own_thread, run_until_interrupted
from ..runtime.task import Task
from ..status import Status
from ..tightening.findings import Findings
from . import schedule, steps
from .experience import Experience
from .recovery import recover
from .state import State


class CutoffTooLow(Infeasible):
    """Infeasibility was proved with the cutoff, and not without it."""


class Peer:
    """Whoever shares the loop with the engine. This one stands for nobody."""

    def is_due(self, is_engine_idle: bool) -> bool:
        """Whether the next turn is its own."""
        return False

    def take_turn(self) -> None:
        pass

    def hear(self, seconds: float) -> bool:
        """Trade news after a step of the engine that took so long. Returns whether all is over."""
        return False

    def wants_a_stop(self) -> bool:
        """Whether the running step should end now. It is asked from outside the step."""
        return False


class Engine:
    """Proves a certified dual bound for a problem and, given a judge, looks for its best point.

    The engine works on arrays alone, which it scales; its own methods take and return the model's
    units. The judge checks each candidate on the user's constraints.
    """

    def __init__(
        self,
        problem: Problem,
        task: Task,
        judge: Judge | None = None,
        experience: Experience | None = None,
    ) -> None:
        """`experience` is that of earlier solves, and this one adds to it."""
        self.state = State(problem, task, judge, experience)
        self._deadline, self.has_run = task.deadline, False

    def serve(self, task: Task, judge: Judge, best: Point | None) -> None:
        """Go on after `close`, for a later call whose judge has accepted the incumbent."""
        self._deadline = task.deadline
        self.state.serve(task, judge, best)

    @np.errstate(all="ignore")
    def run(self, peer: Peer | None = None) -> Status:
        """Work until the gap is closed or a limit is met. A later call goes on from there.

        1. Choose: the peer if it is due, or else the engine's next step.
        2. Run that step for some ticks. Nothing else happens in it, but the peer may stop it.
        3. Record its statistics, and allow what it has earned.
        4. Hear the peer: hand over our point, and enter its points and claims.
        """
        state, peer, seconds = self.state, peer or Peer(), 0.0
        while not peer.hear(seconds):
            step, seconds = schedule.choose(state), 0.0
            if peer.is_due(step is None):
                peer.take_turn()
            elif step is None:
                break
            else:
                seconds = self.take(step, peer)
        return state.status

    def take(self, step: steps.Step, peer: Peer | None = None) -> float:
        """Run one step on a thread of its own and record it. Returns its seconds."""
        state, started = self.state, time.monotonic()
        self.has_run, is_stopped = True, False

        def supervise() -> None:
            nonlocal is_stopped
            if peer and peer.wants_a_stop():
                is_stopped = True
                state.turn.stop()

        if run_until_interrupted(lambda: self._record(step), self._deadline, supervise)[1]:
            raise KeyboardInterrupt
        if is_stopped:
            # The step took the stop for its time limit, but the peer's news may settle nothing.
            state.resume()
        return time.monotonic() - started

    def _record(self, step: steps.Step) -> None:
        state, started = self.state, time.perf_counter()
        worker = state.milp if step is steps.milp else state.search
        phase, ticks = state.phase, worker.budget.work.ticks if worker else 0.0
        bound, value, points = state.claimed_bound, state.value, len(self.points)
        try:
            step(state)
            self._use_the_incumbent()
            if state.tree and not state.tree.is_open and not state.tree.leaves:
                raise Infeasible
            ticks = worker.budget.work.ticks - ticks if worker else 0.0
            schedule.follow_up(state, step, phase, ticks, bound)
        except Infeasible as proof:
            recover(state, proof)
        seconds, name = time.perf_counter() - started, step.__name__.replace("_", " ")
        gain = max(min(state.claimed_bound, value) - bound, value - state.value)
        state.past_work.count(("step", name), 1, seconds, len(self.points) - points, gain)
        if state.tree:
            state.tree_gaps.record(seconds, state.tree.cutoff - state.claimed_bound)

    def _use_the_incumbent(self) -> None:
        state = self.state
        if state.milp:
            state.milp.check(state.value)
        if state.tree and state.cutoff is not None:
            state.tree.cutoff = min(state.tree.cutoff, state.cutoff)

    def solve(self) -> Findings:
        """A whole run, with the hull of the tree in its findings.

        Infeasible is raised only if no point comes within the solvers' tolerance of feasible.
        """
        state, tree = self.state, None
        while self.run() != Status.INFEASIBLE and state.tree is not tree and (tree := state.tree):
            tree.close()
            self.take(steps.hull)
        if state.infeasibility:
            raise state.infeasibility
        return state.findings()

    def close(self) -> None:
        self.state.close()

    @property
    def points(self) -> list[Point]:
        """All that the judge accepted, with their columns in the engine's units."""
        return self.state.search.points if self.state.search else []

    @property
    def incumbent(self) -> Point | None:
        search, judge = self.state.search, self.state.judge
        return judge.back(search.best) if search and search.best and judge else None

    def adopt(self, point: Point) -> bool:
        """Take a point that the judge accepted. Returns whether it is the new incumbent."""
        assert self.state.search and self.state.judge
        is_best = self.state.search.adopt(self.state.judge.forward(point))
        self._use_the_incumbent()
        return is_best

    def suggest(self, columns: Floats) -> None:
        """Let the search start from a point that is nearly feasible."""
        assert self.state.search
        self.state.search.request(SubNlp, self.state.reduction.forward(columns))

    def repair(self, columns: Floats) -> Point | None:
        """A feasible point near one that the judge refused. It does not become the incumbent."""
        search, judge, start = (
            self.state.search,
            self.state.judge,
            self.state.reduction.forward(columns),
        )
        assert search and judge
        self.state.turn.renew(math.inf)
        point = on_own_thread(lambda: search.repair(start), self._deadline)
        return point and judge.back(point)


def run_once(problem: Problem, task: Task) -> Findings:
    """One whole run without a search. Raises Infeasible, or CutoffTooLow if the cutoff is why."""
    try:
        with closing(Engine(problem, task)) as engine:
            return engine.solve()
    except Infeasible:
        if task.cutoff is None:
            raise
    run_once(problem, replace(task, cutoff=None, nodes=1))
    raise CutoffTooLow
