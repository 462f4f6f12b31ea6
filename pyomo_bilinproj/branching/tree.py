"""Best-first branch and bound: hand out open nodes, and keep account of every leaf."""

from __future__ import annotations

import heapq
import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

from .. import tuning
from ..runtime.budget import Budget, Work
from ..runtime.collector import Collector
from ..runtime.task import Task
from .choice import Pseudocosts
from .explorer import Explorer, Job, Subtree, explore_remotely
from .nodes import Node, RootNode

# The most nodes that a remote job starts from.
_NODES_OF_A_JOB = 8
# After this many lost jobs in a row, the rest of the tree is explored here.
_MOST_LOSSES = 3


class Tree:
    """At all times each feasible point that meets the cutoff is in an open, lent or closed node.

    A job's nodes stay on record until its result arrives, so a lost job loses only time. Results
    are taken in the order of their jobs, which makes the tree the same on every run.
    """

    def __init__(self, root: RootNode, first: Node, task: Task, has_search: bool) -> None:
        """`has_search` says that someone checks the LP optima that look feasible."""
        self.root, self._has_search = root, has_search
        self.deadline = task.deadline
        # Whoever finds a better point lowers it.
        self.cutoff = math.inf if task.cutoff is None else task.cutoff
        self._open, self._closed = [first], list[Node]()
        self.first_bound, self._closed_bound = first.bound, math.inf
        self._explorer = Explorer(root, Budget(task.deadline))
        self._lent: deque[tuple[Job, Future[Subtree]]] = deque()
        self.pseudocosts = Pseudocosts.empty(root.problem)
        self.nodes, self.work = 0, Work()
        self._hire(task)
        # The columns along which some leaf was given up on its way to infinity.
        self.unbounded_columns: set[int] = set()
        # The bound and the cutoff, and the number of nodes when either last moved.
        self._last_progress = (self.bound, self.cutoff), 0

    def _hire(self, task: Task) -> None:
        has_threads = task.executor is None and task.workers > 1
        self._threads = ThreadPoolExecutor(task.workers) if has_threads else None
        self._tasks = Collector(task.executor or self._threads, "A part of the tree")
        self._workers_deadline, self._losses = self.deadline.within(math.inf), 0
        self._task, self._last_node = task, self.nodes + task.nodes

    def serve(self, task: Task) -> None:
        """Go on after `close`, under the task of a later call, whose gap may be smaller."""
        within_gap = self._target
        self._open = sorted(self._open + [n for n in self._closed if n.bound >= within_gap])
        self._closed = [node for node in self._closed if node.bound < within_gap]
        self._closed_bound = min((node.bound for node in self._closed), default=math.inf)
        self._hire(task)

    @property
    def open_nodes(self) -> int:
        return len(self._open)

    @property
    def leaves(self) -> list[Node]:
        """The nodes that may hold a point that meets the cutoff."""
        limit = self.root.problem.cutoff_limit(self.cutoff)
        lent = [node for job, _ in self._lent for node in job.nodes]
        return [node for node in self._open + self._closed + lent if node.bound <= limit]

    @property
    def bound(self) -> float:
        return min(self._closed_bound, self.cutoff, self._open_bound)

    @property
    def is_open(self) -> bool:
        """Whether more nodes could still tell something."""
        # Without a search, nothing will come of a leaf whose LP optimum is feasible.
        least = self._target if self._has_search else min(self._target, self._closed_bound)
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

    @property
    def is_at_its_limit(self) -> bool:
        return self.nodes >= self._last_node and not self._lent

    @property
    def is_futile(self) -> bool:
        """Whether the tree is stuck, and has long had neither a better bound nor a better point."""
        since = self._last_progress[1]
        return self.is_stuck and self.nodes - since > max(tuning.STALL_NODES, since)

    def grow(self) -> Subtree | None:
        """Take the result of one job, which is done here unless workers have it. None if lost."""
        task, deadline = self._task, self.deadline
        is_young = task.has_own_executor and self.work.ticks < tuning.TICKS_BEFORE_OTHER_PROCESSES
        if self._tasks.executor is not None and self._losses < _MOST_LOSSES and not is_young:
            self._lend()
        if self._lent:
            (subtree,) = self._tasks.collect([self._lent[0][1]], deadline)
            self._losses = 0 if subtree or deadline.passed else self._losses + 1
            self._merge(self._lent.popleft()[0], subtree)
        else:
            job = self._job(self._take(_NODES_OF_A_JOB), tuning.LOCAL_JOB_TICKS)
            self._merge(job, subtree := self._explorer.explore(job))
        # Under an infinite bound, better points may keep coming for ever.
        state = self.bound, self.cutoff if math.isfinite(self.bound) else math.inf
        if state != self._last_progress[0]:
            self._last_progress = state, self.nodes
        return subtree

    def close(self) -> None:
        self._recall()
        if self._threads:
            self._threads.shutdown()

    def _take(self, count: int) -> list[Node]:
        return [heapq.heappop(self._open) for _ in range(min(count, len(self._open)))]

    def _job(self, nodes: list[Node], ticks: float, sharers: int = 1) -> Job:
        most = math.ceil(min(self._nodes_left, 1e9) / sharers)
        limits = ticks, most, self._has_search
        return Job(nodes, self.cutoff, self._target, self.pseudocosts, *limits)

    @property
    def _nodes_left(self) -> float:
        return self._last_node - self.nodes - sum(job.most_nodes for job, _ in self._lent)

    def _lend(self) -> None:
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
            arguments = self.root, job, Budget(self._workers_deadline)
            self._lent.append((job, self._tasks.submit(explore_remotely, *arguments)))

    def _recall(self) -> None:
        """Take the results that arrive in a moment, and open the nodes of the other jobs again."""
        self._workers_deadline.stop()
        subtrees = self._tasks.collect([future for _, future in self._lent], self._workers_deadline)
        for subtree in subtrees:
            self._merge(self._lent.popleft()[0], subtree)

    def _merge(self, job: Job, subtree: Subtree | None) -> None:
        for node in job.nodes if subtree is None else subtree.open:
            heapq.heappush(self._open, node)
        if subtree is not None:
            self.unbounded_columns |= subtree.unbounded_columns
            self._closed += subtree.closed
            self._closed_bound = min([self._closed_bound, *(n.bound for n in subtree.closed)])
            self.pseudocosts += subtree.pseudocosts
            self.nodes += subtree.nodes
            self.work.add(subtree.work)
