"""The record of a solve: each checked point, each claim, and who made it. It decides nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from ..gaps import target_bound
from ..primal.point import Point
from ..status import Status

# The names under which the engine's certified bound is credited, and HiGHS's word.
ENGINE, HIGHS, HIGHS_MILP = "bilinproj", "HiGHS", "HiGHS's MILP"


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
    # False for HiGHS's word until a second try has left it standing.
    is_tested: bool = True
    # Whether a few tries of the search are worth it before its `optimal` ends the solve.
    is_suspect: bool = False


@dataclass
class Ledger:
    """All that is known of one solve. Objective values are for minimising."""

    rel_gap: float
    has_objective: bool = True
    # Whether the user's cutoff is part of the model that is solved.
    has_cutoff: bool = False
    is_certified_only: bool = False
    # Points that satisfy the user's constraints, and the partner's claims, both in order of time.
    points: list[Point] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    highs_claim: Claim | None = None
    # Whether the search has had a real try, without which no partner's `infeasible` counts.
    has_searched: bool = False
    # The engine's dual bound, which is inf if it proved the model infeasible.
    certified_bound: float = -math.inf
    # Whether the engine proved that the objective falls without limit along a ray from a point.
    has_ray: bool = False
    # Why the work ended, which is the status unless the points and claims settle the model.
    stop: Status = Status.COMPLETED
    abs_gap: float = 0.0
    # For the user: crashes, refused points and the like.
    notes: list[str] = field(default_factory=list)

    def target(self, value: float) -> float:
        """The least dual bound that proves this value optimal."""
        return target_bound(value, self.rel_gap, self.abs_gap)
