"""A partner in this process, which cannot be paused and so takes whole turns.

SCIP, Gurobi and CPLEX get a head start on a clone of the model. The engine then runs for as long as
its gap falls fast, and the partner gets the time that is left. For that last turn:

- SCIP gets the incumbent and an objective limit, and bounds and rows only if our bound is ahead.
- Gurobi by name gets `BestBdStop`, and resumes its tree on a quadratic model. Otherwise it gets
  `Cutoff`.
- CPLEX gets bounds, linear rows, a MIP start and a cutoff, and `optimalitytarget=3` on a QP.
- Couenne gets bounds, rows, the incumbent and `art_cutoff`.
- A local solver gets the incumbent as its start, with the integers fixed, except for Bonmin and
  Knitro. Without one it solves the continuous relaxation, whose point is rounded.
- Any other solver gets bounds, linear rows, and the incumbent if it takes a start.
"""

from __future__ import annotations

import logging
import math
import time
from dataclasses import replace
from typing import Any

from .. import tuning
from ..engine.stall import GapHistory
from ..partners.session import what_happened
from ..runtime.scheduler import Bid
from ..runtime.turn import Slice
from ..status import SETTLED, Status
from .partner_worker import PartnerWorker
from .threads import Threads

logger = logging.getLogger(__name__)

# Without a time limit the partner must still get its turn, so the engine stalls for at most this.
_LONGEST_STALL_SECONDS = 60.0


class Turns(PartnerWorker):
    """A strong partner has a head start. It gets the rest of the time once the engine has stalled.

    The engine has any time that is left after that, unless a local partner has converged.
    """

    def __init__(self, threads: Threads, seconds: float, has_variables: bool, *parts: Any) -> None:
        super().__init__(*parts)
        self._threads, split = threads.partner, self._partner.time_split
        self._head_start = split.head_start.under(seconds) * has_variables
        self._stall_seconds = min(split.stall.under(seconds), _LONGEST_STALL_SECONDS)
        self._gaps = GapHistory()
        self._last = time.monotonic()
        self._engines_end = self._last + self._head_start + split.engine.under(seconds)
        self._has_finished = False

    def poll(self) -> None:
        facts = self.facts
        before = self._last
        self._last = time.monotonic()
        # The root's bound moves in leaps, so only the tree's shows a rate.
        if facts.tree.ticks:
            self._gaps.record(self._last - before, facts.value - facts.claimed_bound)

    def bid(self) -> Bid | None:
        if self._has_finished or not self._is_wanted:
            return None
        has_stalled = self._gaps.has_stalled(self._stall_seconds) or self._last >= self._engines_end
        return Bid(advance=math.inf) if self._head_start or has_stalled else Bid(share=0.0)

    def step(self, budget: Slice) -> float:
        facts = self.facts
        seconds = self._head_start
        self._head_start = 0.0
        if seconds:
            self._take_a_turn(seconds, with_incumbent=False)
            final = (*SETTLED, Status.LOCALLY_OPTIMAL)
            self._has_finished = self._claim is not None and self._claim.status in final
            return 0.0
        self._has_finished = True
        # A partner that has been contradicted would only say the same again.
        if not facts.verdict.objections:
            its_bound = max((claim.dual_bound for claim in facts.claims), default=-math.inf)
            self._hand_over_findings(facts.bound > its_bound)
            share = tuning.FLOOR if facts.task.is_certified_only else 1.0
            self.has_failed = not self._take_a_turn(share * facts.deadline.seconds_left, True)
            self.ends_the_run = facts.verdict.status == Status.LOCALLY_OPTIMAL
        return 0.0

    def _take_a_turn(self, seconds: float, with_incumbent: bool) -> bool:
        """Returns False if the partner failed. The incumbent serves as its start and its cutoff."""
        self._progress.say(f"{self.name} gets {seconds:.3g} s")
        requests = self._requests
        start = self.facts.verdict.incumbent if with_incumbent else None
        requests.cutoff = min(requests.cutoff, requests.cutoff_for(start))
        self._point = self._claim = None
        try:
            request = requests.request(seconds, self._threads, start)
            reply = self._partner.solve(request)
        # Each interface has its own errors, and none of them may cost the user the incumbent.
        except Exception as error:
            logger.debug("%s failed", self.name, exc_info=True)
            self.facts.note(f"{self.name} {what_happened(error)}")
            return False
        self._enter(replace(reply, values=request.unscaled(reply.values)), is_last=True)
        return True
