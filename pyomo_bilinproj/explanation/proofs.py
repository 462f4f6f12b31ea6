"""Prove a lifted problem infeasible, or find a point of it, by means of rising cost."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, field, replace

from .. import tuning
from ..engine.loop import Engine
from ..lifted.integer_rows import with_whole_sides
from ..lifted.intervals import Box, propagate_thoroughly
from ..lifted.problem import FEASIBILITY_TOLERANCE, Infeasible, Problem
from ..lifted.rows import NO_INTS
from ..lifted.scaling import scaled
from ..lifted.structure import find_structure
from ..numerics import Ints
from ..primal.lifted_judge import LiftedJudge
from ..runtime.budget import Budget
from ..runtime.deadline import Deadline
from ..runtime.task import Task, Unobserved
from ..status import Status
from ..tightening.relaxation import Relaxation


@dataclass(frozen=True)
class Outcome:
    """Neither is true if the attempt settled nothing."""

    is_infeasible: bool = False
    is_feasible: bool = False
    # Rows of the problem that the certificate of infeasibility rests on, as far as it names any.
    rows: Ints = field(default_factory=lambda: NO_INTS)


def by_intervals(problem: Problem, deadline: Deadline) -> Outcome:
    """Interval propagation. Its certificate is the column that was left without a value."""
    problem = _loosened(problem)
    try:
        propagate_thoroughly(problem, Box(problem.lower, problem.upper), deadline)
    except Infeasible as error:
        return Outcome(True, rows=problem.rows.row[problem.rows.column == error.column])
    return Outcome()


def by_an_lp(problem: Problem, deadline: Deadline) -> Outcome:
    """The first LP. Its certificate is a Farkas ray."""
    if (outcome := by_intervals(problem, deadline)).is_infeasible:
        return outcome
    problem = _loosened(problem)
    relaxation = Relaxation(problem, find_structure(problem), Budget(deadline))
    try:
        relaxation.rebuild()
        relaxation.solve()
    except Infeasible:
        return Outcome(True, rows=relaxation.solver.ray()[0])
    return Outcome()


def by_a_tree(problem: Problem, deadline: Deadline) -> Outcome:
    """The whole engine, whose search may also find a point."""
    settings = tuning.EFFORTS["default"]
    observer = Unobserved()
    task = Task(settings, deadline, observer, None, 1, None, tuning.NODES_FOR_A_CONFLICT)
    judge = LiftedJudge(loose := _loosened(problem), loose.unit)
    with closing(Engine(problem, replace(task, is_for_writing=False), judge)) as engine:
        return Outcome(engine.run() == Status.INFEASIBLE, engine.facts.incumbent is not None)


def _loosened(problem: Problem) -> Problem:
    return scaled(with_whole_sides(problem)).with_slack().loosened(FEASIBILITY_TOLERANCE)
