"""Tighten a whole problem: round after round over its parts, within the limits."""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..lifted.budget import Budget
from ..lifted.deadline import Deadline
from ..lifted.intervals import Box, propagate_thoroughly
from ..lifted.parts import Part, split
from ..lifted.problem import Infeasible, Problem
from ..numerics import ROUNDING
from .dispatch import Dispatcher
from .findings import Findings
from .settings import Settings
from .tightener import Tightener

# Infeasibility is reported only if it is proved with constraints widened by this much.
FEASIBILITY_TOLERANCE = 1e-6
# The bound meets the cutoff within the relative gap that solvers use, or this absolute one.
OPTIMALITY_GAP, ABSOLUTE_GAP = 1e-4, 1e-6
# Collecting a part's findings takes about this long for each of its columns.
_SECONDS_TO_COLLECT = 1e-5


class Observer(Protocol):
    def advance(self, phase: str, done: int, total: int) -> None: ...

    def round(self, number: int, lps: int, bounds: int, cuts: int, bound: float) -> None: ...


@dataclass(frozen=True)
class Task:
    """Everything but the problem that a run needs: what to do, its limits, and who does it."""

    settings: Settings
    deadline: Deadline
    observer: Observer
    iteration_limit: float | None
    workers: int
    executor: Executor | None
    # For minimising.
    cutoff: float | None = None


class CutoffTooLow(Infeasible):
    """Proved with the cutoff, and not without it."""


@np.errstate(all="ignore")
def tighten(problem: Problem, task: Task) -> Findings:
    """Raises Infeasible only if no point comes within the solvers' tolerance of feasible."""
    problem = problem.with_slack()
    try:
        return _Run(problem, task, task.cutoff).findings()
    except Infeasible:
        problem = problem.loosened(FEASIBILITY_TOLERANCE)
    try:
        return _Run(problem, task, task.cutoff).findings()
    except Infeasible:
        if task.cutoff is None:
            raise
    _Run(problem, task, None).findings()
    raise CutoffTooLow


class _Run:
    def __init__(self, problem: Problem, task: Task, cutoff: float | None) -> None:
        self._task, self._cutoff = task, cutoff
        if cutoff is not None:
            # A solver's objective value may undercut the true optimum by its tolerance.
            problem = problem.with_cutoff(cutoff + FEASIBILITY_TOLERANCE * max(1.0, abs(cutoff)))
        self._problem = problem
        self._tighteners: list[tuple[Part, Tightener]] = []
        self._all_started = False
        self._deadline = task.deadline.within(
            task.deadline.seconds_left - _SECONDS_TO_COLLECT * problem.width
        )

    def findings(self) -> Findings:
        task = self._task
        findings = Findings.nothing(self._problem)
        with closing(Dispatcher(task.workers, task.executor)) as dispatcher:
            propagate_thoroughly(self._problem, findings.box, self._deadline)
            self._start(dispatcher, findings.box)
            self._log(0)
            active = [
                (part, s)
                for part, s in self._tighteners
                if len(self._problem.products) and len(s.problem.arguments)
            ]
            while active and findings.rounds < task.settings.rounds and not self._meets_cutoff():
                active = [
                    (part, tightener) for part, tightener in active if self._round(part, tightener)
                ]
                findings.rounds += 1
                self._log(findings.rounds)

        tighteners = [tightener for _, tightener in self._tighteners]
        findings.status = self._status(tighteners)
        for part, tightener in self._tighteners:
            findings.take_over(part, tightener, task.settings.all_terms)
        findings.bounds = (
            self._total([tightener.bound_initial for tightener in tighteners]),
            self._total(
                [s.bound_initial if s.bound_obbt is None else s.bound_obbt for s in tighteners]
            ),
            self._bound(),
        )
        return findings

    def _start(self, dispatcher: Dispatcher, box: Box) -> None:
        task = self._task
        for part in split(self._problem):
            if self._deadline.passed:
                return
            budget = Budget(self._deadline)
            share = part.problem.width / max(self._problem.width, 1)
            settings = replace(task.settings, least_ticks=share**0.5 * task.settings.least_ticks)
            tightener = Tightener(part.problem, settings, budget, dispatcher, task.observer.advance)
            self._tighteners.append((part, tightener))
            task.observer.advance("first LP", 0, 1)
            with _located(part):
                tightener.start(Box(*box.at(part.columns)))
            if task.iteration_limit is not None:
                budget.iteration_limit = budget.work.iterations + share * task.iteration_limit
                budget.tick_limit = math.inf
        self._all_started = True

    def _round(self, part: Part, tightener: Tightener) -> bool:
        budget = tightener.relaxation.budget
        with _located(part):
            if not budget.spent:
                tightener.round()
        return tightener.is_paying and not budget.spent

    def _total(self, bounds: list[float]) -> float:
        objective = self._problem.objective
        if not objective or not self._all_started:
            return -math.inf
        terms = [*bounds, float(objective.lower[0])]
        return math.fsum(terms) - ROUNDING * sum(map(abs, terms))

    def _bound(self) -> float:
        return self._total([tightener.relaxation.bound for _, tightener in self._tighteners])

    def _meets_cutoff(self) -> bool:
        cutoff = self._cutoff
        return cutoff is not None and cutoff - self._bound() <= max(
            OPTIMALITY_GAP * abs(cutoff), ABSOLUTE_GAP
        )

    def _status(self, tighteners: list[Tightener]) -> str:
        if self._meets_cutoff():
            return "optimal"
        if not len(self._problem.products):
            return "no_bilinear_terms"
        if self._deadline.passed:
            return "time_limit"
        if any(tightener.relaxation.budget.iterations_left <= 0 for tightener in tighteners):
            return "iteration_limit"
        return "completed"

    def _log(self, number: int) -> None:
        lps = bounds = cuts = 0
        for part, tightener in self._tighteners:
            relaxation = tightener.relaxation
            lps += relaxation.budget.work.solves
            cuts += len(relaxation.cuts)
            declared = Box(part.problem.lower, part.problem.upper)
            bounds += int((relaxation.box.shrinkage(declared)[part.problem.arguments] > 1e-3).sum())
        self._task.observer.round(number, lps, bounds, cuts, self._bound())


@contextmanager
def _located(part: Part) -> Iterator[None]:
    """Name the column of an infeasibility by its index in the whole problem."""
    try:
        yield
    except Infeasible as error:
        raise Infeasible(
            None if error.column is None else int(part.columns[error.column])
        ) from None
