"""The verdict on its own, with no solver: each rule by example, then partners of every kind."""

import math
import random

import numpy as np
import pytest

from pyomo_bilinproj import Status
from pyomo_bilinproj.engine.ledger import Claim, Ledger
from pyomo_bilinproj.engine.verdict import decide
from pyomo_bilinproj.primal.point import Point

INF, GAP = math.inf, 1e-4
OPTIMAL, INFEASIBLE, UNBOUNDED = Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED
STOPPED, LOCAL, EITHER = Status.COMPLETED, Status.LOCALLY_OPTIMAL, Status.INFEASIBLE_OR_UNBOUNDED
OPEN = Status.TIME_LIMIT


def ledger(values=(), claims=(), **entries):
    points = [Point(np.zeros(0), value, (), "someone") for value in values]
    return Ledger(
        GAP, points=points, claims=list(claims), **{"stop": OPEN, "has_searched": True} | entries
    )


def says(status, source="p", is_global=True, **parts):
    return Claim(source, is_global, status, **parts)


# name: (ledger, status, incumbent, bound)
RULES = {
    "nothing is known": (ledger(), OPEN, INF, -INF),
    "the best point is the incumbent": (ledger([12, 10, 11]), OPEN, 10, -INF),
    "our bound closes the gap": (ledger([10], certified_bound=9.9991), OPTIMAL, 10, 9.9991),
    "our bound falls short": (ledger([10], certified_bound=9.9989), OPEN, 10, 9.9989),
    "no bound passes the incumbent": (ledger([10], certified_bound=10.0005), OPTIMAL, 10, 10),
    "our bound refutes a point": (ledger([7, 1010], certified_bound=1007), OPEN, 1010, 1007),
    "our proof of infeasibility": (ledger(certified_bound=INF), INFEASIBLE, INF, INF),
    "the same under a cutoff": (
        ledger(certified_bound=INF, has_cutoff=True),
        *(Status.CUTOFF, INF, INF),
    ),
    "our ray": (ledger([3], [says(OPTIMAL, value=3)], has_ray=True), UNBOUNDED, 3, -INF),
    "any point without an objective": (ledger([0], has_objective=False), OPTIMAL, 0, 0),
    "a dual bound": (ledger([10], [says(STOPPED, dual_bound=8)]), OPEN, 10, 8),
    "it closes with our point": (ledger([10], [says(STOPPED, dual_bound=10)]), OPTIMAL, 10, 10),
    "a stopped partner's point is no bound": (
        ledger([10], [says(STOPPED, value=10)]),
        OPEN,
        10,
        -INF,
    ),
    "an optimum": (ledger([10], [says(OPTIMAL, value=10)]), OPTIMAL, 10, 9.999),
    "an optimum within tolerances": (
        ledger([0], [says(OPTIMAL, value=0, dual_bound=-5e-6)]),
        *(OPTIMAL, 0, -5e-6),
    ),
    "a stop gets no such room": (ledger([0], [says(STOPPED, dual_bound=-5e-6)]), OPEN, 0, -5e-6),
    "an optimum by a looser gap": (
        ledger([10], [says(OPTIMAL, value=10, dual_bound=5)]),
        OPEN,
        10,
        5,
    ),
    "an optimum without a point": (ledger([10], [says(OPTIMAL)]), OPEN, 10, -INF),
    "an optimum whose point was refused": (
        ledger([0], [says(OPTIMAL, dual_bound=-5e-6)]),
        *(OPEN, 0, -5e-6),
    ),
    "an optimum of an unknown solver": (
        ledger([10], [says(OPTIMAL, is_global=False, value=10, dual_bound=10)]),
        *(OPEN, 10, -INF),
    ),
    "a refuted optimum": (ledger([10, 9], [says(OPTIMAL, value=10)]), OPEN, 9, -INF),
    "one lie voids its other claims": (
        ledger([9], [says(STOPPED, dual_bound=8), says(STOPPED, dual_bound=10)]),
        *(OPEN, 9, -INF),
    ),
    "but not another partner's": (
        ledger([9], [says(STOPPED, "q", dual_bound=8), says(STOPPED, dual_bound=10)]),
        *(OPEN, 9, 8),
    ),
    "infeasible": (ledger([], [says(INFEASIBLE)]), INFEASIBLE, INF, INF),
    "infeasible before our search's try": (
        ledger([], [says(INFEASIBLE)], has_searched=False),
        *(OPEN, INF, -INF),
    ),
    "infeasible or unbounded before it": (
        ledger([], [says(EITHER)], has_searched=False),
        *(OPEN, INF, -INF),
    ),
    "HiGHS's infeasible needs no search": (
        ledger(highs_claim=says(INFEASIBLE, dual_bound=INF), has_searched=False),
        *(INFEASIBLE, INF, INF),
    ),
    "but a second try": (
        ledger(highs_claim=says(INFEASIBLE, dual_bound=INF, is_tested=False)),
        *(OPEN, INF, -INF),
    ),
    "as does its bound if that closes the gap": (
        ledger([10], highs_claim=says(STOPPED, dual_bound=10, is_tested=False)),
        *(OPEN, 10, -INF),
    ),
    "and only then": (
        ledger([10], highs_claim=says(STOPPED, dual_bound=9, is_tested=False)),
        *(OPEN, 10, 9),
    ),
    "a user who wants certificates": (
        ledger(
            [10],
            [says(OPTIMAL, value=10)],
            highs_claim=says(STOPPED, "h", dual_bound=10),
            certified_bound=8,
            is_certified_only=True,
        ),
        *(OPEN, 10, 8),
    ),
    "infeasible to a local solver": (
        ledger([], [says(INFEASIBLE, is_global=False)]),
        OPEN,
        INF,
        -INF,
    ),
    "infeasible against a point": (ledger([10], [says(INFEASIBLE)]), OPEN, 10, -INF),
    "nothing within a cutoff that our point meets": (
        ledger([10], [says(INFEASIBLE, cutoff=10.0001)]),
        *(OPEN, 10, -INF),
    ),
    "the same as a bound": (
        ledger([10], [says(STOPPED, dual_bound=10.0002, cutoff=10.0001)]),
        *(OPEN, 10, -INF),
    ),
    "the same after a worse point of its own": (
        ledger([11, 10], [says(STOPPED, value=11), says(INFEASIBLE, cutoff=10.0001)]),
        *(OPEN, 10, -INF),
    ),
    "the same once it has accepted that point": (
        ledger([10], [says(STOPPED, value=10), says(INFEASIBLE, cutoff=10.0001)]),
        *(OPTIMAL, 10, 10),
    ),
    "the point that it accepted is refuted": (
        ledger([7], [says(STOPPED, value=7), says(INFEASIBLE, cutoff=7.0001)], certified_bound=9),
        *(OPEN, INF, 9),
    ),
    "an optimum that is worse than its cutoff": (
        ledger([7, 12], [says(OPTIMAL, value=12, cutoff=7.0001)]),
        *(OPEN, 7, -INF),
    ),
    "unbounded": (ledger([3], [says(UNBOUNDED)]), UNBOUNDED, 3, -INF),
    "unbounded without an objective": (
        ledger([], [says(UNBOUNDED)], has_objective=False),
        *(OPEN, INF, -INF),
    ),
    "unbounded without a point": (ledger([], [says(UNBOUNDED)]), EITHER, INF, -INF),
    "unbounded against our bound": (ledger([3], [says(UNBOUNDED)], certified_bound=0), OPEN, 3, 0),
    "either against our bound": (ledger([], [says(EITHER)], certified_bound=0), OPEN, INF, 0),
    "unbounded, then optimal": (
        ledger([3], [says(UNBOUNDED), says(OPTIMAL, value=3)]),
        OPEN,
        3,
        -INF,
    ),
    "a local optimum": (ledger([3], [says(LOCAL, is_global=False, value=3)]), LOCAL, 3, -INF),
    "a local optimum without a point": (
        ledger([], [says(LOCAL, is_global=False)]),
        OPEN,
        INF,
        -INF,
    ),
    "a worse local optimum": (
        ledger([3, 2], [says(LOCAL, is_global=False, value=3)]),
        OPEN,
        2,
        -INF,
    ),
    "a refuted local optimum": (
        ledger([3], [says(LOCAL, is_global=False, value=3)], certified_bound=5),
        *(OPEN, INF, 5),
    ),
    "Ctrl-C after a local optimum": (
        ledger([3], [says(LOCAL, is_global=False, value=3)], stop=Status.INTERRUPTED),
        *(Status.INTERRUPTED, 3, -INF),
    ),
}


