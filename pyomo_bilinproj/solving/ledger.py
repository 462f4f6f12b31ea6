"""The record of a solve: each checked point, each claim, and who made it. It decides nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from ..primal.incumbents import Point
from ..status import Status

# The names under which the engine's certified bound, and HiGHS's of the MILP stage, are credited.
ENGINE, MILP_STAGE = "bilinproj", "HiGHS's MILP"


@dataclass(frozen=True)
class Claim:
    """What a partner said at the end of one turn. Objective values are for minimising."""

    source: str
    # Whether the solver is known to be global on this model.
    is_global: bool
    status: Status
    # Only a number that is known to be its dual bound.
    dual_bound: float = -math.inf
    # The claim speaks only of points that are at least this good.
    cutoff: float = math.inf
    # The value of the point that came with the claim, if that point passed the check.
    value: float = math.inf


@dataclass
class Ledger:
    """All that is known of one solve. Objective values are for minimising."""

    rel_gap: float
    has_objective: bool = True
    # Whether the user's cutoff is part of the model that is solved.
    has_cutoff: bool = False
    # Points that satisfy the user's constraints, and the partner's claims, both in order of time.
    points: list[Point] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    # The engine's dual bound, which is inf if it proved the model infeasible.
    certified_bound: float = -math.inf
    # Whether the engine proved that the objective falls without limit along a ray from a point.
    has_ray: bool = False
    # Why the work ended, which is the status unless the points and claims settle the model.
    stop: Status = Status.COMPLETED
    # For the user: crashes, refused points and the like.
    notes: list[str] = field(default_factory=list)

    @property
    def partners_claims(self) -> list[Claim]:
        return [claim for claim in self.claims if claim.source != MILP_STAGE]
