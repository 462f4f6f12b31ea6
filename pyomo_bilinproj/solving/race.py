"""A partner in a child process beside the engine. Neither gives up its tree for the other.

The partner solves the model as it is, and the solve ends as soon as either side's bound meets the
best point. SCIP and Gurobi tell of their points and bounds as they go. They get ours only once they
have left their root, because a cutoff ends SCIP's root early, which can leave its whole tree far
behind.

If our root gets well ahead while most of the time is still left, SCIP starts once more with our
bounds and rows. A solver without callbacks, such as Couenne or CPLEX, does so once our root is
done. On one thread SCIP is paused while the engine runs. A partner that cannot start in a child, as
when its licence or the model does not carry over, takes turns instead.
"""

from __future__ import annotations

import logging
import math
import time
from contextlib import suppress
from typing import Any

from .. import tuning
from ..partners.session import CRASHED, Session
from ..partners.watchdog import with_grace
from ..primal.point import Point
from ..runtime.scheduler import Bid
from ..runtime.turn import Slice
from ..status import Status
from .partner_worker import SHORTEST_TURN, PartnerWorker
from .threads import Threads

logger = logging.getLogger(__name__)

# It gives up its tree for our root only after these seconds, in which it may finish its own, and
# only if the time left is the second many times what it has had.
_SECONDS_BEFORE_A_RESTART, _TIME_TO_CATCH_UP = 0.8, 2.0


class Race(PartnerWorker):
    """After each step the partner's points and bound are entered, and it is handed the incumbent.

    On a core of its own, the partner's steps only wait for it once no other worker is needed. On
    the engine's core it is paused between its steps, and bids for them like any worker.
    """

    def __init__(self, threads: Threads, *parts: Any) -> None:
        super().__init__(*parts)
        self._threads = threads.partner or 1
        self._is_paused = threads.takes_slices
        self._session: Session | None = None
        self._created = self._started = time.monotonic()
        # Its bound, the seconds of its steps, and the value of the last point that it was offered.
        self._bound, self._seconds, self._offered = -math.inf, 0.0, math.inf
        self._may_restart = True

    @property
    def bound(self) -> float:
        is_useful = self.facts.value < math.inf and not self.facts.task.is_certified_only
        return self._bound if is_useful else -math.inf

    def bid(self) -> Bid | None:
        session = self._session
        if not self._is_wanted or (session and session.has_ended):
            return None
        if session is None:
            # On one core, a model that the engine finds easy is solved before a process starts.
            is_early = self._is_paused and time.monotonic() - self._created < tuning.HEAD_START
            return Bid(share=0.0) if is_early else Bid(advance=math.inf)
        # Without callbacks it cannot show its progress, so it gets more for nothing.
        share = self._is_paused * (1 if session.is_reporting else tuning.SHARE_TO_SETTLE)
        return Bid(share, tuning.SOON * (self._seconds < tuning.HEAD_START))

    def step(self, budget: Slice) -> float:
        if (session := self._session) is None:
            try:
                self._start(None)
            # A model may refuse to be pickled in many ways, and the system may refuse a process.
            except Exception:
                logger.debug("%s cannot run in a child process", self.name, exc_info=True)
                self.ends_the_run = True
            return 0.0
        started = time.monotonic()
        session.child.resume() if self._is_paused else None
        while time.monotonic() < budget.until and not session.has_ended and self._is_wanted:
            self._listen(SHORTEST_TURN)
        session.child.pause() if self._is_paused else None
        self._seconds += time.monotonic() - started
        return 0.0

    def poll(self) -> None:
        if (session := self._session) is not None:
            self._listen(0.0)
            if self._may_restart and not session.has_ended and self._is_wanted:
                self._consider_a_restart(session)

    def close(self, waits: bool) -> None:
        """A partner without callbacks has its point and its bound only at its own time limit."""
        if (session := self._session) is None:
            return
        try:
            if waits and not (session.has_ended or session.is_reporting):
                session.child.resume() if self._is_paused else None
                until = self._started + with_grace(time.monotonic() - self._started)
                while not session.has_ended and time.monotonic() < until:
                    self._listen(SHORTEST_TURN)
                if not session.has_ended:
                    self.facts.note(f"{self.name} overran its time, and was stopped")
            if self._claim is not None and not session.has_ended:
                self._log(Status.COMPLETED)
        finally:
            session.close()

    def _start(self, start: Point | None) -> None:
        seconds, requests, old = self.facts.deadline.seconds_left, self._requests, self._session
        requests.cutoff = min(requests.cutoff, requests.cutoff_for(start))
        self._partner.prepare()
        self._session = Session(
            self._partner,
            lambda in_place: requests.request(seconds, self._threads, start, in_place),
        )
        if old is not None:
            old.close()
        self._bound, self._seconds, self._offered = -math.inf, 0.0, math.inf
        self._started = time.monotonic()
        self._point = None
        self._claim = None

    def _listen(self, seconds: float) -> None:
        facts, session = self.facts, self._session
        assert session
        if facts.value < self._offered and facts.task.has_objective:
            self._offered, best = facts.value, facts.incumbent
            if best and (self._point is None or best.value < self._point.value):
                session.offer(best.values, best.value)
        if (reply := session.news(seconds)) is not None:
            self._bound = max(self._bound, reply.dual_bound)
            self._enter(reply, session.has_ended and not session.failure)
        if session.failure and not (self.has_failed or self.ends_the_run):
            # It may need this process, as for its licence. But a crash is not worth repeating here.
            has_begun = self._point is not None or self._bound > -math.inf
            self.has_failed = has_begun or session.failure == CRASHED
            self.ends_the_run = not self.has_failed
            if self.has_failed:
                facts.note(f"{self.name} {session.failure}")

    def _consider_a_restart(self, session: Session) -> None:
        """Its tree is given up only for a root that is ahead of it, and with time to catch up."""
        facts, is_reporting = self.facts, session.is_reporting
        spent = self._seconds if self._is_paused else time.monotonic() - self._started
        if facts.first_node is None or (is_reporting and spent < _SECONDS_BEFORE_A_RESTART):
            return
        self._may_restart = False
        best = facts.verdict.incumbent
        if best is None or facts.deadline.seconds_left < _TIME_TO_CATCH_UP * spent:
            return
        lead = facts.first_node.node.bound - self._bound
        is_ahead = lead >= tuning.WORTH_A_RESTART * (best.value - self._bound)
        if (is_ahead or not is_reporting) and self._hand_over_findings(is_ahead):
            # If no second process can be had, the first goes on.
            with suppress(OSError):
                self._start(None if is_reporting else best)