@pytest.mark.parametrize("name", RULES)
def test_a_rule(name):
    entries, status, value, bound = RULES[name]
    verdict = decide(entries)
    assert (verdict.status, verdict.value, verdict.bound) == (status, value, pytest.approx(bound))


def test_a_certified_proof_gets_the_credit_if_it_suffices():
    claims = [says(OPTIMAL, value=10, dual_bound=10)]
    ours, theirs = (decide(ledger([10], claims, certified_bound=b)) for b in (9.9995, 9))
    assert (ours.proved_by, ours.is_certified) == ("bilinproj", True)
    assert (theirs.proved_by, theirs.is_certified) == ("p", False)


def honest_claim(rng, optimum, values):
    """What a sound global solver may say. A point that it finds joins `values`."""
    if math.isinf(optimum):
        return says(
            rng.choice([STOPPED, EITHER, INFEASIBLE if optimum > 0 else UNBOUNDED]), "sound"
        )
    if rng.random() < 0.3:
        values.append(optimum)
        return says(OPTIMAL, "sound", value=optimum, dual_bound=rng.choice([-INF, optimum]))
    return says(STOPPED, "sound", dual_bound=optimum - rng.choice([0, 1, 50, INF]))


def rejected_claims(rng, name, values, certified):
    """The claims of one partner, which the rules reject whatever the truth is."""
    best, number = min(values, default=INF), rng.uniform(-100, 100)
    anything = says(rng.choice([OPTIMAL, INFEASIBLE, UNBOUNDED, EITHER, STOPPED]), name)
    kinds = [
        # It crashed, or stopped without a word.
        [],
        [says(STOPPED, name, value=best)],
        [says(OPTIMAL, name)],
        # It is not known to be global.
        [says(anything.status, name, False, dual_bound=number, value=best)],
        # It contradicts itself.
        [says(UNBOUNDED, name), says(STOPPED, name, dual_bound=number)],
        [says(INFEASIBLE, name), says(UNBOUNDED, name)],
    ]
    if values:
        kinds += [
            [says(UNBOUNDED, name), says(OPTIMAL, name, value=best)],
            [anything, says(INFEASIBLE, name)],
            [anything, says(INFEASIBLE, name, cutoff=best + 1e-5)],
            [says(STOPPED, name, dual_bound=best), says(STOPPED, name, dual_bound=best + 1)],
            [anything, says(OPTIMAL, name, value=best + 1)],
        ]
    if certified > -INF:
        kinds.append([says(UNBOUNDED, name)])
    claims = rng.choice(kinds)
    return rng.sample(claims, len(claims))


