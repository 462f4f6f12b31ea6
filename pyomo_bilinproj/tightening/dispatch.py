"""Run batches of LPs in this thread, in a thread pool, or on any concurrent.futures.Executor.

Batch k always goes to solver k, so the results do not depend on timing.
"""

from __future__ import annotations

import pickle
import threading
import uuid
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

from ..lp.safe_bound import Program
from ..lp.solver import Solver
from ..numerics import Ints
from ..runtime.budget import Budget, Work
from ..runtime.lp_thread import on_own_thread
from ..runtime.pool import Pool
from .probes import ProbeBounds, Probes, run_batch

_WHAT = "A batch of LPs"
# A worker process keeps the last relaxation that it was sent here, under its key.
_received: dict[str, bytes] = {}
_receiving = threading.Lock()


class Dispatcher:
    """Distributes batches of LPs on one relaxation over `workers` solvers.

    With an `executor`, each batch is a task that builds its own solver. Otherwise the solvers are
    kept between batches and run in threads. Batch k always goes to solver k, so the results do not
    depend on which thread finishes first.
    """

    def __init__(self, workers: int, executor: Executor | None) -> None:
        self.workers = workers
        self._pool = Pool(workers, executor)
        self._solvers: dict[int, Solver] = {}
        self._loaded: set[int] = set()
        self._program: Any = None
        self._basis: Any = None
        self._key, self._payload = "", b""

    @property
    def executor(self) -> Executor | None:
        return self._pool.executor

    def close(self) -> None:
        self._pool.close()

    def share(self, program: Program, basis: Any) -> None:
        """Set the LP and the starting basis of the coming batches, to be loaded on first use."""
        self._program, self._basis = program, basis
        self._loaded = set()
        self._key = ""

    def solver(self, slot: int, budget: Budget) -> Solver:
        """Return the local solver number `slot`, loaded with the shared LP and using `budget`."""
        if slot not in self._solvers:
            self._solvers[slot] = Solver(budget)
        solver = self._solvers[slot]
        solver.budget = budget
        if slot not in self._loaded:
            self._loaded.add(slot)
            solver.load(self._program, self._basis)
        return solver

    def run(
        self, batches: Sequence[Probes], watched: Ints, budget: Budget
    ) -> list[ProbeBounds | None]:
        """Solve the batches, and return their results in order; None marks a lost batch.

        Each batch gets an equal share of what is left of `budget`, to which its work is then
        charged. LP solutions are reported only in the columns `watched`.
        """
        if self.executor is not None:
            return self._run_remotely(batches, watched, budget)

        def run_here(slot: int, share: Budget) -> ProbeBounds:
            return run_batch(self.solver(slot, share), self._program, batches[slot], watched)

        return self._pool.map(run_here, range(len(batches)), budget, _WHAT)

    def _run_remotely(
        self, batches: Sequence[Probes], watched: Ints, budget: Budget
    ) -> list[ProbeBounds | None]:
        share = budget.share(1 / len(batches), is_here=False)
        is_new = not self._key
        if is_new:
            self._key = uuid.uuid4().hex
            self._payload = pickle.dumps((self._program, self._basis, watched))
        answers: list[ProbeBounds | None] = [None] * len(batches)
        waiting = list(range(len(batches)))
        # A worker that has not seen this relaxation says so, and gets it on the second try.
        for payload in [self._payload] if is_new else [b"", self._payload]:
            submit = partial(self._pool.submit, _run_remote_batch, self._key, payload)
            futures = [submit(batches[k], share) for k in waiting]
            asked = zip(waiting, self._pool.collect(futures, budget.deadline, _WHAT))
            waiting = []
            for k, result in asked:
                if result == _UNKNOWN_RELAXATION:
                    waiting.append(k)
                elif result is not None:
                    answers[k] = result[0]
                    budget.work.add(result[1])
                    budget.deadline.spend(result[1].ticks / self.workers)
        return answers


_UNKNOWN_RELAXATION = "unknown relaxation"


def _run_remote_batch(
    key: str, payload: bytes, probes: Probes, share: Budget
) -> tuple[ProbeBounds, Work] | str:
    """Solve a batch on a worker. An empty `payload` refers to the LP cached under `key`."""
    budget = share.share(1.0)
    with _receiving:
        if payload:
            _received.clear()
            _received[key] = payload
        payload = _received.get(key, b"")
    if not payload:
        return _UNKNOWN_RELAXATION
    program, basis, watched = pickle.loads(payload)

    def solve() -> tuple[ProbeBounds, Work]:
        solver = Solver(budget)
        solver.load(program, basis)
        return run_batch(solver, program, probes, watched), budget.work

    return on_own_thread(solve, budget.deadline)
