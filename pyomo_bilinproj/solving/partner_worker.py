"""What a partner in a child process and one in this process have in common as workers."""

from __future__ import annotations

from ..engine.facts import Facts
from ..engine.ledger import Claim
from ..engine.worker import Worker
from ..partners.messages import Reply
from ..partners.partner import Partner
from ..primal.point import Point
from ..report.progress import Progress
from ..status import SETTLED, Status
from .claims import ClaimReader
from .requests import RequestBuilder

# With fewer seconds left, no turn of a partner is begun.
SHORTEST_TURN = 0.05


class PartnerWorker(Worker):
    """Enters a partner's points and claims into the facts. Its steps run on the caller's thread."""

    def __init__(
        self,
        facts: Facts,
        partner: Partner,
        requests: RequestBuilder,
        claims: ClaimReader,
        progress: Progress,
    ) -> None:
        super().__init__(facts)
        self._partner = partner
        self._requests, self._claims, self._progress = requests, claims, progress
        self.has_failed = False
        # Whether the engine's run is to end now.
        self.ends_the_run = False
        # Of its present run: the best point that passed the check, and its claim.
        self._point: Point | None = None
        self._claim: Claim | None = None

    @property
    def name(self) -> str:
        return self._partner.name

    def close(self, waits: bool) -> None:
        """End its run. If it `waits`, the partner has until its own time limit to answer."""

    @property
    def _is_wanted(self) -> bool:
        has_time = self.facts.deadline.seconds_left > SHORTEST_TURN
        return has_time and self.facts.verdict.status not in SETTLED

    def _enter(self, reply: Reply, is_last: bool) -> None:
        """A reply replaces the claim of the one before, from the same run."""
        new = self._claims.point_in(self.name, reply, is_last)
        if (is_last and (reply.values or new)) or (
            new and (self._point is None or new.value <= self._point.value)
        ):
            self._point = new
        claim = self._claims.claim_in(self._partner, reply, self._point, self._requests.cutoff)
        self.facts.enter_claim(claim, self._claim)
        self._claim = claim
        if is_last:
            self._log(reply.status)
        if reply.status == Status.INTERRUPTED:
            raise KeyboardInterrupt

    def _log(self, status: Status) -> None:
        verdict = self.facts.verdict
        self._progress.partner(self.name, status, verdict.bound, verdict.value)

    def _hand_over_findings(self, is_ahead: bool) -> bool:
        """Tighten the partner's model if it gains from that. Returns whether it does."""
        rows = self._requests.add_findings(self._partner, self.facts, is_ahead)
        if rows is not None:
            self._progress.say(f"{self.name} gets tighter bounds and {rows} rows")
        return rows is not None
