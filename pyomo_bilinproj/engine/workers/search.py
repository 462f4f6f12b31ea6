"""The worker that looks for feasible points, with heuristics under a scheduler of their own.

The heuristics run side by side in slices of time, so a slow one holds up no other. One that finds
better points gets more time, and one whose last calls found nothing gets less. Without any point
the search gets most of the time, and on a large model it does not wait for the first LP.

Once no other worker has anything to do, the search ends after 40 tries without a better point. That
is 80 with integers, four times as many without any point, and fewer on a large model.
"""

from __future__ import annotations

import math
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from ... import tuning
from ...gaps import is_progress
from ...numerics import Floats
from ...primal.elsewhere import SearchJob, search_elsewhere
from ...primal.heuristics.heuristic import Heuristic
from ...primal.heuristics.table import HEURISTICS
from ...primal.incumbents import Origin
from ...primal.point import SEARCH
from ...primal.workspace import Commons, Workspace
from ...runtime.scheduler import Bid
from ...runtime.task import Unobserved
from ...runtime.turn import Slice
from ...tightening.snapshot import Snapshot
from ..experience import Experience
from ..facts import Facts
from ..worker import JobWorker, Team, Worker

# Under an infinite bound, better points may keep coming for ever, so only so many count.
_MOST_GAINS_WITHOUT_A_BOUND = 20
# A call that is no longer wanted goes on with this share, since it may be near its end.
_SHARE_TO_FINISH = 0.1


class SearchWorker(Worker):
    """Each step is a slice of one heuristic.

    The search goes on beside the other workers. It prolongs a run only until it has stalled, which
    is after so many tries or ticks without a better point and without a finished root.
    """

    name = "search"

    def __init__(self, facts: Facts, experience: Experience | None) -> None:
        super().__init__(facts)
        problem = facts.form.for_the_search
        commons = Commons(problem, facts.incumbents, self.work)
        members = [_Member(facts, commons, kind, k) for k, kind in enumerate(HEURISTICS)]
        self._workers: list[Worker] = [*members, _OtherProcesses(facts, commons)]
        self._team = Team(facts, "heuristic", self.work)
        self._bids = dict[Worker, Bid]()
        self._was_easy = experience is not None and experience.was_easy
        size = tuning.SEARCH_TICKS_OF_AN_ENTRY * len(problem.rows.value)
        self._is_hard = commons.methods.is_large or bool(problem.integer.any())
        factor = 2 if problem.integer.any() else 1
        self._limits = factor * np.array([tuning.SEARCH_TRIES, max(tuning.SEARCH_TICKS, size)])
        # The tries, ticks and seconds since the last progress, and what was known then.
        self._in_vain = np.zeros(3)
        self._value = math.inf
        self._gains = 0
        self._root: Snapshot | None = None
        self._has_begun = False

    def poll(self) -> None:
        facts, root = self.facts, self.facts.relaxation
        if not self._has_begun:
            self._has_begun = True
            self._suggest_the_users_start()
        has_gained = is_progress(facts.value, self._value)
        self._gains += has_gained and facts.bound == -math.inf
        is_new_root = root is not None and root.is_final and root is not self._root
        if is_new_root or (has_gained and self._gains <= _MOST_GAINS_WITHOUT_A_BOUND):
            self._in_vain[:] = 0.0
        self._root, self._value = root, facts.value if has_gained else max(self._value, facts.value)

    def bid(self) -> Bid | None:
        facts = self.facts
        mode = self.facts.task.mode
        has_point = self.facts.value < math.inf
        self._bids = {worker: bid for worker in self._workers if (bid := worker.bid())}
        bids = [bid for bid in self._bids.values() if bid.is_needed]
        if facts.is_solved or not bids:
            return None
        used = self._patience_used / (1 if has_point else tuning.FACTOR_WITHOUT_A_POINT)
        is_opening = used < tuning.SHARE_FOR_AN_OPENING and not (self._was_easy and has_point)
        is_opening &= self._in_vain[2] < facts.task.stall_seconds
        is_patient = used < 1 and self._in_vain[2] < facts.task.stall_seconds
        # A limit on nodes asks for a tree of that size and not for a long search, unless the tree
        # has no bound to work on.
        is_brief = mode.branches and mode.counts_nodes and facts.bound > -math.inf
        is_needed = is_opening if is_brief else is_patient
        advance = max(tuning.SOON * is_opening, *(bid.advance for bid in bids))
        is_needed |= any(bid.advance > 0 for bid in bids)
        least, if_hard, without_a_point = tuning.SHARES_OF_THE_SEARCH
        share = least + self._is_hard * (if_hard - least) / max(used, 1.0)
        return Bid(share if has_point else without_a_point, advance, is_needed)

    def step(self, budget: Slice) -> float:
        worker = self._team.scheduler.choose(self._bids)
        assert worker
        outcome = self._team.step(worker, self._bids, budget)
        is_try = isinstance(worker, _Member) and not worker.turn.is_paused
        is_try &= self._bids[worker].advance <= 0
        self._in_vain += is_try, outcome.ticks + tuning.TICKS_OF_A_STEP, outcome.seconds
        self.facts.count_tries(is_try, self._patience_used >= 1)
        return outcome.ticks

    def stop(self) -> None:
        for worker in self._workers:
            worker.stop()
        # The option `patience` counts for each run.
        self._in_vain[2] = 0.0

    @property
    def _patience_used(self) -> float:
        return float((self._in_vain[:2] / self._limits).max())

    def _suggest_the_users_start(self) -> None:
        facts, best, problem = self.facts, self.facts.incumbents.best, self.facts.form.problem
        assert facts.judge
        start = best.columns if best and best.source != SEARCH else facts.judge.start
        # HiGHS solves no LP without columns.
        if problem.width and not np.isnan(start)[problem.arguments].all():
            facts.suggest(Origin.NEARLY_FEASIBLE, start)


