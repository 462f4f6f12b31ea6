"""What all heuristics work on, and the way from a start to an incumbent."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .. import tuning
from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..lifted.rows import NO_ROWS
from ..numerics import Floats, sum_by
from ..runtime.budget import Budget
from ..runtime.task import Task
from .incumbents import Incumbents, Judge
from .local import METHODS, LocalSolvers
from .neighbourhoods import fixed_at
from .starts import Starts

# A point must be better by this share to replace the incumbent, and by the second to be progress.
_BETTER, _PROGRESS = 1e-7, 1e-4


class Workspace(Incumbents):
    """The incumbent, the root's box and LP, and the local solvers. All randomness is seeded."""

    def __init__(self, problem: Problem, judge: Judge, task: Task, seed: int) -> None:
        super().__init__(problem, judge, task)
        self.budget, self.random = Budget(task.deadline), np.random.default_rng(seed)
        self.box = Box(problem.lower, problem.upper)
        self.early_rows = NO_ROWS
        self.starts = Starts(problem, self.budget, self.random)
        self.local = LocalSolvers(problem, self.budget, self.random)
        # The root's LP optimum, and where a local solver last ended with whole integers.
        self.optimum: Floats | None = None
        self.anchor: Floats | None = None
        # The heuristic that is running, the size of the noise for its objective, and how many more
        # solutions of MILPs it may follow.
        self.heuristic, self.noise, self.starts_left = "", 0.0, 0
        self._visits = Counter[bytes]()

    @property
    def centre(self) -> Floats | None:
        return None if self.best is None else self.best.columns

    def dense_costs(self, noise: float) -> Floats:
        """The objective with noise of this size, as a cost for each column."""
        return sum_by(*self.starts.costs(noise), self.problem.width)

    def with_integers_of(self, point: Floats, box: Box | None = None) -> Box:
        return fixed_at(box or self.box, point.round(), self.problem.integer)

    def offer(self, candidates: Iterable[Floats]) -> None:
        """Put each candidate to the judge that would beat the incumbent."""
        for columns in candidates:
            if self._would_lead(columns) and self.has_time_to_judge:
                point = self.judged(columns)
                if point is None:
                    self.local.successive_lps.keep_clearer()
                elif point.value < self.value and not self.hides_a_violation(point):
                    self.adopt(replace(point, heuristic=self.heuristic))

    def solve_locally(self, start: Floats, is_near: bool = False) -> Floats:
        """Offer a local optimum with the start's integers, and return where the solver ended.

        `is_near` says that the start is nearly feasible.
        """
        box, local, before = self.with_integers_of(start), self.local, self.value
        if self.problem.integer.any() and local.is_empty(box):
            return start
        if self.judge.local_solver is not None:
            found = self.judge.local_solver(start, box)
            self.budget.work.ticks += tuning.TICKS_OF_A_LOCAL_SOLVE * (self.problem.width + 100)
            self.offer([] if found is None else [found])
            return start
        method, started, count = local.portfolio.choose(), time.perf_counter(), len(self.points)
        end, candidates = local.solve(method, start, box, is_near, self.value, self.bound)
        self.offer(candidates)
        weight = 1 if self.best else tuning.WEIGHT_OF_A_FAILURE
        local.portfolio.settle(method, is_progress(self.value, before), weight)
        self.count(("local solver", METHODS[method]), started, count, before)
        return end

    def follow(self, solution: Floats) -> Floats:
        """`solve_locally` from a MILP's solution, unless its integers are well known."""
        key = (solution[self.problem.integer].round() + 0.0).tobytes()
        self._visits[key] += 1
        # It may owe its value to the MILP's tolerance, which is looser than the repair's.
        if self._would_lead(solution) and self.local.holds(solution):
            self.offer(self.local.repair(solution, self.with_integers_of(solution)))
        # A choice that keeps coming back is tried ever more rarely.
        if self.budget.out_of_time or not self.starts_left or self._visits[key].bit_count() > 1:
            return solution
        self.starts_left -= 1
        return self.solve_locally(solution)

    def follow_all(self, solutions: Iterable[Floats]) -> None:
        for solution in solutions:
            if self.starts_left and not self.budget.out_of_time:
                self.follow(solution)

    def count(self, key: tuple[str, str], started: float, points: int, value: float) -> None:
        """Enter a call that began at this time, with so many points and this incumbent's value."""
        found, seconds = len(self.points) - points, time.perf_counter() - started
        self.budget.work.count(key, 1, seconds, found, value - self.value)

    def _would_lead(self, columns: Floats) -> bool:
        return is_progress(self.problem.value(columns), self.value, _BETTER)


def is_progress(value: float, before: float, share: float = _PROGRESS) -> bool:
    return value < before - share * abs(value) - 1e-9
