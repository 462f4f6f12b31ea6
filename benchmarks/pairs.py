"""A solver alone, against SolverFactory('bilinproj') with it as the partner."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from functools import partial

import pyomo.environ as pyo

from .branching import loss
from .instances import Instance, sign_of, warm_up
from .runner import Job, Record
from .solvers import RELATIVE_GAP, preload, solve
from .stats import mean, relative_gap, shifted_geometric_mean, table

# Name -> (the solver that runs alone, our partner).
PAIRS = {
    "scip": ("scip", "scip_direct"),
    "gurobi": ("gurobi", "gurobi_direct"),
    "highs": ("scip", None),
}
_NEAR = 1e-3


def measure_alone(instance: Instance, solver: str, seconds: float) -> Record:
    preload(solver)
    model = instance.load()
    result = solve(model, solver, seconds)
    return _judged(instance, model, result | {"seconds": result["solve_seconds"]})


def measure_paired(instance: Instance, pair: str, seconds: float) -> Record:
    alone, partner = PAIRS[pair]
    preload(alone)
    warm_up()
    model, started = instance.load(), time.perf_counter()
    options = {"time_limit": seconds, "rel_gap": RELATIVE_GAP, "threads": 1}
    results = pyo.SolverFactory("bilinproj").solve(model, solver=partner, **options)
    result = {
        "solved": pyo.check_optimal_termination(results),
        "seconds": time.perf_counter() - started,
    }
    return _judged(
        instance, model, result | {"primal": results.report.incumbent, "dual": results.report.bound}
    )


def _judged(instance: Instance, model: pyo.ConcreteModel, result: Record) -> Record:
    """A run is wrong if its bound, or a value that it calls optimal, is worse than the best."""
    claims = [result["dual"], result["primal"] if result["solved"] else None]
    wrong = any((loss(instance, sign_of(model), claim) or 0) > _NEAR for claim in claims)
    return result | {"wrong": wrong, "solved": result["solved"] and not wrong}


def jobs(instances: Sequence[Instance], pair: str, seconds: float) -> Iterator[Job]:
    for instance in instances:
        key, solver = {"name": instance.name, "limit": seconds}, PAIRS[pair][0]
        yield Job(
            key | {"experiment": "alone", "solver": solver},
            partial(measure_alone, instance, solver, seconds),
            2 * seconds + 20,
        )
        yield Job(
            key | {"experiment": "paired", "pair": pair},
            partial(measure_paired, instance, pair, seconds),
            2 * seconds + 20,
        )


def report(records: dict[str, Sequence[Record]]) -> str:
    rows = []
    for pair, runs in records.items():
        pairs = [p for p in zip(runs[::2], runs[1::2]) if "error" not in p[0]]
        sides = list(zip(*pairs)) or [(), ()]
        solved = [{r["name"] for r in side if r.get("solved")} for side in sides]
        times = [
            shifted_geometric_mean(
                (r["seconds"] if r.get("solved") else r["limit"] for r in side), 1
            )
            for side in sides
        ]
        gaps = [
            mean(relative_gap(r.get("primal"), r.get("dual")) for r in side if not r.get("solved"))
            for side in sides
        ]
        rows.append(
            (
                pair,
                len(pairs),
                f"{len(solved[0])} → {len(solved[1])}",
                f"{len(solved[1] - solved[0])} / {len(solved[0] - solved[1])}",
                "{:.2f} → {:.2f}".format(*times),
                f"{times[0] / times[1]:.2f}",
                " → ".join("-" if math.isnan(gap) else f"{gap:.1%}" for gap in gaps),
                sum(bool(r.get("wrong") or "error" in r) for r in sides[1]),
            )
        )
    header = (
        "pair",
        "instances",
        "solved",
        "won / lost",
        "time (s)",
        "speed-up",
        "mean gap of open runs",
        "wrong or crashed",
    )
    return table("Alone → paired", header, rows)