class _Member(JobWorker):
    """One heuristic. Each job is one call of it, with the next start that waits for it."""

    def __init__(self, facts: Facts, commons: Commons, kind: type[Heuristic], number: int) -> None:
        super().__init__(facts)
        space = Workspace(commons, self.turn, (facts.task.seed, number))
        self._heuristic = kind(space)
        self._bid_for_a_start: Bid | None = None
        # Its calls since the last that was of use.
        self._failures = 0

    @property
    def name(self) -> str:
        return self._heuristic.name

    def bid(self) -> Bid | None:
        facts, heuristic, origin = self.facts, self._heuristic, self._heuristic.origin
        if not self.turn.is_paused:
            heuristic.space.use(facts.relaxation)
            heuristic.space.has_spare_core = facts.task.workers > 1
        share = heuristic.share / min(1 + self._failures, tuning.MOST_FAILURES_THAT_COUNT)
        if self.turn.is_paused:
            return self._bid_for_a_start or Bid(share or _SHARE_TO_FINISH, heuristic.advance)
        if not facts.form.problem.width or (heuristic.needs_the_root and not facts.relaxation):
            return None
        self._bid_for_a_start = None
        if origin is not None and facts.starts[origin]:
            self._bid_for_a_start = Bid(share or 1.0, tuning.SOON * (origin is not Origin.NODE))
        return self._bid_for_a_start or (Bid(share, heuristic.advance) if share else None)

    def job(self) -> None:
        facts, origin = self.facts, self._heuristic.origin
        gains = self._heuristic.space.gains
        before = len(gains)
        self._heuristic.call(None if origin is None else facts.take_start(origin))
        self._failures = 0 if len(gains) > before else self._failures + 1


class _OtherProcesses(Worker):
    """Lets the executor's other workers search too, with other seeds, until a tree needs them.

    Their points are taken once the heuristics here have done as much work, so in every run alike.
    """

    name = "another worker"

    def __init__(self, facts: Facts, commons: Commons) -> None:
        super().__init__(facts)
        self._commons = commons
        self._jobs = 0
        self._deadline = facts.deadline.shared()
        self._futures: list[Future[Floats | None]] = []
        self._last_tick = self._last_try = 0.0

    def bid(self) -> Bid | None:
        facts, pool, ticks = self.facts, self.facts.pool, self._commons.work.ticks
        if self._futures:
            is_due = ticks >= self._last_tick or facts.tries >= self._last_try
        else:
            is_ours = facts.judge is not None and not facts.judge.is_local_solver_users
            is_free = pool.executor is not None and pool.size > 1 and not facts.tree.ticks
            is_due = is_ours and is_free and ticks >= tuning.TICKS_BEFORE_OTHER_PROCESSES
        return Bid(advance=tuning.SOON, is_needed=False) if is_due else None

    def step(self, budget: Slice) -> float:
        facts, commons, best = self.facts, self._commons, self.facts.incumbents.best
        if self._futures:
            self._take_the_points()
            return 0.0
        self._deadline = facts.deadline.shared()
        self._jobs += 1
        task = replace(facts.task, deadline=self._deadline, observer=Unobserved(), executor=None)
        known = facts.relaxation, best and replace(best, values=()), facts.bound
        job = SearchJob(commons.problem, task, *known, tuning.SEARCH_TICKS / 2)
        seeds = [(task.seed, self._jobs, k) for k in range(facts.pool.size - 1)]
        self._futures = [facts.pool.submit(search_elsewhere, job, seed) for seed in seeds]
        self._last_tick = commons.work.ticks + job.ticks
        self._last_try = facts.tries + tuning.SEARCH_TRIES / 2
        return 0.0

    def stop(self) -> None:
        self._deadline.stop()
        for future in self._futures:
            future.cancel()
        self._futures = []

    def _take_the_points(self) -> None:
        facts = self.facts
        futures = self._futures
        self._futures = []
        for columns in facts.pool.collect(futures, self._deadline, "A search"):
            if columns is not None:
                facts.incumbents.offer(columns, self.name)
