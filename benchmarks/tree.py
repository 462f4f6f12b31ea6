"""TREE: transformation time plus solve time, against the solver alone."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import pyomo.environ as pyo

from .instances import Instance, sign_of, transform, warm_up
from .runner import Job, Record
from .solvers import preload, solve
from .stats import mean, relative_gap, shifted_geometric_mean, table

# Variant -> (effort, the constraint lists that stay, or None for all).
VARIANTS = {
    "plain": (None, None),
    "fast": ("fast", None),
    "bounds": ("default", ()),
    "inequalities": ("default", ("projections",)),
    "default": ("default", None),
    "aggressive": ("aggressive", None),
}
TIME_SHIFT, NODE_SHIFT = 1.0, 100.0
BRACKETS = (0, 1, 10, 100)
# Ten times the gap limit, to leave room for feasibility tolerances.
_SAME_OPTIMUM = 1e-3

Pair = tuple[Record, Record]


def prepare(instance: Instance, solver: str, variant: str, permutation: int, seconds: float):
    """The model as the solver gets it, and the seconds that transforming it took."""
    preload(solver)
    warm_up()
    model = instance.load(permutation)
    effort, kept = VARIANTS[variant]
    started = time.perf_counter()
    if effort:
        transform(model, effort=effort, time_limit=seconds / 2)
        for rows in model.bilinear_projection.component_objects(pyo.Constraint):
            if kept is not None and rows.local_name not in kept:
                rows.deactivate()
    return model, time.perf_counter() - started


def measure(instance: Instance, solver: str, variant: str, permutation: int, seconds: float):
    model, ours = prepare(instance, solver, variant, permutation, seconds)
    result = solve(model, solver, max(seconds - ours, 0.1))
    return result | {"our_seconds": ours, "sign": sign_of(model)}


def jobs(
    instances: Sequence[Instance],
    solvers: Sequence[str],
    variants: Sequence[str],
    permutations: int,
    seconds: float,
) -> Iterator[Job]:
    """The variants of an instance run next to each other, so that they share the machine's mood."""
    for permutation in range(permutations):
        for instance in instances:
            for solver in solvers:
                for variant in dict.fromkeys(["plain", *variants]):
                    key = {
                        "experiment": "tree",
                        "name": instance.name,
                        "solver": solver,
                        "variant": variant,
                        "permutation": permutation,
                        "limit": seconds,
                    }
                    work = partial(measure, instance, solver, variant, permutation, seconds)
                    yield Job(key, work, 2 * seconds + 20)


def total_seconds(run: Record) -> float:
    """A run that failed or was cut off counts as the limit."""
    return (
        min(run["our_seconds"] + run["solve_seconds"], run["limit"])
        if run.get("solved")
        else run["limit"]
    )


def pairs(records: Sequence[Record]) -> dict[tuple[str, str], list[Pair]]:
    """(plain, transformed) by solver and variant, where the solver takes the plain model."""
    plain = {
        (r["name"], r["solver"], r["permutation"]): r for r in records if r["variant"] == "plain"
    }
    found = defaultdict(list)
    for run in records:
        before = plain[run["name"], run["solver"], run["permutation"]]
        if run["variant"] != "plain" and "error" not in before:
            found[run["solver"], run["variant"]].append((before, run))
    return found


def report(records: Sequence[Record], instances: Sequence[Instance]) -> str:
    by_name = {instance.name: instance for instance in instances}
    rows = []
    for (solver, variant), runs in pairs(records).items():
        subsets = {"all": runs}
        for half in "tuning", "held-out":
            subsets[half] = [pair for pair in runs if by_name[pair[0]["name"]].half == half]
        # As in the paper: solved by either, and at least that slow for either.
        solved = [pair for pair in runs if any(run.get("solved") for run in pair)]
        for least in BRACKETS[1:]:
            subsets[f"≥ {least} s"] = [p for p in solved if max(map(total_seconds, p)) >= least]
        rows += [(solver, variant, name, *_compare(s)) for name, s in subsets.items() if s]
    header = "solver", "variant", "subset", "runs", "solved", "time (s)", "ratio", "sum ratio"
    text = table("TREE: plain → transformed", (*header, "node ratio", "open gap"), rows)
    doubts = [
        (
            r["name"],
            r["solver"],
            r["variant"],
            r.get("error") or r["condition"],
            r.get("primal"),
            r.get("dual"),
            by_name[r["name"]].best,
        )
        for r in records
        if _is_doubtful(r, by_name[r["name"]].best)
    ]
    header = "instance", "solver", "variant", "ending", "objective", "bound", "best known"
    return text + "\n" + table("TREE: results that contradict the known optimum", header, doubts)


def _compare(runs: Sequence[Pair]) -> list[object]:
    sides = list(zip(*runs))
    solved = [sum(bool(run.get("solved")) for run in side) for side in sides]
    times = [shifted_geometric_mean(map(total_seconds, side), TIME_SHIFT) for side in sides]
    sums = [sum(map(total_seconds, side)) for side in sides]
    both = [p for p in runs if all(run.get("solved") and run["nodes"] is not None for run in p)]
    nodes = [shifted_geometric_mean((p[k]["nodes"] for p in both), NODE_SHIFT) for k in (0, 1)]
    neither = [p for p in runs if not any(run.get("solved") for run in p)]
    gaps = [
        mean(relative_gap(p[k].get("primal"), p[k].get("dual")) for p in neither) for k in (0, 1)
    ]
    return [
        len(runs),
        "{} → {}".format(*solved),
        "{:.2f} → {:.2f}".format(*times),
        f"{times[1] / times[0]:.2f}",
        f"{sums[1] / sums[0]:.2f}",
        f"{nodes[1] / nodes[0]:.2f}" if nodes[0] > 0 else "-",
        "{:.1%} → {:.1%}".format(*gaps) if neither else "-",
    ]


def _is_doubtful(run: Record, best: float | None) -> bool:
    if best is None or "error" in run:
        return False
    tolerance = _SAME_OPTIMUM * max(1.0, abs(best))
    if "infeasible" in run["condition"].lower():
        return True
    if run["dual"] is not None and run["sign"] * (run["dual"] - best) > tolerance:
        return True
    return run["solved"] and abs(run["primal"] - best) > tolerance
