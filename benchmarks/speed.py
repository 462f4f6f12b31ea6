"""Our own speed: useful terms against all, the share in HiGHS, threads, and growth with size."""

from __future__ import annotations

import math
import resource
import time
from collections.abc import Sequence
from unittest import mock

import pyomo.environ as pyo

from pyomo_bilinproj import transformation

from .instances import Instance, sign_of, transform, warm_up
from .pooling import multi_period_pooling
from .runner import Record
from .stats import gap_closed, mean, relative_gap, shifted_geometric_mean, table

SIZES = (1_000, 10_000, 100_000)
_LONG_RUN_SECONDS = 5


def measure_terms(instance: Instance, seconds: float) -> Record:
    warm_up()
    result: Record = {}
    for terms in "all", "useful":
        model = instance.load()
        report = transform(model, terms=terms, rounds=1, time_limit=seconds)
        fields = "bound", "bound_obbt", "effectiveness", "lp_iterations", "seconds", "lp_seconds"
        result[terms] = {name: getattr(report, name) for name in fields}
    return result | {"sign": sign_of(model), "best": instance.best}


def terms_report(records: Sequence[Record]) -> str:
    """The gap runs from the bound after one round of OBBT on all terms to the best known value."""
    runs = [
        r for r in records if "error" not in r and None not in (r["best"], r["all"]["bound_obbt"])
    ]
    rows = []
    for terms in "all", "useful":
        iterations = [r[terms]["lp_iterations"] for r in runs]
        closed = mean(
            gap_closed(
                r["sign"] * r["best"],
                -math.inf if r[terms]["bound"] is None else r["sign"] * r[terms]["bound"],
                r["sign"] * r["all"]["bound_obbt"],
            )
            for r in runs
        )
        typical = shifted_geometric_mean(iterations, 100)
        rows.append((terms, len(runs), sum(iterations), f"{typical:.0f}", f"{closed:.1%}"))
    header = "terms", "instances", "iterations, sum", "shifted geometric mean", "gap closed"
    return table("One round of useful terms against all", header, rows)


def measure_share(instance: Instance, seconds: float) -> Record:
    warm_up()
    result = {}
    for effort in "default", "aggressive":
        report = transform(instance.load(), effort=effort, time_limit=seconds)
        result[effort] = report.lp_seconds, report.seconds
    return result


def share_report(records: Sequence[Record]) -> str:
    rows = []
    for effort in "default", "aggressive":
        runs = [r[effort] for r in records if effort in r and r[effort][1] > 1]
        if runs:
            inside, total = map(sum, zip(*runs))
            shares = [lp / seconds for lp, seconds in runs]
            rows.append(
                (
                    effort,
                    len(runs),
                    f"{inside / total:.0%}",
                    sum(s < 0.8 for s in shares),
                    f"{min(shares):.0%}",
                )
            )
    return table(
        "Time inside HiGHS, runs over a second",
        ("effort", "runs", "share", "runs under 80%", "least"),
        rows,
    )


def measure_workers(instance: Instance, seconds: float) -> Record:
    """Only runs that take long with one worker, and end by themselves, are repeated with two."""
    warm_up()
    options = {"terms": "all", "rounds": 1, "time_limit": seconds}
    one = transform(instance.load(), **options)
    if one.seconds < _LONG_RUN_SECONDS or one.status == "time_limit":
        return {}
    return {"one": one.seconds, "two": transform(instance.load(), workers=2, **options).seconds}


def workers_report(records: Sequence[Record]) -> str:
    runs = [r for r in records if "two" in r]
    rows = [
        (r["name"], f"{r['one']:.1f}", f"{r['two']:.1f}", f"{r['one'] / r['two']:.2f}")
        for r in runs
    ]
    overall = shifted_geometric_mean((r["one"] / r["two"] for r in runs), 0)
    header = "instance", "1 worker (s)", "2 workers (s)", "times faster"
    return table("Workers", header, [*rows, ("geometric mean", "", "", f"{overall:.2f}")])


def measure_size(terms: int, linked: bool, seconds: float) -> Record:
    warm_up()
    before_model = _peak_megabytes()
    model = multi_period_pooling(terms, linked)
    analyse, marks = transformation.analyse_model, []

    def timed(*arguments: object) -> object:
        result = analyse(*arguments)
        marks.append(time.perf_counter())
        return result

    with mock.patch.object(transformation, "analyse_model", timed):
        started = time.perf_counter()
        report = transform(model, time_limit=seconds)
        total = time.perf_counter() - started
    return {
        "status": report.status,
        "seconds": total,
        "outside": total - report.lp_seconds,
        "before_writing": marks[0] - started,
        "peak": _peak_megabytes(),
        "growth": _peak_megabytes() - before_model,
    }


def size_report(records: Sequence[Record]) -> str:
    rows = [
        (
            "linked" if r["linked"] else "independent",
            f"{r['terms']:,}",
            f"{r['limit']:g}",
            r["status"],
            *(f"{r[key]:.2f}" for key in ("before_writing", "seconds", "outside")),
            f"{r['growth']:.0f}",
            f"{r['peak']:.0f}",
        )
        for r in records
        if "error" not in r
    ]
    header = "periods", "terms", "limit (s)", "status", "before writing (s)", "total (s)"
    return table("Size", (*header, "outside HiGHS (s)", "model and run (MB)", "process (MB)"), rows)


def measure_first(terms: int, seconds: float) -> Record:
    """When the solver has its first point and its first bound, and where it ends."""
    warm_up()
    before_model = _peak_megabytes()
    model, started = multi_period_pooling(terms), time.perf_counter()
    report = pyo.SolverFactory("bilinproj").solve(model, time_limit=seconds, threads=1).report
    return {
        "seconds": time.perf_counter() - started,
        "point": next((at for at, _, value in report.history if value is not None), None),
        "bound": next((at for at, bound, _ in report.history if bound is not None), None),
        "gap": relative_gap(report.incumbent, report.bound),
        "growth": _peak_megabytes() - before_model,
    }


def first_report(records: Sequence[Record]) -> str:
    rows = [
        (
            f"{r['terms']:,}",
            *("-" if r[key] is None else f"{r[key]:.2f}" for key in ("point", "bound", "seconds")),
            f"{r['gap']:.1%}",
            f"{r['growth']:.0f}",
        )
        for r in records
        if "error" not in r
    ]
    header = "terms", "first point (s)", "first bound (s)", "whole call (s)", "gap", "memory (MB)"
    return table("First answers", header, rows)


def _peak_megabytes() -> float:
    # Linux counts in kilobytes.
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
