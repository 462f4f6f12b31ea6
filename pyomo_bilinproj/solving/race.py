"""A partner in a child process beside the engine. Neither gives up its tree for the other."""

from __future__ import annotations

import logging
import math
import time
from contextlib import suppress

from .. import tuning
from ..engine.stall import GapHistory
from ..engine.state import Phase
from ..partners.messages import Reply
from ..partners.partner import Partner
from ..partners.session import CRASHED, Session
from ..partners.watchdog import with_grace
from ..primal.incumbents import Point
from ..status import SETTLED, Status
from .bookkeeper import Bookkeeper
from .peer import SolverPeer

logger = logging.getLogger(__name__)


class Race(SolverPeer):
    """After each step the partner's points and bound are entered, and it is handed the incumbent.

    On one thread the partner is paused while the engine works. Each side has a short time to
    itself, the engine first. The engine then keeps most of the time, unless there is a point and
    the partner leads: its gap is still closing where ours has stalled, or else its bound is ahead.
    """

    def __init__(
        self, book: Bookkeeper, partner: Partner, threads: int, takes_slices: bool
    ) -> None:
        super().__init__(book)
        self._partner, self._threads, self._takes_slices = partner, threads, takes_slices
        self._ours, self._theirs, self._bound = GapHistory(), GapHistory(), -math.inf
        self._head_start = tuning.HEAD_START.under(book.deadline.seconds_left)
        self._session: Session | None = None
        self._news: list[Reply] = []
        # The seconds that it is owed, and the value of the last point that it was offered.
        self._credit, self._offered = 0.0, math.inf
        # Its best point that passed the check, and the place of its claim in the ledger.
        self._point: Point | None = None
        self._claim: int | None = None
        self._may_restart = True
        # Whether it cannot run in a child process, as when its licence is for this one only.
        self.is_refused = False

    def is_due(self, is_engine_idle: bool) -> bool:
        if self._session is None:
            is_time = is_engine_idle or not self._takes_slices or self.seconds >= self._head_start
            return is_time and self.book.verdict.status not in SETTLED
        is_owed = is_engine_idle or self._credit >= tuning.SHORTEST_TURN
        return is_owed and not self._session.has_ended and self.book.verdict.status not in SETTLED

    def take_turn(self) -> None:
        if (session := self._session) is None:
            try:
                self._start(None)
            # A model may refuse to be pickled in many ways, and the system may refuse a process.
            except Exception:
                logger.debug("%s cannot run in a child process", self._partner.name, exc_info=True)
                self.is_refused = True
            return
        last = time.monotonic()
        until = last + max(self._credit, tuning.SHORTEST_TURN)
        if self._takes_slices:
            session.child.resume()
        while last < until and not (session.has_ended or self.is_over):
            self._listen(min(until - last, tuning.SHORTEST_TURN))
            seconds, last = time.monotonic() - last, time.monotonic()
            self._theirs.record(seconds, self.state.value - self._bound)
        if self._takes_slices:
            session.child.pause()
        self._credit = 0.0

    def wants_a_stop(self) -> bool:
        session = self._session
        if session is None or self._takes_slices or (reply := session.news()) is None:
            return False
        self._news.append(reply)
        return session.has_ended or reply.dual_bound >= self.state.task.target(self.state.value)

    def hear(self, seconds: float) -> bool:
        super().hear(seconds)
        self._ours.record(seconds, self.state.value - self.state.claimed_bound)
        if self._session is not None:
            self._listen(0.0)
            if self._takes_slices:
                share = self._share()
                self._credit += seconds * share / (1 - share)
            else:
                self._theirs.record(seconds, self.state.value - self._bound)
            if self._may_restart and not (self._session.has_ended or self.is_over):
                self._consider_a_restart(self._session)
        return self.is_refused or self.is_over

    def close(self, waits: bool) -> None:
        """A partner without callbacks has its point and its bound only at its own time limit."""
        if (session := self._session) is None:
            return
        try:
            if waits and not (session.has_ended or session.is_reporting):
                session.child.resume() if self._takes_slices else None
                until = time.monotonic() + with_grace(self.seconds) - self.seconds
                while not session.has_ended and (left := until - time.monotonic()) > 0:
                    self._listen(min(left, tuning.SHORTEST_TURN))
                if not session.has_ended:
                    self.book.note(f"{self._partner.name} overran its time, and was stopped")
            if self._claim is not None and not session.has_ended:
                self.book.log_partner(self._partner.name, Status.COMPLETED)
        finally:
            session.close()

    def _share(self) -> float:
        """The partner's share of the one thread."""
        state, least = self.state, tuning.LEAST_SHARE_OF_A_SIDE
        if self._session and not self._session.is_reporting:
            return 0.5
        # The root's bound moves in leaps, so it shows no rate.
        ours = state.tree is None or not self._ours.has_stalled(0.0), state.claimed_bound
        leads = (not self._theirs.has_stalled(0.0), self._bound) > ours and state.value < math.inf
        return 1 - least if leads and not state.task.is_certified_only else least

    def _start(self, start: Point | None) -> None:
        seconds, requests, old = self.book.deadline.seconds_left, self.book.requests, self._session
        requests.cutoff = min(requests.cutoff, requests.cutoff_for(start))
        self._partner.prepare()
        self._session = Session(
            self._partner,
            lambda in_place: requests.request(seconds, self._threads, start, in_place),
        )
        if old is not None:
            old.close()
        self._theirs, self._bound, self._offered = GapHistory(), -math.inf, math.inf
        self._point = self._claim = None
        self._credit = tuning.SHORTEST_TURN + self._head_start if self._takes_slices else 0.0

    def _listen(self, seconds: float) -> None:
        book, session, partner = self.book, self._session, self._partner
        assert session
        if self.state.value < self._offered and book.ledger.has_objective:
            self._offered = self.state.value
            best = book.engine.incumbent
            if best and (self._point is None or best.value < self._point.value):
                session.offer(best.values, best.value)
        news, self._news = [*self._news, *filter(None, [session.news(seconds)])], []
        for reply in news:
            self._bound = max(self._bound, reply.dual_bound)
            if reply is news[-1] and session.has_ended and not session.failure:
                book.enter_reply(partner, reply, self._point, self._claim)
            else:
                self._point, self._claim = book.enter_progress(
                    partner, reply, self._point, self._claim
                )
        if session.failure and not (self.has_failed or self.is_refused):
            # A crash is not worth repeating in this process.
            self.is_refused = (
                session.failure != CRASHED and not self._point and self._bound == -math.inf
            )
            if not self.is_refused:
                self.has_failed = True
                book.note(f"{partner.name} {session.failure}")

    def _consider_a_restart(self, session: Session) -> None:
        """Its tree is given up only for a root that is ahead of it, and with time to catch up."""
        book, spent, is_reporting = self.book, self._theirs.seconds, session.is_reporting
        if self.state.phase < Phase.TREE or (
            is_reporting and spent < tuning.SECONDS_BEFORE_A_RESTART
        ):
            return
        self._may_restart, best = False, book.verdict.incumbent
        if best is None or book.deadline.seconds_left < tuning.TIME_TO_CATCH_UP * spent:
            return
        lead = self.state.root.bound - self._bound
        is_ahead = lead >= tuning.WORTH_A_RESTART * (best.value - self._bound)
        if (is_ahead or not is_reporting) and book.hand_over_findings(self._partner, is_ahead):
            # If no second process can be had, the first goes on.
            with suppress(OSError):
                self._start(None if is_reporting else best)
