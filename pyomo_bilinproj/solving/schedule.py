"""Who works when: the partner and the engine."""

from __future__ import annotations

import logging
import math

from .. import tuning
from ..gaps import is_clearly_less
from ..partners.partner import Partner
from ..partners.session import CRASHED
from ..primal.incumbents import START
from ..status import SETTLED, Status
from .race import Race
from .threads import Threads
from .turns import Turns

logger = logging.getLogger(__name__)

# What a partner says when it sees no reason to go on.
_FINAL = (*SETTLED, Status.LOCALLY_OPTIMAL)
# The engine's reasons to stop that are a status of the solve too.
_LIMITS = (Status.NODE_LIMIT, Status.ITERATION_LIMIT, Status.STALLED, Status.NEEDS_BOUNDS)


def solve(
    turns: Turns, partner: Partner | None, threads: Threads, time_limit: float, stall_seconds: float
) -> None:
    """Give out the work until the ledger settles the model or nobody can go on, and enter why.

    1. The user's start is checked.
    2. A partner that can run in a child process races the engine. Any other gets a head start, if
       it is a strong one.
    3. If the partner's word proves an optimum that is cheap to refute, the search tries to.
    4. The engine runs while its gap falls fast enough. This also tests any other claim.
    5. A partner that takes turns gets the time left, with the incumbent and what else helps it.
    6. If the partner failed, or ended on a claim that does not count, the engine goes on.

    Without a partner, step 6 has all the time. `stall_seconds` is the user's `patience`.
    """
    has_failed, is_engines_turn = False, True
    try:
        turns.check_start()
        if partner is not None and not _is_over(turns):
            has_failed, is_engines_turn = _with_partner(
                turns, partner, threads, time_limit, stall_seconds
            )
        if is_engines_turn and not _is_over(turns):
            turns.run_engine()
        turns.ledger.stop = _reason_to_stop(turns, time_limit, has_failed)
    except KeyboardInterrupt:
        turns.ledger.stop = Status.INTERRUPTED


def _with_partner(
    turns: Turns, partner: Partner, threads: Threads, time_limit: float, stall_seconds: float
) -> tuple[bool, bool]:
    """Steps 2 to 5. Returns whether the partner failed, and whether step 6 is due."""
    split, ledger = partner.time_split, turns.ledger
    race = _let_the_partner_begin(turns, partner, threads, time_limit) if turns.variables else None
    _test_an_optimum(turns)
    if turns.verdict.status == Status.OPTIMAL or ledger.has_ray or _is_out_of_time(turns):
        return False, False
    if race is not None and turns.verdict.status not in SETTLED:
        return race.failure is not None, True

    partners_bound = turns.verdict.bound
    if math.isinf(stall_seconds):
        stall_seconds = min(split.stall.under(time_limit), tuning.LONGEST_STALL_SECONDS)
    if ledger.certified_bound < math.inf:
        hull = race is None and partner.rows is not None
        turns.run_engine(split.engine.under(time_limit), stall_seconds, hull)
    if _is_over(turns):
        return False, False

    # A partner that has finished, or been contradicted, would only say the same again.
    if _has_finished(turns) or turns.is_partner_contradicted:
        return False, True
    turns.hand_over_findings(partner, turns.engine.bound > partners_bound)
    if not turns.run_partner(partner, turns.deadline.seconds_left, threads.partner, True):
        return True, True
    is_unheard = ledger.partners_claims[-1].status in _FINAL and turns.verdict.status not in _FINAL
    return False, is_unheard or turns.is_partner_contradicted


def _let_the_partner_begin(
    turns: Turns, partner: Partner, threads: Threads, time_limit: float
) -> Race | None:
    """Step 2. Returns the race, if there was one."""

    def run_here(duration: tuning.Duration) -> None:
        if seconds := duration.under(time_limit):
            turns.run_partner(partner, seconds, threads.partner, with_incumbent=False)

    if threads.takes_slices and partner.shares:
        run_here(partner.shares.before_the_fork)
    if _has_finished(turns):
        return None
    race = _race(turns, partner, threads) if threads.is_race else None
    if race is None:
        run_here(partner.time_split.head_start)
    return race


def _has_finished(turns: Turns) -> bool:
    return any(claim.status in _FINAL for claim in turns.ledger.partners_claims)


def _race(turns: Turns, partner: Partner, threads: Threads) -> Race | None:
    """None if the partner cannot run in a child process, so that it must take turns in this one."""
    try:
        race = Race(turns, partner, threads.partner or 1, threads.takes_slices)
    # A model may refuse to be cloned or pickled in many ways, and the system may refuse a process.
    except Exception:
        logger.debug("%s cannot run in a child process", partner.name, exc_info=True)
        return None
    race.run()
    if race.failure not in (None, CRASHED) and not race.has_spoken:
        # Its licence may be for this process only. A crash is not worth repeating here.
        logger.debug("In a child process %s %s", partner.name, race.failure)
        return None
    if race.failure is not None:
        turns.note(f"{partner.name} {race.failure}")
    return race


def _test_an_optimum(turns: Turns) -> None:
    verdict = turns.verdict
    if verdict.status == Status.OPTIMAL and not verdict.is_certified and _is_suspect(turns):
        turns.search_briefly()
        if turns.is_small and turns.ledger.certified_bound == -math.inf:
            # Near a pole only the tree's starts find the points that refute it.
            turns.run_engine(tuning.TREE_TO_REFUTE)


def _is_suspect(turns: Turns) -> bool:
    """Whether an optimum is cheap to test, has odd units, or is the start that the partner saw."""
    first = turns.ledger.points[0]
    is_the_start = first.source == START and not is_clearly_less(turns.verdict.value, first.value)
    return turns.is_small or turns.is_badly_scaled or is_the_start


def _is_out_of_time(turns: Turns) -> bool:
    return turns.deadline.seconds_left <= tuning.SHORTEST_TURN


def _is_over(turns: Turns) -> bool:
    return turns.verdict.status in SETTLED or _is_out_of_time(turns)


def _reason_to_stop(turns: Turns, time_limit: float, has_failed: bool) -> Status:
    margin = tuning.SHORTEST_TURN + tuning.LAST_SHARE_OF_THE_LIMIT * time_limit
    if math.isfinite(time_limit) and turns.deadline.seconds_left <= margin:
        return Status.TIME_LIMIT
    is_hopeless = turns.engine.status == Status.NEEDS_BOUNDS
    if has_failed and turns.verdict.incumbent is None and not is_hopeless:
        return Status.ERROR
    return turns.engine.status if turns.engine.status in _LIMITS else Status.COMPLETED