def test_no_rejected_claim_decides_a_result_and_no_verdict_is_false():
    seen = set()
    for seed in range(5000):
        rng = random.Random(seed)
        optimum = rng.choice([INF, -INF, 0.0, *(rng.uniform(-100, 100) for _ in range(4))])
        base = -50.0 if optimum == -INF else optimum
        values = [base + rng.choice([0, 0.5, 30]) for _ in range(rng.randrange(3) * (base < INF))]
        honest = [honest_claim(rng, optimum, values) for _ in range(rng.randrange(3))]
        certified = rng.choice([-INF, optimum, min(optimum, 1e3) - rng.uniform(0, 20)])
        # A start that owes its value to a tolerance, and that the certified bound exposes.
        false_points = [certified - 5] * (math.isfinite(certified) and rng.random() < 0.3)
        lies = [c for name in "abc" for c in rejected_claims(rng, name, values, certified)]
        position = rng.randint(0, len(lies))
        claims = lies[:position] + honest + lies[position:]

        clean = decide(ledger(values, honest, certified_bound=certified))
        verdict = decide(ledger(false_points + values, claims, certified_bound=certified))
        result = verdict.status, verdict.value, verdict.bound, verdict.proved_by
        assert result == (clean.status, clean.value, clean.bound, clean.proved_by), seed
        assert verdict.bound <= optimum <= verdict.value, seed
        truth = {
            OPTIMAL: verdict.value - optimum <= GAP * max(abs(optimum), 1),
            INFEASIBLE: optimum == INF,
            UNBOUNDED: optimum == -INF,
            EITHER: math.isinf(optimum),
            OPEN: True,
        }
        assert truth[verdict.status], seed
        seen.add(verdict.status)
    assert seen == set(truth)
