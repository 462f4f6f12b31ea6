"""Tighten a whole problem without branching: round after round over its parts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from .. import tuning
from ..lifted.budget import Budget, Work
from ..lifted.intervals import Box, propagate_thoroughly
from ..lifted.parts import Part, split
from ..lifted.problem import Infeasible, Problem
from ..numerics import ROUNDING
from ..status import Status
from .dispatch import Dispatcher
from .findings import Findings
from .task import Task
from .tightener import Tightener


class Root:
    """The relaxation of the whole problem under one cutoff. Any step may raise Infeasible."""

    def __init__(self, problem: Problem, task: Task, dispatcher: Dispatcher) -> None:
        # The problem as the tree takes it over, without the row of the cutoff.
        self.plain_problem = problem
        self.problem = problem if task.cutoff is None else problem.with_cutoff(task.cutoff)
        self._task, self._dispatcher = task, dispatcher
        self.tighteners: list[tuple[Part, Tightener]] = []
        self.box = Box(problem.lower, problem.upper)
        self.rounds = 0
        self._all_started = False
        self.cutoff = task.cutoff
        self.deadline = task.deadline.earlier_by(tuning.SECONDS_TO_COLLECT * problem.width)

    @property
    def whole(self) -> Tightener | None:
        """The only part of a root that was started whole; None if the time ran out before."""
        return self.tighteners[0][1] if self.tighteners else None

    def start(self, whole: bool = False) -> None:
        """Solve the first LP of each part. With `whole`, the problem is not split into parts."""
        self._start(whole, None)

    def continue_from(self, earlier: Root) -> None:
        """Start from what a whole root proved under a cutoff that is no better than this one."""
        self.rounds = earlier.rounds
        self._start(True, earlier.whole)

    def _start(self, whole: bool, after: Tightener | None) -> None:
        task = self._task
        task.observer.advance("first LP", 0, 1)
        if after is None:
            propagate_thoroughly(self.problem, self.box, self.deadline)
        else:
            self.box = after.relaxation.box.copy()
        for part in split(self.problem, whole):
            if self.deadline.passed and after is None:
                return
            budget = Budget(self.deadline)
            share = part.problem.width / max(self.problem.width, 1)
            settings = replace(task.settings, least_ticks=share**0.5 * task.settings.least_ticks)
            tightener = Tightener(
                part.problem, settings, budget, self._dispatcher, task.observer.advance
            )
            self.tighteners.append((part, tightener))
            with _located(part):
                tightener.start(Box(*self.box.at(part.columns)), after)
            if task.iteration_limit is not None:
                budget.allow_iterations(share * task.iteration_limit)
        self._all_started = True
        if after is None:
            self._log()

    def tighten(self) -> None:
        """Do rounds on each part until they stop paying, or the bound meets the cutoff."""
        task = self._task
        has_use = len(self.problem.products) or task.nodes > 1
        active = [(p, t) for p, t in self.tighteners if has_use and len(t.problem.arguments)]
        target = task.target(task.cutoff)
        for _ in range(task.settings.rounds):
            if not active or self.bound >= target:
                return
            active = [(part, tightener) for part, tightener in active if _round(part, tightener)]
            self.rounds += 1
            self._log()

    @property
    def bound(self) -> float:
        return self._total([tightener.relaxation.bound for _, tightener in self.tighteners])

    @property
    def work(self) -> Work:
        work = Work()
        for _, tightener in self.tighteners:
            work.add(tightener.relaxation.budget.work)
        return work

    @property
    def status(self) -> Status:
        if self.deadline.passed:
            return Status.TIME_LIMIT
        if any(t.relaxation.budget.iterations_left <= 0 for _, t in self.tighteners):
            return Status.ITERATION_LIMIT
        return Status.COMPLETED

    def findings(self) -> Findings:
        findings, tighteners = (
            Findings.of_box(self.problem, self.box),
            [t for _, t in self.tighteners],
        )
        findings.rounds, findings.work = self.rounds, self.work
        for part, tightener in self.tighteners:
            findings.take_over(part, tightener, self._task.settings)
        findings.bounds = (
            self._total([t.bound_initial for t in tighteners]),
            self._total(
                [t.bound_initial if t.bound_obbt is None else t.bound_obbt for t in tighteners]
            ),
            self.bound,
        )
        return findings

    def _total(self, bounds: list[float]) -> float:
        objective = self.problem.objective
        if not objective or not self._all_started:
            return -math.inf
        terms = [*bounds, float(objective.lower[0])]
        return math.fsum(terms) - ROUNDING * sum(map(abs, terms))

    def _log(self) -> None:
        bounds = cuts = 0
        for part, tightener in self.tighteners:
            relaxation = tightener.relaxation
            cuts += len(relaxation.cuts)
            declared = Box(part.problem.lower, part.problem.upper)
            bounds += int((relaxation.box.shrinkage(declared)[part.problem.arguments] > 1e-3).sum())
        self._task.observer.round(self.rounds, self.work.solves, bounds, cuts, self.bound)


def _round(part: Part, tightener: Tightener) -> bool:
    """Returns whether the part is worth another."""
    budget = tightener.relaxation.budget
    if not budget.spent:
        with _located(part):
            tightener.round()
    return tightener.is_paying and not budget.spent


@contextmanager
def _located(part: Part) -> Iterator[None]:
    """Name the column of an infeasibility by its index in the whole problem."""
    try:
        yield
    except Infeasible as error:
        raise Infeasible(
            None if error.column is None else int(part.columns[error.column])
        ) from None
