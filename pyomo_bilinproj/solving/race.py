"""The partner in a child process beside the engine. Neither gives up its tree for the other."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from .. import tuning
from ..partners.messages import Reply
from ..partners.partner import Partner
from ..partners.session import Session
from ..partners.watchdog import with_grace
from ..primal.incumbents import Point
from ..status import SETTLED, Status
from .pace import Pace
from .turns import Turns


class Race:
    """While the engine runs, it calls `_meet` every few milliseconds.

    There the partner's points and bound are entered, and it is handed the incumbent. On one thread
    it is paused, and each meeting may give it a slice of time while the engine waits. The side with
    the better outlook gets most of the time.
    """

    def __init__(self, turns: Turns, partner: Partner, threads: int, takes_slices: bool) -> None:
        """`threads` is the partner's. Raises if its process cannot be started."""
        self._turns, self._partner, self._threads = turns, partner, threads
        self._takes_slices, self._ours = takes_slices, Pace()
        self._root_ended, self._next_meeting = math.inf, 0.0
        self._engines_thread: int | None = None
        self._value, self._engine_first = turns.verdict.value, 0.0
        if takes_slices and partner.shares:
            self._engine_first = partner.shares.engine_first.under(turns.deadline.seconds_left)
        self._start(None)

    @property
    def failure(self) -> str | None:
        return self._session.failure

    @property
    def has_spoken(self) -> bool:
        """Whether the partner got as far as a point or a bound."""
        return self._theirs.bound > -math.inf or self._point is not None

    def run(self) -> None:
        """Go on until the ledger settles the model, the partner ends, or the time does.

        1. On one thread each side has a short time to itself, in which it solves most easy models.
        2. The engine works on its root.
        3. The engine branches until the partner has had a fair try on the model as it is.
        4. The partner starts again with the root's bounds and rows, if they are worth its tree.
        5. The engine branches on. If it ends first, the partner has the rest of the time.
        """
        turns = self._turns
        try:
            if not self._engine_first:
                self._give_head_start()
            if not self._is_over:
                self._run_engine(root_only=True)
            self._root_ended, root_bound = self._ours.seconds, turns.engine.bound
            if self._engine_first and not self._is_over:
                self._give_head_start()
            if not self._is_over and self._session.is_reporting:
                self._run_engine(until=lambda: self._its_seconds > tuning.SECONDS_BEFORE_A_RESTART)
            if not self._is_over:
                self._consider_a_second_start(root_bound)
            if not self._is_over:
                self._run_engine()
            if not self._is_over:
                self._wait(math.inf)
            self._wait_for_the_last_word()
        finally:
            self.close()
        if self._last_word is not None:
            turns.enter_reply(self._partner, self._last_word, self._point, self._claim)
        elif self._claim is not None:
            turns.log_partner(self._partner.name, Status.COMPLETED)

    def close(self) -> None:
        self._session.close()

    def _start(self, start: Point | None) -> None:
        turns, partner = self._turns, self._partner
        seconds, briefing = turns.deadline.seconds_left, turns.briefing
        briefing.cutoff = min(briefing.cutoff, briefing.cutoff_for(start))
        partner.prepare()
        self._session = Session(
            partner, lambda in_place: briefing.request(seconds, self._threads, start, in_place)
        )
        self._theirs, self._credit, self._offered = Pace(), 0.0, math.inf
        # Its best point that passed the check, and the place of its claim in the ledger.
        self._point: Point | None = None
        self._claim: int | None = None
        self._last_word: Reply | None = None

    @property
    def _is_over(self) -> bool:
        turns = self._turns
        is_out_of_time = turns.deadline.seconds_left <= tuning.SHORTEST_TURN
        return self._session.has_ended or is_out_of_time or turns.verdict.status in SETTLED

    @property
    def _its_seconds(self) -> float:
        return self._theirs.seconds if self._takes_slices else self._ours.seconds

    def _give_head_start(self) -> None:
        self._engine_first = 0.0
        self._session.begin()
        if self._takes_slices and self._partner.shares:
            self._wait(self._partner.shares.head_start.under(self._turns.deadline.seconds_left))
            self._session.child.pause()

    def _run_engine(self, root_only: bool = False, until: Callable[[], bool] = bool) -> None:
        if until():
            return
        turns, self._since, self._is_turn_over = self._turns, time.monotonic(), until

        def watch_from_here() -> None:
            self._engines_thread = threading.get_ident()

        with turns.deadline.watched_by(self._meet):
            turns.run_engine(root_only=root_only, on_start=watch_from_here)

    def _meet(self) -> None:
        now, turns = time.monotonic(), self._turns
        if now < self._next_meeting or threading.get_ident() != self._engines_thread:
            return
        self._next_meeting = math.inf
        seconds, value = now - self._since, turns.engine.incumbent_value
        self._ours.seconds += seconds
        self._ours.record(turns.enter_engines_progress(), self._value - value)
        self._value = value
        if not self._engine_first:
            self._listen(0.0)
        elif self._ours.seconds >= self._engine_first:
            self._give_head_start()
        if self._takes_slices and not (self._engine_first or self._is_over):
            share = self._engines_share()
            self._credit += seconds * (1 - share) / share
            if self._credit >= tuning.SHORTEST_SLICE:
                started = time.monotonic()
                self._wait(self._credit)
                self._session.child.pause()
                self._credit -= time.monotonic() - started
        if self._is_over:
            turns.engine.stop()
        elif self._is_turn_over():
            turns.engine.pause()
        self._since = time.monotonic()
        self._next_meeting = self._since + tuning.SECONDS_BETWEEN_MEETINGS

    def _engines_share(self) -> float:
        turns, shares, theirs = self._turns, self._partner.shares, self._theirs
        assert shares
        if not self._session.is_reporting:
            return min(shares.at_the_root, tuning.SHARE_BESIDE_A_SILENT_PARTNER)
        value, spent = self._value, self._ours.seconds + theirs.seconds
        if math.isinf(value):
            return shares.at_the_root
        horizon = min(turns.deadline.seconds_left, tuning.HORIZON_WITHOUT_A_LIMIT * (spent + 1))
        ours, its = (p.outlook(value, turns.ledger.rel_gap, horizon) for p in (self._ours, theirs))
        if math.isinf(self._root_ended):
            # The root's bound moves in leaps, so only a partner that is about to finish beats it.
            is_finishing = its < tuning.ABOUT_TO_FINISH * theirs.seconds and its < horizon
            return shares.trailing if is_finishing else shares.at_the_root
        if self._ours.seconds < self._root_ended + tuning.SECONDS_OF_A_YOUNG_TREE:
            ours, its = (p.outlook(value, turns.ledger.rel_gap, 0.0) for p in (self._ours, theirs))
        if abs(ours - its) < tuning.LEVEL_OUTLOOKS:
            return min(tuning.SHARE_IF_LEVEL, shares.at_the_root)
        return shares.leading if ours < its else shares.trailing

    def _wait(self, seconds: float) -> None:
        """Let the partner run by itself for so long, or until all is over."""
        if self._takes_slices:
            self._session.child.resume()
        last = time.monotonic()
        until = last + seconds
        while last < until and not self._is_over:
            self._listen(min(until - last, tuning.SECONDS_BETWEEN_LOOKS))
            self._theirs.seconds += (now := time.monotonic()) - last
            last = now

    def _wait_for_the_last_word(self) -> None:
        """A partner without callbacks has its point and its bound only at its own time limit."""
        session, turns = self._session, self._turns
        has_word = not (session.has_ended or session.is_reporting or self._engine_first)
        if not has_word or turns.verdict.status in SETTLED:
            return
        if self._takes_slices:
            session.child.resume()
        spent = self._ours.seconds + self._theirs.seconds
        until = time.monotonic() + with_grace(spent) - spent
        while not session.has_ended and (left := until - time.monotonic()) > 0:
            self._listen(min(left, tuning.SECONDS_BETWEEN_LOOKS))
        if not session.has_ended:
            turns.note(f"{self._partner.name} overran its time, and was stopped")

    def _listen(self, seconds: float) -> None:
        turns, session = self._turns, self._session
        best = turns.engine.incumbent if turns.engine.incumbent_value < self._offered else None
        if best is not None and turns.ledger.has_objective:
            self._offered = best.value
            if self._point is None or best.value < self._point.value:
                session.offer(best.values, best.value)
        if (reply := session.news(seconds)) is None:
            return
        if session.has_ended and not session.failure:
            # It may need a repair, which must wait until the engine has stopped.
            self._last_word = reply
            return
        self._point, self._claim = turns.enter_progress(
            self._partner, reply, self._point, self._claim
        )
        value = turns.engine.incumbent_value
        self._theirs.record(reply.dual_bound, self._value - value)
        self._value = value

    def _consider_a_second_start(self, root_bound: float) -> None:
        """Its tree is given up only for a root that is ahead of it, and with time to catch up."""
        turns, partner, theirs = self._turns, self._partner, self._theirs
        best, is_reporting = turns.verdict.incumbent, self._session.is_reporting
        spent = self._its_seconds
        if best is None or turns.deadline.seconds_left < tuning.TIME_TO_CATCH_UP * spent:
            return
        lead = root_bound - theirs.bound
        is_ahead = lead >= tuning.WORTH_A_RESTART * (best.value - theirs.bound)
        if (is_ahead or not is_reporting) and turns.hand_over_findings(partner, is_ahead):
            old = self._session
            # If no second process can be had, the first goes on.
            with suppress(OSError):
                self._start(None if is_reporting else best)
                old.close()
                self._give_head_start()
