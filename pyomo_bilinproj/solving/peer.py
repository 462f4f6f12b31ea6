"""The solver's side of the engine's loop: the ledger, and when the solve is over."""

from __future__ import annotations

import math

from .. import tuning
from ..engine.loop import Peer
from ..gaps import is_clearly_less
from ..primal.incumbents import START
from ..status import SETTLED, Status
from .bookkeeper import Bookkeeper
from .ledger import HIGHS, HIGHS_MILP


class SolverPeer(Peer):
    """Keeps the ledger up to date. Its subclasses add a partner."""

    has_failed = False

    def __init__(self, book: Bookkeeper) -> None:
        self.book, self.state = book, book.engine.state
        # The seconds that the engine has worked.
        self.seconds = 0.0

    def hear(self, seconds: float) -> bool:
        self.seconds += seconds
        self.book.enter_engine()
        return self.is_over

    @property
    def is_over(self) -> bool:
        is_out_of_time = self.book.deadline.seconds_left <= tuning.SHORTEST_TURN
        if is_out_of_time or self.book.watcher.stop:
            return True
        return self.book.verdict.status in SETTLED and not self._needs_a_test

    @property
    def _needs_a_test(self) -> bool:
        """Whether the model is settled by a word that the engine can still cheaply refute."""
        book, search, verdict = self.book, self.state.search, self.book.verdict
        assert search
        has_bound = book.ledger.certified_bound > -math.inf
        if verdict.is_certified or verdict.proved_by in (HIGHS, HIGHS_MILP):
            return not has_bound and book.ledger.has_objective and search.has_points_for_a_ray
        if verdict.status != Status.OPTIMAL:
            return not book.ledger.has_searched
        first = book.ledger.points[0]
        is_the_start = first.source == START and not is_clearly_less(verdict.value, first.value)
        is_suspect = book.is_small or book.is_badly_scaled or is_the_start
        # Near a pole only the tree's starts find the points that refute it.
        needs_a_tree = book.is_small and not has_bound and self.seconds < tuning.TREE_TO_REFUTE
        return needs_a_tree or (is_suspect and search.tries < tuning.TRIES_TO_REFUTE)
