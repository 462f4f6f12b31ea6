"""The contract that every worker keeps, and one step of a team of workers."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import NamedTuple

from .. import tuning
from ..gaps import share_closed
from ..runtime.budget import Work
from ..runtime.scheduler import Bid, Scheduler
from ..runtime.turn import Slice, Turn
from .facts import Facts


class Worker:
    """A part of the engine, or a partner. It knows the facts, and no other worker."""

    def __init__(self, facts: Facts) -> None:
        self.facts = facts
        self.work = Work()

    @property
    def name(self) -> str:
        """The name of its next step, for the log and the statistics."""
        raise NotImplementedError

    @property
    def bound(self) -> float:
        """Its own dual bound, by whose rise its progress is measured. It need not be certified."""
        return -math.inf

    @property
    def cutoff(self) -> float | None:
        """The cutoff on which its proofs rest, should a step raise Infeasible."""
        return None

    def bid(self) -> Bid | None:
        """What it asks of the scheduler, or None if it has nothing to do."""
        raise NotImplementedError

    def step(self, budget: Slice) -> float:
        """Work for about one slice, enter the results into the facts, and return the ticks."""
        raise NotImplementedError

    def poll(self) -> None:
        """Take note of what has changed. It is called after every step of any worker."""

    def stop(self) -> None:
        """End the work that is under way, and enter its results. A later step may begin anew."""


class JobWorker(Worker):
    """A worker whose jobs are paused after each slice. All its deadlines come from `turn`."""

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        self.turn = Turn(facts.deadline)

    def job(self) -> None:
        """Do the next piece of work. The facts may change whenever it charges work to a budget."""
        raise NotImplementedError

    def publish(self) -> None:
        """Enter what a job has found so far into the facts. The job may be paused."""

    def step(self, budget: Slice) -> float:
        before = self.turn.ticks
        self.turn.run(self.job, budget)
        self.publish()
        return self.turn.ticks - before

    def stop(self) -> None:
        if self.turn.is_paused:
            self.turn.end_job()
            self.publish()


class Outcome(NamedTuple):
    """What one step took."""

    ticks: float
    seconds: float


class Team:
    """Some workers under one scheduler. `kind` is their heading in the statistics."""

    def __init__(self, facts: Facts, kind: str, work: Work) -> None:
        self._facts, self._kind, self._work = facts, kind, work
        self.scheduler = Scheduler[Worker]()

    def step(self, worker: Worker, bids: Mapping[Worker, Bid], budget: Slice) -> Outcome:
        """Let the worker take a step, and enter its cost and its gain.

        The cost is measured as the budget is: in ticks if it has any, and else in seconds.
        """
        facts = self._facts
        name = worker.name
        started = time.monotonic()
        value, best, own = facts.value, facts.claimed_bound, worker.bound
        points = len(facts.incumbents.points)
        outcome = Outcome(worker.step(budget), time.monotonic() - started)
        ticks = outcome.ticks + tuning.TICKS_OF_A_STEP
        cost = ticks / tuning.TICKS_OF_A_SECOND if budget.ticks < math.inf else outcome.seconds
        gain = share_closed(best, value, facts.value, own, worker.bound)
        self.scheduler.charge(worker, bids, cost, gain)
        moved = max(min(facts.claimed_bound, value) - best, value - facts.value)
        found = len(facts.incumbents.points) - points
        self._work.count((self._kind, name), 1, outcome.seconds, found, moved)
        return outcome
