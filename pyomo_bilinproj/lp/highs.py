"""What every use of HiGHS needs: its options, its errors, its release, and a run that ends."""

from __future__ import annotations

import logging
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import highspy

from ..runtime.budget import Budget
from ..runtime.deadline import Deadline

logger = logging.getLogger(__name__)

# The notes of this release list faults of the earlier ones that make a MILP wrongly infeasible, or
# a worse point optimal.
FIRST_SOUND_RELEASE = "1.16.1"
# HiGHS has this long after a deadline to notice it, and the deadline is read this often.
_GRACE_SECONDS, _POLL_SECONDS = 0.5, 0.02


def new_highs(options: Mapping[str, Any]) -> Any:
    """A silent instance of HiGHS on one thread, with these further options."""
    highs = highspy.Highs()
    set_options(highs, {"output_flag": False, "parallel": "off", "threads": 1, **options})
    return highs


def set_options(highs: Any, options: Mapping[str, Any]) -> None:
    """Set the options that this release of HiGHS has, and skip the others."""
    for name, value in options.items():
        highs.setOptionValue(name, value)


def is_accepted(status: Any, method: str) -> bool:
    """Whether HiGHS took the data of a call. A refusal is logged as the bug that it is."""
    if status != highspy.HighsStatus.kError:
        return True
    logger.error(
        "HiGHS refused the data that bilinproj passed to %s, so that problem is skipped. The "
        "result stays valid, but may be weaker. This is a bug in bilinproj; please report it.",
        method,
    )
    return False


def doubt_of_milp_bounds() -> str | None:
    """Why the installed HiGHS is not believed on a MILP, or None if it is."""
    release = highspy.HIGHS_VERSION_MAJOR, highspy.HIGHS_VERSION_MINOR, highspy.HIGHS_VERSION_PATCH
    if release >= tuple(map(int, FIRST_SOUND_RELEASE.split("."))):
        return None
    return (
        f"HiGHS {'.'.join(map(str, release))} is known to give wrong optima of MILPs; "
        f"upgrade highspy to {FIRST_SOUND_RELEASE} or later"
    )


def charge_in_callback(highs: Any, budget: Budget, ticks: float) -> None:
    """Charge the work of a run that is under way. A pause does not count towards its time limit."""
    deadline = budget.deadline
    lag = time.monotonic() - deadline.clock()
    budget.charge(ticks)
    if (pause := time.monotonic() - deadline.clock() - lag) > _POLL_SECONDS / 10:
        limit = highs.getOptionValue("time_limit")[1] + pause
        highs.setOptionValue("time_limit", min(limit, highs.getRunTime() + deadline.seconds_left))


def run_or_abandon(highs: Any, deadline: Deadline) -> bool:
    """Run HiGHS, and return False if it was still running shortly after the deadline.

    Its MILP and QP solvers have long phases in which they read neither the clock nor a callback,
    such as the first LP of a MILP. An abandoned run goes on in the background until that phase
    ends, and the caller must not touch `highs` again.
    """
    thread = ThreadPoolExecutor(1, "bilinproj-highs")
    future = thread.submit(highs.run)
    while not (future.done() or deadline.passed):
        wait([future], _POLL_SECONDS)
    # HiGHS may be paused in a callback, and then cannot notice anything until the next slice.
    deadline.spend(0.0)
    has_ended = bool(wait([future], _GRACE_SECONDS).done)
    thread.shutdown(wait=has_ended)
    if has_ended:
        future.result()
    return has_ended
