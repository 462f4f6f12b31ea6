"""Run the engine's loop with the right kind of peer, and enter why it ended."""

from __future__ import annotations

import math
from contextlib import suppress

from .. import tuning
from ..partners.partner import Partner
from ..runtime.interrupts import Interrupts
from ..status import SETTLED, Status
from .bookkeeper import Bookkeeper
from .peer import SolverPeer
from .race import Race
from .threads import Threads
from .turns import Turns

# The engine's reasons to stop that are a status of the solve too.
_LIMITS = (Status.NODE_LIMIT, Status.ITERATION_LIMIT, Status.STALLED, Status.NEEDS_BOUNDS)


def solve(
    book: Bookkeeper,
    partner: Partner | None,
    threads: Threads,
    time_limit: float,
    interrupts: Interrupts,
) -> None:
    """A partner races the engine if it can run in a child process, and otherwise takes turns."""
    engine, ledger, peer = book.engine, book.ledger, SolverPeer(book)
    try:
        with interrupts.allowed():
            book.check_start()
            if partner is not None and threads.is_race and book.variables:
                peer = race = Race(book, partner, threads.partner or 1, threads.takes_slices)
                is_open = False
                try:
                    engine.run(race)
                    is_open = book.verdict.status not in SETTLED and not book.watcher.stop
                finally:
                    race.close(waits=is_open)
            if not isinstance(peer, Race) or peer.is_refused:
                peer = peer if partner is None else Turns(book, partner, threads.partner)
                engine.run(peer)
        margin = tuning.SHORTEST_TURN + tuning.LAST_SHARE_OF_THE_LIMIT * time_limit
        status = engine.state.status
        if book.watcher.stop:
            ledger.stop = book.watcher.stop
        elif math.isfinite(time_limit) and (
            status == Status.TIME_LIMIT or book.deadline.seconds_left <= margin
        ):
            ledger.stop = Status.TIME_LIMIT
        elif peer.has_failed and not ledger.points and status != Status.NEEDS_BOUNDS:
            ledger.stop = Status.ERROR
        else:
            # An engine that ended by itself has searched as much as it can.
            ledger.stop, ledger.has_searched = (
                status if status in _LIMITS else Status.COMPLETED,
                True,
            )
    except KeyboardInterrupt:
        ledger.stop = Status.INTERRUPTED
        with suppress(KeyboardInterrupt):
            book.enter_engine()
