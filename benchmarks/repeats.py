"""Solves that build on earlier ones: what-ifs, and a run in two halves."""

from __future__ import annotations

import random
import time
from collections.abc import Iterator, Sequence

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from .instances import Instance, warm_up
from .runner import Record
from .samples import RUN_HEADER, Sample, run_label, sample_table
from .stats import relative_gap, shifted_geometric_mean, table

CHANGES = 10


def measure_what_ifs(instance: Instance, seconds: float) -> Record:
    """Each linear price moves by up to 5%. Either side starts from the last point in the model."""
    warm_up()
    result: Record = {}
    for side, reuse in ("fresh", False), ("reused", True):
        model, solver = instance.load(), pyo.SolverFactory("bilinproj", threads=1, reuse=reuse)
        costs, form = model.obj.expr, generate_standard_repn(model.obj.expr, quadratic=False)
        solver.solve(model, time_limit=seconds)
        started, values = time.perf_counter(), []
        for draw in map(random.Random, range(CHANGES)):
            terms = zip(form.linear_coefs, form.linear_vars)
            model.obj.expr = costs + sum(draw.uniform(-0.05, 0.05) * c * x for c, x in terms)
            report = solver.solve(model, time_limit=seconds).report
            values.append(report.incumbent if report.status == "optimal" else None)
        result |= {side: time.perf_counter() - started, f"{side} values": values}
    return result


def what_if_report(records: Sequence[Record]) -> str:
    header = "instances", "speed-up", "least", "most", "solved by both", "other optimum"
    return sample_table(f"{CHANGES} changes of prices", header, records, _what_if_rows)


def _what_if_rows(sample: Sample) -> Iterator[tuple[object, ...]]:
    if not (runs := [r for r in sample.runs if "error" not in r]):
        return
    pairs = [p for r in runs for p in zip(r["fresh values"], r["reused values"]) if None not in p]
    ratios = [r["fresh"] / r["reused"] for r in runs]
    cells = (f"{x:.2f}" for x in (shifted_geometric_mean(ratios, 0), min(ratios), max(ratios)))
    others = sample.count(relative_gap(*pair) > 2e-4 for pair in pairs)
    yield sample.per_order(len(runs)), *cells, sample.per_order(len(pairs)), others


def measure_halves(instance: Instance, calls: int, seconds: float) -> Record:
    warm_up()
    model, solver = instance.load(), pyo.SolverFactory("bilinproj", threads=1)
    for _ in range(calls):
        report = solver.solve(model, time_limit=seconds / calls).report
    return {"bound": report.bound, "point": report.incumbent, "reused": report.reused}


def halves_report(wholes: Sequence[Record], halves: Sequence[Record]) -> str:
    rows = [
        (
            *run_label(one),
            two.get("reused"),
            *(f"{run.get(key) or 0:.6g}" for key in ("point", "bound") for run in (one, two)),
            f"{relative_gap(one.get('bound'), two.get('bound')):.2%}",
        )
        for one, two in zip(wholes, halves)
    ]
    header = *RUN_HEADER, "reused", "point", "in halves", "bound", "in halves", "bounds differ"
    return table("One run against two of half the time", header, rows)
