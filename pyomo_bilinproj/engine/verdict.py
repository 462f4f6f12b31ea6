"""The one place that decides what a solve may say: a pure function of its ledger.

The engine's own bound always counts, because it is certified. A point counts if it has passed the
check and the certified bound does not refute it. The word of another solver counts only if that
solver is known to be global on this model, and then as follows:

- Its bound counts if the number is known to be its dual bound. Pyomo's oldest interfaces report
  none for a continuous model.
- Its "optimal" counts if its point does, and any dual bound that it gives closes the gap. On a
  small or badly scaled model, or for the user's own start, a short search first tries to refute it.
- Its "nothing beats the cutoff" counts if its status can mean nothing else, and it has itself
  returned a point that meets the cutoff.
- Its "infeasible" counts if no point does, and our own search has had a real try.
- Its "unbounded" counts if there is no certified bound. From CPLEX, Couenne, HiGHS, CBC and GLPK it
  counts only on a linear model, since it speaks of their relaxation.

If a point, the certified bound or another claim of the same solver contradicts one of its claims,
none of them counts. Two values contradict each other if they differ by more than 1e-4 * max(1,
|value|).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..gaps import is_clearly_less, target_bound
from ..primal.point import Point
from ..status import Status
from .ledger import ENGINE, Claim, Ledger

# A partner measures its gap from its own point, which may gain this share of max(1, |value|) on
# the point that was checked, by its tolerances.
_ROOM_FOR_TOLERANCES = 1e-5
_EITHER = Status.INFEASIBLE_OR_UNBOUNDED


@dataclass(frozen=True)
class Verdict:
    """What a ledger justifies. Objective values are for minimising."""

    status: Status
    incumbent: Point | None
    # The best dual bound that counts, and who proved it or the status; None if nobody did.
    bound: float
    proved_by: str | None
    # For each partner whose claims do not count, why.
    objections: tuple[str, ...]

    @property
    def value(self) -> float:
        return math.inf if self.incumbent is None else self.incumbent.value

    @property
    def is_certified(self) -> bool:
        return self.proved_by == ENGINE


def decide(ledger: Ledger) -> Verdict:
    """The status, incumbent and dual bound that the ledger justifies.

    1. A point counts unless the certified bound refutes it. The best is the incumbent.
    2. A partner's claims count only if it is known to be global, and if nothing contradicts any of
       them: not the incumbent, not the certified bound, and not another of its own claims.
       Its word that there is no point also needs a real try of the search. HiGHS's word needs a
       second try if it would settle the model. No claim counts if the user wants certificates.
    3. The dual bound is the best among the certified one and those of the claims that count.
    4. The model is unbounded, infeasible or solved if a proof or a claim that counts says so, in
       this order. Otherwise the status is the reason why the work ended.
    """
    certified = ledger.certified_bound
    points = [point for point in ledger.points if not is_clearly_less(point.value, certified)]
    incumbent = min(points, key=lambda point: point.value, default=None)
    value = math.inf if incumbent is None else incumbent.value

    claims = list[Claim]()
    objections = list[str]()
    heard = [] if ledger.is_certified_only else [*ledger.claims, *_highs_word(value, ledger)]
    for source in dict.fromkeys(claim.source for claim in heard):
        own = [_as_checked(c, ledger) for c in heard if c.source == source and c.is_global]
        if objection := _objection(own, value, ledger):
            objections.append(f"{source} {objection}")
        else:
            claims += own

    bound = certified
    proved_by = ENGINE if certified > -math.inf else None
    # A certified bound that closes the gap needs no help from a claim.
    for claim in claims if certified < ledger.target(value) else ():
        if (asserted := _asserted_bound(claim, ledger)) > bound:
            bound, proved_by = asserted, claim.source

    def verdict(status: Status, bound: float = bound, by: str | None = proved_by) -> Verdict:
        return Verdict(status, incumbent, min(bound, value), by, tuple(objections))

    said = {claim.status: claim.source for claim in claims}
    if incumbent is not None:
        if ledger.has_ray:
            return verdict(Status.UNBOUNDED, -math.inf, ENGINE)
        if not ledger.has_objective:
            return verdict(Status.OPTIMAL, value, ENGINE)
        if Status.UNBOUNDED in said:
            return verdict(Status.UNBOUNDED, -math.inf, said[Status.UNBOUNDED])
        if _is_closed(value, bound, claims, ledger):
            return verdict(Status.OPTIMAL)
    elif bound == math.inf:
        return verdict(Status.CUTOFF if ledger.has_cutoff else Status.INFEASIBLE)
    elif certified == -math.inf:
        for status in said.keys() & {Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED}:
            return verdict(Status.INFEASIBLE_OR_UNBOUNDED, -math.inf, said[status])
    if ledger.stop != Status.INTERRUPTED and _is_local_optimum(value, ledger):
        return verdict(Status.LOCALLY_OPTIMAL)
    return verdict(ledger.stop)


def _highs_word(value: float, ledger: Ledger) -> list[Claim]:
    claim = ledger.highs_claim
    target = ledger.target(value)
    return [claim] if claim and (claim.is_tested or claim.dual_bound < target) else []


def _as_checked(claim: Claim, ledger: Ledger) -> Claim:
    """The claim without a point that the certified bound refutes, or an optimum that lacks one."""
    if math.isfinite(claim.value) and not is_clearly_less(claim.value, ledger.certified_bound):
        return claim
    status = Status.COMPLETED if claim.status == Status.OPTIMAL else claim.status
    return replace(claim, status=status, value=math.inf)


def _stated_bound(claim: Claim, ledger: Ledger) -> float:
    """The value below which the claim leaves no feasible point that meets its cutoff."""
    if claim.status == Status.INFEASIBLE:
        return math.inf
    if claim.status == Status.OPTIMAL and claim.dual_bound == -math.inf:
        # It stopped within the gap that it was given.
        return target_bound(claim.value, ledger.rel_gap)
    return claim.dual_bound


def _asserted_bound(claim: Claim, ledger: Ledger) -> float:
    """The value below which, if the claim is true, there is no feasible point at all."""
    return min(_stated_bound(claim, ledger), claim.cutoff)


def _objection(claims: list[Claim], value: float, ledger: Ledger) -> str | None:
    """Why none of one partner's claims counts, given the incumbent's value; or None."""
    asserted = max((_asserted_bound(claim, ledger) for claim in claims), default=-math.inf)
    if is_clearly_less(value, asserted):
        return "is contradicted by a feasible point"
    sees_none = asserted == math.inf or any(c.status == _EITHER for c in claims)
    is_untested = not (ledger.has_searched or ledger.highs_claim in claims)
    if sees_none and is_untested and value == math.inf > ledger.certified_bound:
        return "finds no feasible point, which counts only after a longer search of our own"
    accepted = min((claim.value for claim in claims), default=math.inf)
    for claim in claims:
        # The cutoff is worse than a point of ours. A solver that cannot see that point, as when
        # it takes a small coefficient for zero, finds nothing for the wrong reason.
        if _stated_bound(claim, ledger) >= claim.cutoff and is_clearly_less(claim.cutoff, accepted):
            return "finds nothing within a cutoff that a feasible point meets"
    if any(claim.status == Status.UNBOUNDED for claim in claims):
        if ledger.certified_bound > -math.inf or not ledger.has_objective:
            return "calls the model unbounded, although it has a certified bound"
        if asserted > -math.inf:
            return "calls the model both bounded and unbounded"
    return None


def _is_closed(value: float, bound: float, claims: list[Claim], ledger: Ledger) -> bool:
    target = ledger.target(value)
    return bound >= target or any(
        claim.status == Status.OPTIMAL
        and _asserted_bound(claim, ledger) >= target - _ROOM_FOR_TOLERANCES * max(1.0, abs(value))
        for claim in claims
    )


def _is_local_optimum(value: float, ledger: Ledger) -> bool:
    """Whether a local solver converged to a point that counts and is as good as the incumbent."""
    claims = (_as_checked(claim, ledger) for claim in ledger.claims)
    return any(
        claim.status == Status.LOCALLY_OPTIMAL
        and math.isfinite(claim.value)
        and not is_clearly_less(value, claim.value)
        for claim in claims
    )
