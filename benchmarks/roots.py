"""AFFECTED and ROOTGAP: how often projections exist, and how much root gap they close."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

from .instances import Instance, sign_of, transform
from .runner import Job, Record
from .samples import Sample, sample_table
from .stats import gap_closed, mean, shifted_geometric_mean

# The paper's Algorithm 1 once, with no other cuts; and the defaults.
SETTINGS = {"Algorithm 1": {"terms": "all", "rounds": 1, "effort": "fast"}, "default": {}}
# The paper counts a bound as changed from this share of the gap.
_CHANGED = 0.01


def measure_lp(instance: Instance, setting: str, seconds: float) -> Record:
    model = instance.load()
    report = transform(model, time_limit=seconds, **SETTINGS[setting])
    fields = "status", "effectiveness", "filter_rate", "lp_iterations", "seconds", "bound"
    fields += "bound_initial", "bound_obbt"
    return {name: getattr(report, name) for name in fields} | {
        "terms": len(report.terms),
        "sign": sign_of(model),
        "best": instance.best,
    }


def lp_jobs(instances: Sequence[Instance], seconds: float) -> Iterator[Job]:
    for instance in instances:
        for setting in SETTINGS:
            key = instance.key | {"experiment": "lp", "setting": setting, "limit": seconds}
            yield Job(key, partial(measure_lp, instance, setting, seconds), 2 * seconds + 20)


def affected_report(records: Sequence[Record]) -> str:
    return sample_table("AFFECTED", ("measure", "here", "paper"), records, _affected_rows)


def _affected_rows(sample: Sample) -> list[tuple[object, ...]]:
    runs = [r for r in sample.runs if r["setting"] == "Algorithm 1" and r.get("terms")]
    affected = [r for r in runs if r["effectiveness"]]
    filtered = [r for r in runs if r["filter_rate"]]
    iterations = shifted_geometric_mean((r["lp_iterations"] for r in affected), 100)
    wrong = sample.count(
        "error" in r
        or (
            None not in (r["bound"], r["best"])
            and r["sign"] * (r["bound"] - r["best"]) > 1e-4 * max(1, abs(r["best"]))
        )
        for r in sample.runs
    )
    return [
        ("Instances with a bilinear term", sample.per_order(len(runs)), "about 1200"),
        (
            "Of those, stopped by the time limit",
            sample.count(r["status"] == "time_limit" for r in runs),
            "-",
        ),
        ("Runs that crashed, or whose bound passes the best known value", wrong, "-"),
        ("Affected (Ψ > 0)", sample.per_order(len(affected)), 564),
        ("Mean Ψ, all", f"{mean(r['effectiveness'] for r in runs):.1%}", "18.9%"),
        ("Mean Ψ, affected", f"{mean(r['effectiveness'] for r in affected):.1%}", "40.3%"),
        (
            "Mean share of corners filtered, where any",
            f"{mean(r['filter_rate'] for r in filtered):.1%}",
            "48.1%",
        ),
        ("Iterations, affected (ours with OBBT)", f"{iterations:.0f}", 9374),
    ]


def gaps_closed(lp: Sequence[Record]) -> dict[str, list[float]]:
    """For each comparison, the gap closed on every affected instance with a known optimum."""
    baselines = {(r["name"], r["order"]): r for r in lp if r["setting"] == "Algorithm 1"}
    found: dict[str, list[float]] = {}
    for run in lp:
        baseline = baselines[run["name"], run["order"]]
        new, old = run.get("bound"), baseline.get("bound_obbt")
        if not baseline.get("effectiveness") or baseline["best"] is None or new is old is None:
            continue
        sign, label = baseline["sign"], f"our LP, {run['setting']}, against OBBT alone"
        bounds = (-math.inf if bound is None else sign * bound for bound in (new, old))
        found.setdefault(label, []).append(gap_closed(sign * baseline["best"], *bounds))
    return found


def rootgap_report(records: Sequence[Record]) -> str:
    header = "bound", "all", "changed", "better", "worse"
    return sample_table("ROOTGAP: mean gap closed", header, records, _rootgap_rows)


def _rootgap_rows(sample: Sample) -> list[tuple[object, ...]]:
    def cell(values: list[float]) -> str:
        return f"{mean(values):.1%} on {sample.per_order(len(values))}" if values else "-"

    rows = [
        (
            label,
            cell(values),
            cell([v for v in values if abs(v) >= _CHANGED]),
            cell([v for v in values if v >= _CHANGED]),
            cell([v for v in values if v <= -_CHANGED]),
        )
        for label, values in gaps_closed(sample.runs).items()
    ]
    paper = "the paper, inside SCIP", "7.5% on 547", "20.8% on 178", "24.9% on 165", "-31.1% on 13"
    return [*rows, paper]
