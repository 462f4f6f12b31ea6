"""Look for feasible points: which heuristic runs next, and for how long the search goes on."""

from __future__ import annotations

import math
import time
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from ..lifted.intervals import Box
from ..lifted.problem import FEASIBILITY_TOLERANCE, Problem
from ..lp.safe_bound import Program
from ..numerics import Floats
from ..runtime.collector import Collector
from ..runtime.deadline import Deadline
from ..runtime.lp_thread import on_own_thread
from ..runtime.task import Task, Unobserved
from ..tightening.relaxation import Relaxation
from .heuristics.heuristic import Heuristic
from .heuristics.table import HEURISTICS
from .incumbents import Judge, Point
from .lifted_judge import LiftedJudge
from .portfolio import Portfolio
from .rays import directions
from .workspace import Workspace, is_progress

_POINTS_FOR_A_RAY = 2


@dataclass
class _Run:
    """A series of tries, which ends at its stall limit or its deadline."""

    limit: tuning.StallLimit
    deadline: Deadline
    # How often a better point may still renew the limit; None for a brief run between nodes.
    renewals: int | None
    # The ticks at the last renewal, and the tries since.
    since: float
    failures: int = 0


class Search(Workspace):
    """Runs one heuristic at a time: those that were requested, then the portfolio's choice."""

    def __init__(self, problem: Problem, judge: Judge, task: Task, seed: int = 0) -> None:
        super().__init__(problem, judge, task, seed)
        self._heuristics = [kind(self) for kind in HEURISTICS]
        self._portfolio = Portfolio(self.budget.work, [h.handicap for h in self._heuristics])
        self._requests: deque[tuple[int, list[Floats]]] = deque()
        self._run = _Run(tuning.StallLimit(0, 0), Deadline(), None, 0.0)
        # The first long run that its deadline ended before it had stalled.
        self._unfinished: _Run | None = None
        self._program: Program | None = None
        self._tasks, self._seed = Collector(task.executor, "A search"), seed
        self._lent: list[Future[Floats | None]] = []
        # The portfolio's tries, and the ticks at which the last progress was made.
        self.tries, self.last_progress = 0, 0.0
        self.has_ray, self._points_without_ray = False, 0

    def take_over(self, points: list[Point], earlier: Search | None) -> None:
        """Begin with the points and the work of a search on another form of the problem."""
        self.points, self.best = points, min(points, key=lambda point: point.value, default=None)
        if earlier:
            earlier.close()
            self.budget.work.add(earlier.budget.work)

    def serve(self, judge: Judge, task: Task, best: Point | None) -> None:
        """Go on after `close`, for a later call. Its judge has seen no point but `best`."""
        self.judge, self._task, self._points_without_ray = judge, task, 0
        self._tasks, self._lent = Collector(task.executor, "A search"), []
        self.take_over([best] if best else [], None)
        if run := self._run if self._is_unfinished else self._unfinished:
            is_needy = best is None or self.local.is_large
            share = tuning.LARGEST_SEARCH_SHARE if is_needy else tuning.SHARE_FOR_A_STEP
            seconds = min(share * task.deadline.seconds_left, task.stall_seconds)
            self.allow(run.limit, seconds, run.renewals)
            self._unfinished = None

    def use(self, relaxation: Relaxation) -> None:
        """Draw the next starts from this relaxation, and stay in its box."""
        self._program = relaxation.program
        self.starts.use(relaxation.program, relaxation.solver.basis())
        # The relaxation may have new products after the problem's own columns.
        own, box, point = slice(self.problem.width), relaxation.box, relaxation.point
        self.box = Box(box.lower[own], box.upper[own])
        self.optimum = None if point is None else point[own]
        cuts = relaxation.permanent_cuts
        is_own = cuts.rows.largest(cuts.rows.column) < self.problem.width
        is_early = cuts.where(lambda family: family.is_early)
        self.early_rows = cuts.rows.take(np.flatnonzero(is_early & is_own))

    def request(self, kind: type[Heuristic], *points: Floats) -> None:
        """Have this heuristic run next, from these points."""
        self._requests.append((HEURISTICS.index(kind), [x[: self.problem.width] for x in points]))

    def allow(self, limit: tuning.StallLimit, seconds: float, renewals: int | None) -> None:
        """Begin a run of the portfolio."""
        deadline = self._task.deadline.within(seconds)
        self._unfinished = self._unfinished or (self._run if self._is_unfinished else None)
        self._run = _Run(limit, deadline, renewals, self.budget.work.ticks)

    def at_size(self, limit: tuning.StallLimit) -> tuning.StallLimit:
        """The limit with its ticks in proportion to the problem's entries."""
        size = len(self.problem.rows.value) / tuning.ENTRIES_OF_A_SMALL_SEARCH
        return limit._replace(ticks=max(size, 1.0) * limit.ticks)

    @property
    def has_requests(self) -> bool:
        return bool(self._requests)

    @property
    def is_due(self) -> bool:
        return bool(self._requests or self._lent or self._goes_on)

    @property
    def has_had_a_real_try(self) -> bool:
        """Whether it has done as much as a long run does before it gives up without a point."""
        tries, ticks = (tuning.FACTOR_WITHOUT_POINT * x for x in self.at_size(tuning.LONG_SEARCH))
        return self.tries >= tries or self.budget.work.ticks >= ticks

    @property
    def _goes_on(self) -> bool:
        return not (self._has_stalled or self._run.deadline.passed)

    @property
    def _is_unfinished(self) -> bool:
        return self._run.renewals is not None and not self._has_stalled

    @property
    def _has_stalled(self) -> bool:
        run = self._run
        factor = 1 if self.best or run.renewals is None else tuning.FACTOR_WITHOUT_POINT
        has_ticks = self.budget.work.ticks - run.since < factor * run.limit.ticks
        return not has_ticks or run.failures >= factor * run.limit.tries

    def step(self, bound: float) -> None:
        """Do the next thing that is due. Other workers stop at this dual bound."""
        run, before, work = self._run, self.value, self.budget.work
        self.budget.deadline = self._task.deadline if self._requests else run.deadline
        if self._requests:
            self._call(*self._requests.popleft())
        elif self._goes_on:
            self._task.observer.advance(
                "search", min(run.failures, run.limit.tries), run.limit.tries
            )
            self._lend(bound)
            self._try_once()
            run.failures += 1
            if run.renewals and is_progress(self.value, before):
                run.failures, run.since, run.renewals = 0, work.ticks, run.renewals - 1
        else:
            lent, self._lent, self.heuristic = self._lent, [], "another worker"
            self.offer(x for x in self._tasks.collect(lent, run.deadline) if x is not None)
        self.budget.deadline = self._task.deadline
        if is_progress(self.value, before):
            self.last_progress = work.ticks

    def close(self) -> None:
        for future in self._lent:
            future.cancel()
        self._run.deadline.stop()

    def _try_once(self) -> None:
        # The first try has no noise, which is of use only once among all seeds.
        self.noise = 10 ** self.random.uniform(-2, 0.5) if self.tries or self._seed else 0.0
        choice = self._portfolio.choose([h.is_ready(self.tries) for h in self._heuristics])
        self.tries, before = self.tries + 1, self.value
        self._call(choice, [])
        weight = self._heuristics[choice].weight if before < math.inf else 1.0
        self._portfolio.settle(choice, is_progress(self.value, before), weight)

    def _call(self, index: int, given: list[Floats]) -> None:
        heuristic, state = (
            self._heuristics[index],
            (time.perf_counter(), len(self.points), self.value),
        )
        self.heuristic, self.starts_left = heuristic.name, tuning.STARTS_OF_A_MILP
        heuristic.run(given)
        heuristic.calls += 1
        self.count(("heuristic", heuristic.name), *state)

    def _lend(self, bound: float) -> None:
        """Let the other workers search too, each with its own seed, once that is worth a task."""
        is_long = self.budget.work.ticks >= tuning.TICKS_BEFORE_OTHER_PROCESSES
        is_shared = is_long and self._run.renewals is not None and self.judge.local_solver is None
        if is_shared and self._tasks.executor and not self._lent:
            task = replace(
                self._task, deadline=self._run.deadline, observer=Unobserved(), executor=None
            )
            state = self.box, self._program, self.best and replace(self.best, values=())
            job = self.problem, task, *state, self._run.limit.ticks, bound
            seeds = range(self.tries * task.workers + 1, (self.tries + 1) * task.workers)
            # Each seed of the user's has a range of its own for the workers.
            shift = task.seed << 33
            self._lent = [self._tasks.submit(Search._elsewhere, shift + k, *job) for k in seeds]

    @classmethod
    def _elsewhere(
        cls,
        seed: int,
        problem: Problem,
        task: Task,
        box: Box,
        program: Program | None,
        best: Point | None,
        ticks: float,
        bound: float,
    ) -> Floats | None:
        """A worker's search for about so many ticks, and its best point if that is new."""

        def work() -> Floats | None:
            search = cls(problem, LiftedJudge(problem.loosened(FEASIBILITY_TOLERANCE)), task, seed)
            search.best, search.box, budget = best, box, search.budget
            search.starts.use(program, None) if program else search.starts.confine(box)
            while budget.work.ticks < ticks and not (search.is_closed(bound) or budget.out_of_time):
                budget.work.ticks += tuning.TICKS_OF_A_NODE
                search._try_once()
            return search.centre if search.best is not best else None

        return on_own_thread(work, task.deadline)

    def is_closed(self, bound: float) -> bool:
        """Whether no better point is wanted."""
        is_enough = self.best is not None and not self.problem.objective
        return is_enough or bound >= self._task.target(self.value)

    def repair(self, columns: Floats) -> Point | None:
        """A point that the judge accepts near one that it refused, with the integers rounded."""
        start = np.nan_to_num(columns)
        box = self.with_integers_of(start, Box(self.problem.lower, self.problem.upper))
        return next(map(self.judge.accept, self.local.repair(start, box)), None)

    @property
    def has_points_for_a_ray(self) -> bool:
        return not self.has_ray and self._points_without_ray < len(self.points)

    def look_for_a_ray(self) -> None:
        """Try to prove that the objective falls without limit along a ray from some point."""
        untried, self._points_without_ray = (
            self.points[self._points_without_ray :],
            len(self.points),
        )
        # The latest points tend to lie far out, where they hold only to the full tolerance.
        self.has_ray = any(
            self.judge.is_ray(point, direction)
            for point in untried[:1] + untried[1:][-_POINTS_FOR_A_RAY:]
            for direction in directions(self.problem, point.columns, self.budget)
            if not self.budget.out_of_time
        )
