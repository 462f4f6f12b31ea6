"""Tighten a whole problem without branching: round after round over its parts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..lifted.complementarity import bound_by_zero_products
from ..lifted.intervals import Box, propagate_thoroughly
from ..lifted.parts import Part, split
from ..lifted.problem import Infeasible, Problem
from ..numerics import ROUNDING, Ints
from ..runtime.budget import Budget, Work
from ..runtime.task import Task
from ..status import Status
from .dispatch import Dispatcher
from .findings import Findings
from .proof import Proof
from .tightener import Tightener
from .trial import try_new_products


class Root:
    """The relaxation of the whole problem under one cutoff. Any step may raise Infeasible."""

    def __init__(self, problem: Problem, task: Task, dispatcher: Dispatcher) -> None:
        # The problem as the tree takes it over, without the row of the cutoff.
        self.plain_problem = problem
        self.problem = problem if task.cutoff is None else problem.with_cutoff(task.cutoff)
        self._task, self._dispatcher = task, dispatcher
        self.tighteners: list[tuple[Part, Tightener]] = []
        self.box = Box(problem.lower, problem.upper)
        # The rounds with those of the roots that this one continues, and without them.
        self.rounds = self.own_rounds = 0
        self._active: list[int] = []
        self._all_started = self._has_tried_products = False
        self.cutoff, self.deadline = task.cutoff, task.deadline

    @property
    def whole(self) -> Tightener | None:
        """The only part of a root that was started whole; None if the time ran out before."""
        return self.tighteners[0][1] if self.tighteners else None

    def start(self, whole: bool = False, proof: Proof | None = None) -> None:
        """Solve the first LP of each part. With `whole`, the problem is not split into parts.

        A `proof` is for the whole problem, which has its new products already.
        """
        self._start(whole, None, proof)

    def continue_from(self, earlier: Root) -> None:
        """Start from what a whole root proved under a cutoff that is no better than this one."""
        self.rounds, self._has_tried_products = earlier.rounds, earlier._has_tried_products
        self._start(True, earlier.whole)

    def _start(self, whole: bool, after: Tightener | None, proof: Proof | None = None) -> None:
        task = self._task
        task.observer.advance("first LP", 0, 1)
        if proof is not None:
            self.box = proof.box.copy()
        elif after is None:
            propagate_thoroughly(self.problem, self.box, self.deadline)
            bound_by_zero_products(self.problem, self.box, self.deadline)
        else:
            self.box = after.relaxation.box.copy()
        for part in split(self.problem, whole):
            if self.deadline.passed and after is None:
                return
            budget = Budget(self.deadline)
            share = part.problem.width / max(self.problem.width, 1)
            settings = replace(task.settings, least_ticks=share**0.5 * task.settings.least_ticks)
            tightener = Tightener(
                part.problem,
                settings,
                budget,
                self._dispatcher,
                task.observer.advance,
                task.mode.counts_nodes,
            )
            self.tighteners.append((part, tightener))
            with _located(part):
                tightener.start(Box(*self.box.at(part.columns)), after, proof)
            if task.iteration_limit is not None:
                budget.allow_iterations(share * task.iteration_limit)
        self._all_started = True
        if after is None:
            self._log()

    def round(self, task: Task) -> bool:
        """Do a round on each part for which the last one paid. Returns whether another is due.

        New products are tried after the first round, when the box is tight enough to judge them.
        """
        self._task, is_first = task, not self.own_rounds
        has_early_rows = any(len(t.relaxation.early_cuts) for _, t in self.tighteners)
        if is_first and (len(self.problem.products) or task.mode.branches or has_early_rows):
            self._active = [
                k for k, (p, _) in enumerate(self.tighteners) if len(p.problem.arguments)
            ]
        target = task.target(self.cutoff)
        untried = [] if self._has_tried_products else self._active
        if not self._active or self.bound >= target:
            return False
        self._active = [k for k in self._active if _round(*self.tighteners[k])]
        self._separate_before_a_tree()
        if is_first and self.bound < target:
            self._active = sorted({*self._active, *filter(self._try_new_products, untried)})
            self._separate_before_a_tree()
            self._has_tried_products = self.cutoff is not None
        self.rounds, self.own_rounds = self.rounds + 1, self.own_rounds + 1
        self._log()
        return bool(self._active) and self.own_rounds < task.settings.rounds

    def _separate_before_a_tree(self) -> None:
        """Cuts that close the gap steadily cost far less here than the nodes that they save."""
        if self._task.mode.branches and self.whole and self.problem.objective:
            constant = float(self.problem.objective.lower[0])
            self.whole.separate_towards(self._task.target(self.cutoff) - constant)

    def _try_new_products(self, index: int) -> bool:
        """Give one part the products that its families propose. Returns whether any paid."""
        first = self.tighteners[index][1]
        for family in first.families:
            part, tightener = self.tighteners[index]
            gap = math.inf if self.cutoff is None else self.cutoff - self.bound
            with _located(part):
                kept = try_new_products(tightener, family, gap, self._task.mode.branches)
            if kept is not None:
                self._extend(index, kept[0], part.columns[kept[1]])
        return self.tighteners[index][1] is not first

    def _extend(self, index: int, tightener: Tightener, factors: Ints) -> None:
        """Enter a part's new products, given by their factors here, into the whole problem."""
        part = self.tighteners[index][0]
        old = self.problem
        self.problem, self.plain_problem = (
            old.with_products(factors),
            self.plain_problem.with_products(factors),
        )
        columns = np.append(part.columns, np.arange(old.width, self.problem.width))
        terms = np.append(part.products, np.arange(len(old.products), len(self.problem.products)))
        self.tighteners[index] = Part(tightener.problem, columns, part.rows, terms), tightener
        box = self.box
        self.box = Box(self.problem.lower, self.problem.upper)
        self.box.intersect(np.arange(old.width), box.lower, box.upper)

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
        if any(t.relaxation.budget.iterations_left <= 0 for _, t in self.tighteners):
            return Status.ITERATION_LIMIT
        return Status.COMPLETED

    def findings(self) -> Findings:
        findings = Findings.of_box(self.problem, self.box)
        tighteners = [t for _, t in self.tighteners]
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
        is_own = (
            error.column is not None
            and error.column < part.problem.width - part.problem.new_columns
        )
        raise Infeasible(int(part.columns[error.column]) if is_own else None) from None
