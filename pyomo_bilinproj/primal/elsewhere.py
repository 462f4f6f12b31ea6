"""A search in another process, which has the arrays of the problem but not the user's model."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from .. import tuning
from ..lifted.problem import FEASIBILITY_TOLERANCE, Problem
from ..numerics import Floats
from ..runtime.budget import Work
from ..runtime.lp_thread import on_own_thread
from ..runtime.task import Task
from ..runtime.turn import Turn
from ..tightening.snapshot import Snapshot
from .heuristics.table import HEURISTICS
from .incumbents import Incumbents
from .lifted_judge import LiftedJudge
from .point import Point
from .workspace import Commons, Workspace


class SearchJob(NamedTuple):
    """Search for about so many ticks, from what is known."""

    problem: Problem
    task: Task
    root: Snapshot | None
    best: Point | None
    bound: float
    ticks: float


def search_elsewhere(job: SearchJob, seed: Sequence[int]) -> Floats | None:
    """Call the heuristics in a random order, and return the best point if it is new."""

    def work() -> Floats | None:
        problem = job.problem
        incumbents = Incumbents()
        turn = Turn(job.task.deadline)
        judge = LiftedJudge(problem.loosened(FEASIBILITY_TOLERANCE))
        incumbents.reset(problem, judge, job.task, [*filter(None, [job.best])], job.bound)
        space = Workspace(Commons(problem, incumbents, Work()), turn, [1, *seed])
        space.use(job.root)
        heuristics = [kind(space) for kind in HEURISTICS if job.root or not kind.needs_the_root]
        for k in itertools.cycle(space.random.permutation(len(heuristics))):
            if turn.ticks >= job.ticks or turn.passed or job.bound >= job.task.target(space.value):
                break
            turn.spend(tuning.TICKS_OF_A_STEP)
            if heuristics[k].share:
                heuristics[k].call(None)
        return None if space.best is job.best else space.centre

    return on_own_thread(work, job.task.deadline)
