"""How the threads of a solve are shared between the partner and the engine.

Without a partner the engine has all threads, up to 8. Gurobi or CPLEX by name leaves it one and
takes the rest. Any other global solver by name takes one and leaves it the rest. A solver object, a
local solver or an unknown one takes turns with the engine, and each has all threads in its turn. So
does any partner on one thread, except for SCIP by name on Linux, which can be paused.

The engine's threads are processes, which an easy model never starts. Nor do they start if the user
sets `workers`, `executor`, `nodes` or `iteration_limit`.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..partners.partner import Partner
from ..processes import child as processes
from ..processes.quota import cpu_quota

# By default no more threads are used than these, as a tree's one master keeps no more busy.
_MOST_DEFAULT_THREADS = 8


@dataclass(frozen=True)
class Threads:
    """`partner` is None for the partner's own choice."""

    engine: int
    partner: int | None
    # Whether the partner runs in a child process, and whether that is paused while the engine runs.
    is_race: bool = False
    takes_slices: bool = False


def share_threads(given: int | None, partner: Partner | None) -> Threads:
    """A global solver that was given by name runs in a child process. Any other takes turns.

    A solver object stays in this process, where its licence and its callbacks are. So does one
    that shares a single thread with the engine, unless it can be paused and tells of its progress.
    """
    total = given or min(processes.cores(), _MOST_DEFAULT_THREADS)
    if partner is None or not (partner.is_named and partner.is_global):
        # A partner's own choice would go by the host's cores.
        is_capped = partner is not None and cpu_quota() and partner.users_option("threads") is None
        return Threads(total, given or (processes.cores() if is_capped else None))
    if total == 1:
        can_slice = partner.takes_slices and processes.CAN_FORK
        return Threads(1, 1, can_slice, can_slice)
    # A parallel partner is the stronger side, so it gets all that the engine can spare.
    its = max(1, (given or processes.cores()) - 1) if partner.is_parallel else 1
    return Threads(max(total - its, 1), its, is_race=True)
