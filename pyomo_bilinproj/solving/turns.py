"""A partner in this process, which cannot be paused and so takes whole turns."""

from __future__ import annotations

from .. import tuning
from ..engine import steps
from ..partners.partner import Partner
from ..status import SETTLED, Status
from .bookkeeper import Bookkeeper
from .peer import SolverPeer

# What a partner says when it sees no reason to go on.
_FINAL = (*SETTLED, Status.LOCALLY_OPTIMAL)


class Turns(SolverPeer):
    """A strong partner has a head start. It gets the rest of the time once the engine has stalled.

    The engine has any time that is left after that, unless a local partner has converged.
    """

    def __init__(self, book: Bookkeeper, partner: Partner, threads: int | None) -> None:
        super().__init__(book)
        self._partner, self._threads = partner, threads
        split, seconds = partner.time_split, book.deadline.seconds_left
        self._head_start = split.head_start.under(seconds) if book.variables else 0.0
        self._stall_seconds = min(split.stall.under(seconds), tuning.LONGEST_STALL_SECONDS)
        self._engines_seconds = split.engine.under(seconds)
        self._has_finished = self._has_the_last_word = False
        self.state.resume(self._engines_seconds)

    def is_due(self, is_engine_idle: bool) -> bool:
        has_stalled = is_engine_idle or self.state.tree_gaps.has_stalled(self._stall_seconds)
        is_wanted = not self._has_finished and self.book.verdict.status not in SETTLED
        return is_wanted and (bool(self._head_start) or has_stalled)

    def take_turn(self) -> None:
        book, partner, claims = self.book, self._partner, self.book.ledger.claims
        self.state.resume()
        if seconds := self._head_start:
            self._head_start = 0.0
            book.run_partner(partner, seconds, self._threads, with_incumbent=False)
            self._has_finished = any(claim.status in _FINAL for claim in claims)
            if not self._has_finished:
                self.state.resume(self._engines_seconds)
            return
        self._has_finished = True
        if partner.rows is not None and self.state.tree:
            book.engine.take(steps.hull)
        # A partner that has been contradicted would only say the same again.
        if self.hear(0.0) or book.verdict.objections:
            return
        its_bound = max((claim.dual_bound for claim in claims), default=-float("inf"))
        book.hand_over_findings(partner, self.state.bound > its_bound)
        share = tuning.LEAST_SHARE_OF_A_SIDE if book.ledger.is_certified_only else 1.0
        seconds = share * book.deadline.seconds_left
        self.has_failed = not book.run_partner(partner, seconds, self._threads, with_incumbent=True)
        self._has_the_last_word = book.verdict.status == Status.LOCALLY_OPTIMAL

    def hear(self, seconds: float) -> bool:
        return super().hear(seconds) or self._has_the_last_word
