"""Best-first branch and bound: hand out open nodes, and keep account of every leaf.

A node is dropped only by a certificate: it is empty, or its bound is worse than the cutoff. The
tree's bound is the least bound of its leaves.

The LP optimum of a leaf may satisfy every term and still not be feasible for the model, because it
involves 0/0 or an expression that cannot be relaxed. A path that heads for infinity is given up
too. Such leaves keep their bounds. Once the tree's bound rests on one of them, or is infinite, the
tree ends when it has long made no progress.
"""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

from .. import tuning
from ..runtime.budget import Budget, Work
from ..runtime.deadline import Deadline
from ..runtime.pool import Pool
from .choice import Pseudocosts
from .explorer import Explorer, Job, Subtree, explore_remotely
from .nodes import Node, RootNode

# The most nodes that a remote job starts from.
_NODES_OF_A_JOB = 8
# After this many lost jobs in a row, the rest of the tree is explored here.
_MOST_LOSSES = 3
# A tree whose bound cannot rise ends after this many nodes without progress, or as many as before.
_STALL_NODES = 200
_WHAT = "A part of the tree"


class Tree:
    """At all times each feasible point that meets the cutoff is in an open, lent or closed node.

    A job's nodes stay on record until its result arrives, so a lost job loses only time. Results
    are taken in the order of their jobs, which makes the tree the same on every run.
    """

    def __init__(
        self, root: RootNode, first: Node, deadline: Deadline, has_search: bool, work: Work
    ) -> None:
        """`has_search` says that someone checks the LP optima that look feasible."""
        self.root, self._has_search, self._work = root, has_search, work
        self._deadline = deadline
        self._workers_deadline = deadline.shared()
        self.cutoff = self._target = math.inf
        self._open = [first]
        self._closed = list[Node]()
        self._closed_bound = math.inf
        self._explorer = Explorer(root, Budget(deadline))
        # The job that is explored here, which may be paused, and those of the pool's workers.
        self._own: Job | None = None
        self._lent: deque[tuple[Job, Pool, Future[Subtree]]] = deque()
        self.pseudocosts = Pseudocosts.empty(root.problem)
        self.nodes = self._losses = 0
        # The columns along which some leaf was given up on its way to infinity.
        self.unbounded_columns: set[int] = set()
        # The bound and the cutoff, and the number of nodes when either last moved.
        self._last_progress = (self.bound, self.cutoff), 0

    def aim(self, cutoff: float, target_of: Callable[[float], float]) -> None:
        """Take a cutoff if it is better, and the rule for the bound that closes the gap to it."""
        self.cutoff = min(self.cutoff, cutoff)
        old = self._target
        self._target = target_of(self.cutoff)
        if self._target > old:
            # A smaller gap is wanted, so the leaves that were within the old one are open again.
            self._open = sorted(self._open + [n for n in self._closed if n.bound >= old])
            self._closed = [node for node in self._closed if node.bound < old]
            self._closed_bound = min((node.bound for node in self._closed), default=math.inf)
        self._note_progress()

    @property
    def _jobs(self) -> list[Job]:
        return [*filter(None, [self._own]), *(job for job, *_ in self._lent)]

    @property
    def has_lent_nodes(self) -> bool:
        return bool(self._lent)

    @property
    def open_nodes(self) -> int:
        return len(self._open)

    @property
    def leaves(self) -> list[Node]:
        """The nodes that may hold a point that meets the cutoff."""
        limit = self.root.problem.cutoff_limit(self.cutoff)
        lent = [node for job in self._jobs for node in job.nodes]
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
        firsts = self._open[:1] + [job.nodes[0] for job in self._jobs]
        return min((node.bound for node in firsts), default=math.inf)

    @property
    def is_futile(self) -> bool:
        """Whether the tree is stuck, and has long had neither a better bound nor a better point."""
        since = self._last_progress[1]
        return self.is_stuck and self.nodes - since > max(_STALL_NODES, since)

    def grow(self, last_node: float, pool: Pool | None) -> Subtree | None:
        """Take the result of one job, which is done here unless workers have it. None if lost."""
        if pool and pool.is_parallel and self._losses < _MOST_LOSSES:
            self._lend(last_node, pool)
        if self._lent:
            subtree = self._take_back(self._deadline)
            self._losses = 0 if subtree or self._deadline.passed else self._losses + 1
        else:
            most = last_node - self.nodes
            self._own = self._job(self._take(_NODES_OF_A_JOB), tuning.LOCAL_JOB_TICKS, most)
            self._merge(self._own, subtree := self._explorer.explore(self._own))
            self._own = None
        self._note_progress()
        return subtree

    def recall(self) -> None:
        """Take the results that arrive in a moment, and open the nodes of the other jobs again."""
        self._workers_deadline.stop()
        while self._lent:
            self._take_back(self._workers_deadline)
        self._workers_deadline = self._deadline.shared()

    def _note_progress(self) -> None:
        # Under an infinite bound, better points may keep coming for ever.
        state = self.bound, self.cutoff if math.isfinite(self.bound) else math.inf
        if state != self._last_progress[0]:
            self._last_progress = state, self.nodes

    def _take(self, count: int) -> list[Node]:
        return [heapq.heappop(self._open) for _ in range(min(count, len(self._open)))]

    def _job(self, nodes: list[Node], ticks: float, most_nodes: float) -> Job:
        limits = ticks, math.ceil(min(most_nodes, 1e9)), self._has_search
        return Job(nodes, self.cutoff, self._target, self.pseudocosts, *limits)

    def _lend(self, last_node: float, pool: Pool) -> None:
        """Keep each worker busy. The first nodes are explored here, until there are enough."""
        workers = pool.size
        if not self._lent and len(self._open) < workers:
            return
        while len(self._lent) < workers and pool.is_parallel:
            left = last_node - self.nodes - sum(job.most_nodes for job in self._jobs)
            if left <= 0 or not self._open or self._open[0].bound >= self._target:
                return
            # Every other worker's share of the best nodes stays for it.
            best = self._take(_NODES_OF_A_JOB * workers)
            for k, node in enumerate(best):
                if k % workers:
                    heapq.heappush(self._open, node)
            most = left / (workers - len(self._lent))
            job = self._job(best[::workers], tuning.SLICE * tuning.TICKS_OF_A_SECOND, most)
            arguments = self.root, job, Budget(self._workers_deadline)
            self._lent.append((job, pool, pool.submit(explore_remotely, *arguments)))

    def _take_back(self, deadline: Deadline) -> Subtree | None:
        """Wait for the oldest lent job."""
        job, pool, future = self._lent[0]
        subtree: Subtree | None = pool.collect([future], deadline, _WHAT)[0]
        self._lent.popleft()
        self._merge(job, subtree)
        deadline.spend(subtree.work.ticks / pool.size if subtree else 0.0)
        return subtree

    def _merge(self, job: Job, subtree: Subtree | None) -> None:
        for node in job.nodes if subtree is None else subtree.open:
            heapq.heappush(self._open, node)
        if subtree is not None:
            self.unbounded_columns |= subtree.unbounded_columns
            self._closed += subtree.closed
            self._closed_bound = min([self._closed_bound, *(n.bound for n in subtree.closed)])
            self.pseudocosts += subtree.pseudocosts
            self.nodes += subtree.nodes
            self._work.add(subtree.work)
