"""Who works next: the partner or the engine."""

from __future__ import annotations

import math

from .. import tuning
from ..gaps import is_clearly_less
from ..partners.partner import Partner
from ..primal.incumbents import START
from ..status import Status
from .turns import Turns

_SETTLED = (
    Status.OPTIMAL,
    Status.INFEASIBLE,
    Status.CUTOFF,
    Status.UNBOUNDED,
    Status.INFEASIBLE_OR_UNBOUNDED,
)
# What a partner says when it sees no reason to go on.
_FINAL = (*_SETTLED, Status.LOCALLY_OPTIMAL)
# The engine's reasons to stop that are a status of the solve too.
_LIMITS = (Status.NODE_LIMIT, Status.ITERATION_LIMIT, Status.STALLED, Status.NEEDS_BOUNDS)


def solve(turns: Turns, partner: Partner | None, time_limit: float, stall_seconds: float) -> None:
    """Give out turns until the ledger settles the model or nobody can go on, and enter why.

    1. The user's start is checked.
    2. A strong partner gets a head start on the model as it is.
    3. If it claims an optimum that is cheap to refute, the search tries to.
    4. The engine runs while its gap falls fast enough. This also tests any other claim.
    5. The partner gets the time left, with the incumbent and what else helps it.
    6. If it fails, or ends on a claim that does not count, the engine goes on from step 4.

    Without a partner, step 4 has all the time. `stall_seconds` is the user's `patience`.
    """
    has_failed = False
    try:
        turns.check_start()
        if partner is not None:
            has_failed, is_engines_turn = _with_partner(turns, partner, time_limit, stall_seconds)
        if (partner is None or is_engines_turn) and not _is_over(turns):
            turns.run_engine()
        turns.ledger.stop = _reason_to_stop(turns, time_limit, has_failed)
    except KeyboardInterrupt:
        turns.ledger.stop = Status.INTERRUPTED


def _with_partner(
    turns: Turns, partner: Partner, time_limit: float, stall_seconds: float
) -> tuple[bool, bool]:
    """Steps 2 to 5. Returns whether the partner failed, and whether step 6 is due."""
    split, ledger = partner.time_split(turns.has_integers), turns.ledger
    seconds = split.head_start.under(time_limit)
    if seconds and turns.variables and not _is_over(turns):
        _give_head_start(turns, partner, seconds)
        verdict = turns.verdict
        if verdict.status == Status.OPTIMAL and not verdict.is_certified and _is_suspect(turns):
            turns.search_briefly()
            if turns.is_small and ledger.certified_bound == -math.inf:
                # Near a pole only the tree's starts find the points that refute it.
                turns.run_engine(tuning.TREE_TO_REFUTE)
    if turns.verdict.status == Status.OPTIMAL or ledger.has_ray or _is_out_of_time(turns):
        return False, False

    partners_bound = turns.verdict.bound
    if math.isinf(stall_seconds):
        stall_seconds = min(split.stall.under(time_limit), tuning.LONGEST_STALL_SECONDS)
    turns.run_engine(split.engine.under(time_limit), stall_seconds, hull=partner.rows is not None)
    if _is_over(turns):
        return False, False

    # A partner that has finished, or been contradicted, would only say the same again.
    has_finished = any(claim.status in _FINAL for claim in ledger.partners_claims)
    if has_finished or turns.is_partner_contradicted:
        return False, True
    turns.hand_over_findings(partner, partners_bound)
    if not turns.run_partner(partner, turns.deadline.seconds_left, with_incumbent=True):
        return True, True
    is_unheard = ledger.partners_claims[-1].status in _FINAL and turns.verdict.status not in _FINAL
    return False, is_unheard or turns.is_partner_contradicted


def _give_head_start(turns: Turns, partner: Partner, seconds: float) -> None:
    """A partner that can resume gets one extension, and more for as long as its gap falls fast."""

    def gap() -> float:
        verdict = turns.verdict
        return verdict.value - verdict.bound

    if not turns.run_partner(partner, seconds, with_incumbent=False):
        return
    while (
        partner.can_resume and not _is_over(turns) and turns.ledger.claims[-1].status not in _FINAL
    ):
        before = gap()
        turns.run_partner(partner, tuning.HEAD_START_EXTENSION * seconds, with_incumbent=False)
        if not gap() < tuning.WORTH_EXTENDING * before < math.inf:
            return


def _is_suspect(turns: Turns) -> bool:
    """Whether an optimum is cheap to test, has odd units, or is the start that the partner saw."""
    first = turns.ledger.points[0]
    is_the_start = first.source == START and not is_clearly_less(turns.verdict.value, first.value)
    return turns.is_small or turns.is_badly_scaled or is_the_start


def _is_out_of_time(turns: Turns) -> bool:
    return turns.deadline.seconds_left <= tuning.SHORTEST_TURN


def _is_over(turns: Turns) -> bool:
    return turns.verdict.status in _SETTLED or _is_out_of_time(turns)


def _reason_to_stop(turns: Turns, time_limit: float, has_failed: bool) -> Status:
    margin = tuning.SHORTEST_TURN + tuning.LAST_SHARE_OF_THE_LIMIT * time_limit
    if math.isfinite(time_limit) and turns.deadline.seconds_left <= margin:
        return Status.TIME_LIMIT
    is_hopeless = turns.engine.status == Status.NEEDS_BOUNDS
    if has_failed and turns.verdict.incumbent is None and not is_hopeless:
        return Status.ERROR
    return turns.engine.status if turns.engine.status in _LIMITS else Status.COMPLETED
