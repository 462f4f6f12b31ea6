"""The paper's TREE experiment in our own tree, and in SCIP's as a control."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

from pyomo_bilinproj.report.data import relative_gap

from .instances import Instance, sign_of, transform, warm_up
from .runner import Job, Record
from .samples import Sample, sample_table
from .solvers import preload, solve
from .stats import mean, shifted_geometric_mean

SOLVE = {"cutoff": "search", "nodes": math.inf}
_NEAR = 1e-3


def loss(instance: Instance, sign: int, value: float | None) -> float | None:
    """How much worse than the best known value, as a share of it."""
    if value is None or instance.best is None:
        return None
    return sign * (value - instance.best) / max(abs(instance.best), 1e-3)


def measure_tree(instance: Instance, terms: str, seconds: float) -> Record:
    warm_up()
    model = instance.load()
    report = transform(model, terms=terms, time_limit=seconds, **SOLVE)
    overshoot = loss(instance, sign_of(model), report.bound)
    return {
        "solved": report.status == "optimal",
        "seconds": report.seconds,
        "nodes": report.nodes,
        "gap": report.gap,
        "wrong": overshoot is not None and overshoot > _NEAR,
    }


def tree_jobs(instances: Sequence[Instance], seconds: float) -> Iterator[Job]:
    for instance in instances:
        for terms in "none", "useful":
            key = instance.key | {"experiment": "branching", "terms": terms, "limit": seconds}
            yield Job(key, partial(measure_tree, instance, terms, seconds), 2 * seconds + 20)


def measure_scip(instance: Instance, has_projections: bool, seconds: float) -> Record:
    """SCIP has the paper's own implementation, which these two parameters switch."""
    preload("scip")
    names = "propagating/obbt/createbilinineqs", "nlhdlr/bilinear/enabled"
    run = solve(instance.load(), "scip", seconds, dict.fromkeys(names, has_projections))
    gap = relative_gap(run["dual"], run["primal"])
    return run | {"seconds": run["solve_seconds"], "gap": gap}


def control_jobs(instances: Sequence[Instance], seconds: float) -> Iterator[Job]:
    for instance in instances:
        for is_on in False, True:
            key = instance.key | {"experiment": "control", "projections": is_on, "limit": seconds}
            yield Job(key, partial(measure_scip, instance, is_on, seconds), 2 * seconds + 20)


def tree_report(records: Sequence[Record], whose: str = "Our tree") -> str:
    header = "subset", "instances", "solved", "time (s)", "speed-up", "nodes, solved by both"
    title = f"{whose}: without → with projections"
    text = sample_table(title, (*header, "mean gap"), records, _rows)
    faults = sorted({r["name"] for r in records if r.get("wrong") or "error" in r})
    return f"{text}\nCrashed, or a bound past the best known value: {faults}\n"


def _rows(sample: Sample) -> Iterator[tuple[object, ...]]:
    def gap(run: Record) -> float:
        return 0 if run.get("solved") else min(run.get("gap") or 1, 1)

    def seconds(run: Record) -> float:
        return run["seconds"] if run.get("solved") else run["limit"]

    pairs = list(zip(sample.runs[::2], sample.runs[1::2]))
    solved = [pair for pair in pairs if any(run.get("solved") for run in pair)]
    subsets = {"all": pairs, "solved by either": solved}
    subsets |= {
        f"of those, {s} s or more": [p for p in solved if max(map(seconds, p)) >= s]
        for s in (1, 10)
    }
    for name, subset in filter(lambda item: item[1], subsets.items()):
        both = [pair for pair in subset if all(run.get("solved") for run in pair)]
        counts = [sample.count(pair[k].get("solved") for pair in subset) for k in (0, 1)]
        times = [shifted_geometric_mean((seconds(pair[k]) for pair in subset), 1) for k in (0, 1)]
        nodes = [shifted_geometric_mean((pair[k]["nodes"] for pair in both), 100) for k in (0, 1)]
        cells = (
            "{} → {}".format(*counts),
            "{:.2f} → {:.2f}".format(*times),
            f"{times[0] / times[1]:.2f}",
            "{:.0f} → {:.0f}".format(*nodes) if both else "-",
            "{:.1%} → {:.1%}".format(*(mean(map(gap, side)) for side in zip(*subset))),
        )
        yield name, sample.per_order(len(subset)), *cells
