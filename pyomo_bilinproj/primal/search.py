"""Look for feasible points: which start and which local solver come next."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .. import tuning
from ..lifted.aside import run_aside
from ..lifted.budget import Budget
from ..lifted.integer_rows import with_switches_shown
from ..lifted.intervals import INTEGER_TOLERANCE, Box, propagate
from ..lifted.problem import FEASIBILITY_TOLERANCE, Infeasible, Problem
from ..lifted.rows import NO_FLOATS
from ..lifted.safe_bound import Program
from ..numerics import Floats, sum_by
from ..tightening.relaxation import Relaxation
from ..tightening.task import Task, Unobserved
from .horizon import stretches
from .incumbents import SEARCH, Incumbents, Judge, Point
from .integers import IntegerStarts
from .lifted_judge import LiftedJudge
from .local import RESTRICTIONS, LocalSolvers
from .neighbourhoods import Windows, fixed_at
from .portfolio import Portfolio
from .rays import directions
from .remote import RemoteSearches
from .starts import Starts
from .terms import Terms

_POINTS_FOR_A_RAY = 2
# A point must be better by this share to replace the incumbent, and by the second to be progress.
_BETTER, _PROGRESS = 1e-7, 1e-4


class Search(Incumbents):
    """A local solver from many starts. The same problem gets the same starts.

    The first tries need no relaxation. Later starts are optima of the relaxation under a noisy
    objective, blends of those with the incumbent, and optima over a window around the incumbent.
    With integers they come from `IntegerStarts`.
    """

    def __init__(self, problem: Problem, judge: Judge, task: Task, seed: int = 0) -> None:
        super().__init__(problem, judge, task)
        self._points_without_ray = 0
        self._has_ray = False
        self.budget = Budget(task.deadline)
        self._random = np.random.default_rng(seed)
        self._starts = Starts(problem, self.budget, self._random)
        self._local = LocalSolvers(problem, self.budget, self._random)
        self._windows = Windows(problem, self._random)
        self._integers = IntegerStarts(
            problem, self.budget, self._random, self._starts, self._local
        )
        self._ways = Portfolio(self.budget.work, self._integers.handicaps)
        self._stretches, self._idle_stretches = stretches(problem), 0
        self._visits = Counter[bytes]()
        self._has_opened = self._has_tried_users_values = False
        self._box = Box(problem.lower, problem.upper)
        self._optimum: Floats | None = None
        # The first try has no noise, which is of use only once among all seeds.
        self._tries = int(seed > 0)
        self._remote, self._suggestion = RemoteSearches(task), NO_FLOATS
        self._program: Program | None = None
        # The ticks at which the last progress was made.
        self.last_progress = 0.0

    @property
    def is_large(self) -> bool:
        return self._local.is_large

    @property
    def share_of_the_time(self) -> float:
        """The most that one run may take of the time left, if other work is to follow."""
        return tuning.SHARE_FOR_A_SEARCH if self.best else tuning.SHARE_FOR_A_FIRST_POINT

    def finds_ray(self) -> bool:
        """Whether the objective is proved to fall without limit along a ray from some point."""
        untried, self._points_without_ray = (
            self.points[self._points_without_ray :],
            len(self.points),
        )
        # The latest points tend to lie far out, where they hold only to the full tolerance.
        for point in untried[:1] + untried[1:][-_POINTS_FOR_A_RAY:]:
            candidates = directions(self._problem, point.columns, self.budget)
            self._has_ray = self._has_ray or any(self._judge.is_ray(point, d) for d in candidates)
        return self._has_ray

    def repair(self, columns: Floats) -> Point | None:
        """A point that the judge accepts near one that it refused, with the integers rounded."""
        start = np.nan_to_num(columns)
        box = self._with_integers_of(start, Box(self._problem.lower, self._problem.upper))
        return next(map(self._judge.accept, self._local.repair(start, box)), None)

    def open(self) -> None:
        """Look for a first point before any relaxation is solved.

        The guess is the user's values, and zero or the nearest bound for the others. It is tried
        as it is and then, on a large problem, with only its integers and a cover fixed.
        """
        problem, box, local = self._problem, self._box.copy(), self._local
        if self._has_opened or self.budget.out_of_time or not problem.width:
            return
        self._has_opened = True
        try:
            propagate(problem, box, self.budget.deadline)
        except Infeasible:
            return
        self._box, terms = box, Terms(problem)
        self._starts.confine(box)
        guess = np.clip(np.nan_to_num(self._judge.start), box.lower, box.upper)
        guess[terms.w] = terms.values(guess)
        # On a small problem a trivial point would only hide that the user's local solver fails.
        is_wanted = local.is_large or self._judge.local_solver is None
        if self.best is None and is_wanted and local.is_exact(guess):
            self.offer(guess)
        if self.best is None:
            self.from_milp(self._integers.completing(self._judge.start, box))
        if not local.is_large or self._judge.local_solver is not None:
            return
        for narrow in True, False:
            if self.best is None:
                guess = np.nan_to_num(guess, posinf=0.0, neginf=0.0)
                found = local.restrictions.restore(
                    guess, self._with_integers_of(guess, box), narrow
                )
                self._offer_all([] if found is None else [found])

    def before_the_root(self, seconds: float) -> None:
        """On a large problem, go on from the first point without waiting for the first LP."""
        if not (self._has_opened and self._local.is_large) or self._judge.local_solver is not None:
            return
        self.from_users_values()
        if not self._problem.integer.any():
            self.run(self.at_size(tuning.SEARCH_BEFORE_THE_ROOT), seconds, -math.inf)

    def use(self, relaxation: Relaxation) -> None:
        """Draw the next starts from this relaxation, and stay in its box."""
        self._program = relaxation.program
        self._starts.use(relaxation.program, relaxation.solver.basis())
        # The relaxation may have new products after the problem's own columns.
        own, box, point = slice(self._problem.width), relaxation.box, relaxation.point
        self._box = Box(box.lower[own], box.upper[own])
        self._optimum = None if point is None else point[own]

    def suggest(self, columns: Floats) -> None:
        """Make a nearly feasible point, such as a partner's, the next start."""
        self._suggestion = np.nan_to_num(columns, posinf=0.0, neginf=0.0)

    def from_users_values(self) -> None:
        if self._has_tried_users_values:
            return
        self._has_tried_users_values = True
        is_users = self.best is not None and self.best.source != SEARCH
        start = self.best.columns if self.best and is_users else self._judge.start
        given = ~np.isnan(start)
        # HiGHS solves no LP without columns.
        if not self._problem.width:
            self.offer(start)
        if given[self._problem.arguments].any():
            default = np.zeros(len(start)) if self._optimum is None else self._optimum
            self.improve(np.where(given, start, default), is_near=True)

    def at_size(self, limit: tuning.StallLimit) -> tuning.StallLimit:
        """The limit with its ticks in proportion to the problem's entries."""
        size = len(self._problem.rows.value) / tuning.ENTRIES_OF_A_SMALL_SEARCH
        return limit._replace(ticks=max(size, 1.0) * limit.ticks)

    def run(self, limit: tuning.StallLimit, seconds: float, bound: float) -> bool:
        """Try starts until the stall limit, the time or the dual bound is met.

        Returns whether the incumbent improved.
        """
        budget, first = self.budget, self.value
        # Under an infinite bound, better points may keep coming for ever.
        renewals = tuning.MOST_RENEWALS if bound > -math.inf else tuning.RENEWALS_WITHOUT_BOUND
        failures, since, budget.deadline = 0, budget.work.ticks, self._task.deadline.within(seconds)
        while not self._is_done(bound):
            patience = 1 if self.best else tuning.PATIENCE_WITHOUT_POINT
            tries = patience * limit.tries
            if failures >= tries or budget.work.ticks - since >= patience * limit.ticks:
                break
            self._task.observer.advance("search", failures, tries)
            self._spread(limit, bound)
            failures += 1
            if self.try_once() and renewals:
                failures, since, renewals = 0, budget.work.ticks, renewals - 1
        self._offer_all(self._remote.collect(budget.deadline, not self._is_closed(bound)))
        budget.deadline = self._task.deadline
        return _is_better(self.value, first, _PROGRESS)

    def _spread(self, limit: tuning.StallLimit, bound: float) -> None:
        """Let the other workers search too, once that is worth a task."""
        is_long = self.budget.work.ticks >= tuning.TICKS_BEFORE_OTHER_PROCESSES
        if is_long and self._remote.is_idle and self._judge.local_solver is None:
            task = replace(
                self._task, deadline=self.budget.deadline, observer=Unobserved(), executor=None
            )
            state = self._box, self._program, self.best and replace(self.best, values=())
            self._remote.start(Search.elsewhere, self._problem, task, *state, limit.ticks, bound)

    @classmethod
    def elsewhere(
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
            search.best, search._box = best, box
            search._starts.use(program, None) if program else search._starts.confine(box)
            while search.budget.work.ticks < ticks and not search._is_done(bound):
                search.budget.work.ticks += tuning.TICKS_OF_A_NODE
                search.try_once()
            return search.best.columns if search.best and search.best is not best else None

        return run_aside(work, task.deadline)

    def spend(self, ticks: float, bound: float) -> None:
        """Try starts for about this many ticks, and at least once."""
        work = self.budget.work
        last_tick = work.ticks + ticks
        for _ in range(tuning.MOST_TRIES_BETWEEN_JOBS):
            self.try_once()
            if work.ticks >= last_tick or self._is_done(bound):
                return

    def try_once(self) -> bool:
        """Returns whether it made progress."""
        number, self._tries, before = self._tries, self._tries + 1, self.value
        noise = 0.0 if number == 0 else 10 ** self._random.uniform(-2, 0.5)
        if len(suggestion := self._suggestion):
            self._suggestion, self._tries = NO_FLOATS, number
            self.improve(suggestion, is_near=True)
        elif self._problem.integer.any():
            self._try_integers(noise)
        elif self._local.is_large and self._judge.local_solver is None:
            self._try_a_window(number, noise)
        else:
            self._start_from(self._blend(self._starts.optimum(self._starts.costs(noise)), number))
        return _is_better(self.value, before, _PROGRESS)

    def _try_integers(self, noise: float) -> None:
        way, before = self._ways.choose(), self.value
        best = None if self.best is None else self.best.columns
        self.from_milp(self._integers.ways[way](noise, self._box, best))
        is_costly = best is not None and way < self._integers.FIRST_WINDOW
        weight = tuning.WEIGHT_WITHOUT_A_WINDOW if is_costly else 1
        self._ways.settle(way, _is_better(self.value, before, _PROGRESS), weight)

    def _try_a_window(self, number: int, noise: float) -> None:
        """Start from the plain relaxation, mostly with a cover fixed outside a window."""
        box, restrictions = self._box, self._local.restrictions
        restrictions.restate(backwards=number % 2 == 1)
        is_huge = len(self._problem.products) > tuning.MOST_PRODUCTS_FOR_A_RESTART
        if self.best and is_huge and self._idle_stretches < tuning.MOST_IDLE_STRETCHES:
            has_gained = self._try_a_stretch(self.best, noise)
            self._idle_stretches = 0 if has_gained else self._idle_stretches + 1
            return
        self._idle_stretches = 0
        if self.best and (is_huge or number % tuning.TRIES_BETWEEN_RESTARTS):
            cover = restrictions.cover(box)
            box = fixed_at(box, self.best.columns, cover & ~self._windows.draw(cover, cover))
        costs = self._starts.costs(0.1 * noise)
        self._start_from(restrictions.relaxed_optimum(box, sum_by(*costs, self._problem.width)))

    def _try_a_stretch(self, best: Point, noise: float) -> bool:
        """An LP over a whole long horizon fails if any period does. Returns whether this gained."""
        box = fixed_at(self._box, best.columns, ~next(self._stretches))
        costs = sum_by(*self._starts.costs(0.1 * noise), self._problem.width)
        start = self._local.restrictions.relaxed_optimum(box, costs)
        return start is not None and self._offer_all(
            self._local.solve(RESTRICTIONS, start, box, False, best.value, self._bound)
        )

    def _start_from(self, start: Floats | None) -> None:
        """A relaxation without an optimum gives no start, but the problem may have points."""
        if start is not None or self.best is None:
            self.improve(np.clip(0.0, self._box.lower, self._box.upper) if start is None else start)

    def _blend(self, vertex: Floats | None, number: int) -> Floats | None:
        anchor = self.best.columns if self.best and number % 3 else self._optimum
        if vertex is None or anchor is None or number % 2 == 0:
            return vertex
        return anchor + self._random.uniform(0.2, 0.8) * (vertex - anchor)

    def from_milp(self, solutions: Iterable[Floats]) -> None:
        """Solve locally from the first few solutions whose integers are not well known."""
        solves = 0
        for solution in solutions:
            start = solution[: self._problem.width]
            key = (start[self._problem.integer].round() + 0.0).tobytes()
            self._visits[key] += 1
            is_better = _is_better(self._problem.value(start), self.value, _BETTER)
            # It may owe its value to the MILP's tolerance, which is looser than the repair's.
            if is_better and self._local.holds(start):
                self._offer_all(self._local.repair(start, self._with_integers_of(start, self._box)))
            if self.budget.out_of_time or solves >= tuning.STARTS_OF_A_MILP:
                return
            # A choice that keeps coming back is tried ever more rarely.
            if self._visits[key].bit_count() == 1:
                solves += 1
                self.improve(start)

    def from_node(self, optimum: Floats) -> bool:
        optimum = optimum[: self._problem.width]
        optimum = with_switches_shown(self._problem, self._box, optimum)
        integers = optimum[self._problem.integer]
        if (np.abs(integers - integers.round()) <= INTEGER_TOLERANCE).all():
            return self.improve(optimum, is_near=True)
        start = self._starts.by_diving(self._starts.costs(0.0), optimum)
        return start is not None and self.improve(start)

    def improve(self, start: Floats, is_near: bool = False) -> bool:
        """Solve locally with the start's integers. Returns whether that made progress.

        `is_near` says that the start is nearly feasible.
        """
        box, local = self._with_integers_of(start, self._box), self._local
        if self._problem.integer.any() and local.is_empty(box):
            local.successive_lps.last_point = start
            return False
        if self._judge.local_solver is not None:
            found = self._judge.local_solver(start, box)
            self.budget.work.ticks += tuning.TICKS_OF_A_LOCAL_SOLVE * (self._problem.width + 100)
            return found is not None and self.offer(found)
        method = local.portfolio.choose()
        is_progress = self._offer_all(
            local.solve(method, start, box, is_near, self.value, self._bound)
        )
        local.portfolio.settle(method, is_progress, 1 if self.best else tuning.WEIGHT_OF_A_FAILURE)
        return is_progress

    def _offer_all(self, candidates: Iterable[Floats]) -> bool:
        return sum(map(self.offer, candidates)) > 0

    def _with_integers_of(self, point: Floats, box: Box) -> Box:
        box, integer = box.copy(), self._problem.integer
        lower, upper = np.ceil(box.lower[integer]), np.floor(box.upper[integer])
        box.lower[integer] = box.upper[integer] = np.clip(point[integer].round(), lower, upper)
        return box

    def offer(self, columns: Floats) -> bool:
        """Put a candidate to the judge. Returns whether it improves clearly on the incumbent."""
        columns = columns[: self._problem.width]
        if not _is_better(self._problem.value(columns), self.value, _BETTER):
            return False
        if not self.has_time_to_judge:
            return False
        point = self.judged(columns)
        if point is None:
            self._local.successive_lps.keep_clearer()
        if point is None or not point.value < self.value or self.hides_a_violation(point):
            return False
        is_progress = _is_better(point.value, self.value, _PROGRESS)
        is_progress &= self.adopt(point)
        if is_progress:
            self.last_progress = self.budget.work.ticks
        return is_progress

    def _is_done(self, bound: float) -> bool:
        return self._is_closed(bound) or self.budget.out_of_time

    def _is_closed(self, bound: float) -> bool:
        if self.best is not None and not self._problem.objective:
            return True
        return bound >= self._task.target(self.best.value if self.best else None)


def _is_better(value: float, than: float, share: float) -> bool:
    return value < than - share * abs(value) - 1e-9
