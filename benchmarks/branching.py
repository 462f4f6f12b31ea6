"""Our own search and tree: points found, the paper's TREE, worker processes, and memory."""

from __future__ import annotations

import math
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from .instances import Instance, sign_of, transform, warm_up
from .runner import Job, Record
from .stats import mean, shifted_geometric_mean, table

SOLVE = {"cutoff": "search", "nodes": math.inf}
_NEAR = 1e-3
_LONG_TREE_SECONDS = 10


def loss(instance: Instance, sign: int, value: float | None) -> float | None:
    """How much worse than the best known value, as a share of it."""
    if value is None or instance.best is None:
        return None
    return sign * (value - instance.best) / max(abs(instance.best), 1e-3)


def measure_search(instance: Instance, local_solver: str | None, seconds: float) -> Record:
    if local_solver == "pounce":
        import pyomo_pounce  # noqa: F401
    model = instance.load()
    report = transform(model, cutoff="search", local_solver=local_solver, time_limit=seconds)
    return {"loss": loss(instance, sign_of(model), report.incumbent), "seconds": report.seconds}


def search_report(records: dict[str, Sequence[Record]]) -> str:
    rows = []
    for name, runs in records.items():
        losses = [r["loss"] for r in runs if r.get("loss") is not None]
        seconds = mean(r.get("seconds", r["limit"]) for r in runs)
        rows.append(
            (name, len(runs), len(losses), sum(x <= _NEAR for x in losses), f"{seconds:.1f}")
        )
    header = "local solver", "instances", "with a point", "within 0.1% of the best", "mean time (s)"
    return table("cutoff='search'", header, rows)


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
            key = {
                "experiment": "branching",
                "name": instance.name,
                "terms": terms,
                "limit": seconds,
            }
            yield Job(key, partial(measure_tree, instance, terms, seconds), 2 * seconds + 20)


def tree_report(records: Sequence[Record]) -> str:
    def seconds(run: Record) -> float:
        return run["seconds"] if run.get("solved") else run["limit"]

    pairs = list(zip(records[::2], records[1::2]))
    solved = [pair for pair in pairs if any(run.get("solved") for run in pair)]
    subsets = {"solved by either": solved}
    subsets |= {
        f"of those, {s} s or more": [p for p in solved if max(map(seconds, p)) >= s]
        for s in (1, 10)
    }
    rows = []
    for name, subset in filter(lambda item: item[1], subsets.items()):
        both = [pair for pair in subset if all(run.get("solved") for run in pair)]
        counts = [sum(bool(pair[k].get("solved")) for pair in subset) for k in (0, 1)]
        times = [shifted_geometric_mean((seconds(pair[k]) for pair in subset), 1) for k in (0, 1)]
        nodes = [shifted_geometric_mean((pair[k]["nodes"] for pair in both), 100) for k in (0, 1)]
        cells = (
            "{} → {}".format(*counts),
            "{:.2f} → {:.2f}".format(*times),
            f"{times[0] / times[1]:.2f}",
        )
        rows.append((name, len(subset), *cells, "{:.0f} → {:.0f}".format(*nodes)))
    header = "subset", "instances", "solved", "time (s)", "speed-up", "nodes, solved by both"
    faults = [r["name"] for r in records if r.get("wrong") or "error" in r]
    text = table("Our tree: without → with projections", header, rows)
    gaps = [
        mean(0 if run.get("solved") else min(run.get("gap") or 1, 1) for run in side)
        for side in zip(*pairs)
    ]
    return (
        f"{text}\nMean gap on all {len(pairs)}: {gaps[0]:.1%} → {gaps[1]:.1%}. "
        f"Crashed, or a bound past the best known value: {faults}\n"
    )


def measure_workers(instance: Instance, seconds: float) -> Record:
    """The same nodes with one process and with two, where one takes long enough."""
    warm_up()
    options = {"cutoff": instance.best, "nodes": math.inf, "time_limit": seconds}
    one = transform(instance.load(), **options)
    if one.seconds < _LONG_TREE_SECONDS:
        return {}
    options |= {"time_limit": 2 * seconds} | (
        {} if one.status == "optimal" else {"nodes": one.nodes}
    )
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(time.sleep, [0.1, 0.1]))
        two = transform(instance.load(), executor=pool, workers=2, **options)
    return {"one": one.seconds, "two": two.seconds, "bounds": [one.bound, two.bound]}


def measure_memory(instance: Instance, seconds: float) -> Record:
    warm_up()
    result = {}
    for label, nodes in ("few", 100), ("many", 1000):
        model = instance.load()
        tracemalloc.start()
        report = transform(model, cutoff=instance.best, nodes=nodes, time_limit=seconds)
        result[label] = report.nodes, tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
    return result


def memory_report(records: Sequence[Record]) -> str:
    rows = [
        (r["name"], *(f"{r[k][1]:.1f} MB at {r[k][0]} nodes" for k in ("few", "many")))
        for r in records
        if "error" not in r
    ]
    return table("Peak memory outside HiGHS", ("instance", "few nodes", "ten times as many"), rows)
