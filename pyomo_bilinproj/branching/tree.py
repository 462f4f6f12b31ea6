"""Best-first branch and bound: hand out open nodes, and keep account of every leaf."""

from __future__ import annotations

import heapq
import logging
import math
from collections import deque
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack

from .. import tuning
from ..lifted.budget import Budget, Work
from ..lifted.deadline import Deadline
from ..primal.search import Search
from ..status import Status
from ..tightening.task import Task
from .choice import Pseudocosts
from .explorer import Explorer, Job, Subtree, explore_remotely
from .nodes import Node, RootNode
from .stall import StallDetector

logger = logging.getLogger(__name__)

# The most nodes that a remote job starts from.
_NODES_OF_A_JOB = 8
_POLL_SECONDS, _GRACE_SECONDS = 0.02, 0.3
# After this many lost jobs in a row, the rest of the tree is explored here.
_MOST_LOSSES = 3


class Tree:
    """At all times each feasible point that meets the cutoff is in an open, lent or closed node.

    A job's nodes stay on record until its result arrives, so a lost job loses only time. Results
    are taken in the order of their jobs, which makes the tree the same on every run.
    """

    def __init__(self, root: RootNode, first: Node, task: Task, search: Search | None) -> None:
        self.root, self._task, self._search = root, task, search
        self._open, self._closed = [first], list[Node]()
        self._first_bound, self._closed_bound = first.bound, math.inf
        self._lent: deque[tuple[Job, Future[Subtree]]] = deque()
        self._pseudocosts = Pseudocosts.empty(root.problem)
        self._losses = self._looks = 0
        self._search_ticks = self._search_spent = search.budget.work.ticks if search else 0.0
        self.nodes, self.work = 0, Work()
        # The columns along which some leaf was given up on its way to infinity.
        self.unbounded_columns: set[int] = set()
        # The bound and the cutoff, and the number of nodes when either last moved.
        self._last_progress = (self.bound, self.cutoff), 0

    @property
    def cutoff(self) -> float:
        given = math.inf if self._task.cutoff is None else self._task.cutoff
        return (
            min(given, self._search.value)
            if self._search and self.root.problem.objective
            else given
        )

    @property
    def leaves(self) -> list[Node]:
        """The nodes that may hold a point that meets the cutoff."""
        limit = self.root.problem.cutoff_limit(self.cutoff)
        return [node for node in self._open + self._closed if node.bound <= limit]

    @property
    def bound(self) -> float:
        return min(self._closed_bound, self.cutoff, self._open_bound)

    @property
    def is_open(self) -> bool:
        """Whether more nodes could still tell something."""
        if self._search and self._search.best and not self.root.problem.objective:
            return False
        # Without a search, nothing will come of a leaf whose LP optimum is feasible.
        least = self._target if self._search else min(self._target, self._closed_bound)
        return self._open_bound < least

    @property
    def is_stuck(self) -> bool:
        """Whether the dual bound rests on something that more branching does not remove.

        That is a leaf that was closed with a gap, or a relaxation that is unbounded.
        """
        if not self.root.problem.objective:
            return bool(self.unbounded_columns)
        return self.bound == -math.inf or self._closed_bound <= min(self._open_bound, self._target)

    @property
    def _open_bound(self) -> float:
        firsts = self._open[:1] + [job.nodes[0] for job, _ in self._lent]
        return min((node.bound for node in firsts), default=math.inf)

    @property
    def _target(self) -> float:
        return self._task.target(self.cutoff if math.isfinite(self.cutoff) else None)

    def grow(self, deadline: Deadline, stall: StallDetector, ticks: float = math.inf) -> Status:
        """Explore nodes until none is left or a limit is met. A later call continues the tree.

        After `ticks` the status is ITERATION_LIMIT.
        """
        status, last_tick = None, self.work.ticks + ticks
        task, workers_deadline = self._task, deadline.within(math.inf)
        explorer = Explorer(self.root, Budget(deadline))
        with ExitStack() as stack:
            executor = task.executor
            if executor is None and task.workers > 1:
                executor = stack.enter_context(ThreadPoolExecutor(task.workers))
            stack.callback(self._recall, workers_deadline)
            while self.is_open and not deadline.passed and (self._lent or self.nodes < task.nodes):
                is_young = (
                    task.has_own_executor and self.work.ticks < tuning.TICKS_BEFORE_OTHER_PROCESSES
                )
                if executor is not None and self._losses < _MOST_LOSSES and not is_young:
                    self._lend(executor, workers_deadline)
                if self._lent:
                    self._collect(deadline)
                else:
                    self._merge(
                        explorer.explore(
                            self._job(self._take(_NODES_OF_A_JOB), tuning.LOCAL_JOB_TICKS)
                        )
                    )
                task.observer.tree(self.nodes, len(self._open), self.bound, False)
                if stall.has_stalled(self.bound, self.cutoff) or self._is_futile():
                    status = Status.STALLED
                    break
                if self.work.ticks >= last_tick:
                    status = Status.ITERATION_LIMIT
                    break
        is_last = status != Status.ITERATION_LIMIT or not self.is_open
        task.observer.tree(self.nodes, len(self._open), self.bound, is_last)
        if not self.is_open:
            return Status.COMPLETED
        if self.nodes >= task.nodes and not deadline.passed:
            return Status.NODE_LIMIT
        return status or Status.TIME_LIMIT

    @property
    def _is_slow(self) -> bool:
        """Whether much work has left most of the root's gap open."""
        closed, gap = self.bound - self._first_bound, self.cutoff - self._first_bound
        return self.work.ticks > tuning.SLOW_TREE_TICKS and closed < tuning.SLOW_TREE_GAIN * gap

    def _is_futile(self) -> bool:
        """Whether the tree is stuck, and has long had neither a better bound nor a better point."""
        # Under an infinite bound, better points may keep coming for ever.
        state = self.bound, self.cutoff if math.isfinite(self.bound) else math.inf
        if state != self._last_progress[0]:
            self._last_progress = state, self.nodes
        since = self._last_progress[1]
        return self.is_stuck and self.nodes - since > max(tuning.STALL_NODES, since)

    def _take(self, count: int) -> list[Node]:
        return [heapq.heappop(self._open) for _ in range(min(count, len(self._open)))]

    def _job(self, nodes: list[Node], ticks: float, sharers: int = 1) -> Job:
        most = math.ceil(min(self._nodes_left, 1e9) / sharers)
        return Job(
            nodes, self.cutoff, self._target, self._pseudocosts, ticks, most, bool(self._search)
        )

    @property
    def _nodes_left(self) -> float:
        return self._task.nodes - self.nodes - sum(job.most_nodes for job, _ in self._lent)

    def _lend(self, executor: Executor, deadline: Deadline) -> None:
        """Keep each worker busy. The first nodes are explored here, until there are enough."""
        workers = self._task.workers
        if not self._lent and len(self._open) < workers:
            return
        while len(self._lent) < workers and self._nodes_left > 0:
            if not self._open or self._open[0].bound >= self._target:
                return
            # Every other worker's share of the best nodes stays for it.
            best = self._take(_NODES_OF_A_JOB * workers)
            for k, node in enumerate(best):
                if k % workers:
                    heapq.heappush(self._open, node)
            job = self._job(best[::workers], tuning.REMOTE_JOB_TICKS, workers - len(self._lent))
            future: Future[Subtree] = Future()
            try:
                future = executor.submit(explore_remotely, self.root, job, Budget(deadline))
            except Exception as error:
                future.set_exception(error)
            self._lent.append((job, future))

    def _collect(self, deadline: Deadline) -> None:
        job, future = self._lent[0]
        while not deadline.passed and not wait([future], _POLL_SECONDS).done:
            pass
        if not future.done():
            return
        self._lent.popleft()
        if not future.cancelled() and future.exception() is None:
            self._losses = 0
            self._merge(future.result())
            return
        cause = "cancelled" if future.cancelled() else repr(future.exception())
        logger.warning("A part of the tree was lost (%s); its nodes are open again", cause)
        self._losses += 1
        self._reopen(job.nodes)

    def _recall(self, deadline: Deadline) -> None:
        """Take the results that arrive in a moment, and open the nodes of the other jobs again."""
        deadline.stop()
        futures = [future for _, future in self._lent if not future.cancel()]
        wait(futures, _GRACE_SECONDS)
        while self._lent:
            job, future = self._lent.popleft()
            if future in futures and future.done() and future.exception() is None:
                self._merge(future.result())
            else:
                self._reopen(job.nodes)

    def _reopen(self, nodes: list[Node]) -> None:
        for node in nodes:
            heapq.heappush(self._open, node)

    def _merge(self, subtree: Subtree) -> None:
        self._reopen(subtree.open)
        self.unbounded_columns |= subtree.unbounded_columns
        self._closed += subtree.closed
        self._closed_bound = min([self._closed_bound, *(node.bound for node in subtree.closed)])
        self._pseudocosts += subtree.pseudocosts
        self.nodes += subtree.nodes
        self.work.add(subtree.work)
        if self._search:
            self._look_for_points(self._search, subtree)

    def _look_for_points(self, search: Search, subtree: Subtree) -> None:
        # What the search spent outside the tree is not held against it.
        self._search_ticks += search.budget.work.ticks - self._search_spent
        for point in subtree.exact:
            search.offer(point)
            search.from_node(point)
        spent = search.budget.work.ticks
        # The share fades as the last progress recedes.
        fresh = (search.last_progress + tuning.FADING_TICKS) / (spent + tuning.FADING_TICKS)
        share = max(tuning.SHARE_AFTER_PROGRESS * fresh, tuning.LEAST_SEARCH_SHARE)
        if (self.root.problem.integer.any() or search.is_large) and self._is_slow:
            share = tuning.SHARE_IN_A_SLOW_TREE
        share = share if search.best else tuning.SHARE_WITHOUT_POINT
        self._search_ticks += share / (1 - share) * subtree.work.ticks
        if subtree.sample is not None and spent < self._search_ticks:
            self._looks += 1
            if self._looks % 2:
                search.from_node(subtree.sample)
            else:
                search.spend(self._search_ticks - spent, self.bound)
        self._search_spent = search.budget.work.ticks
