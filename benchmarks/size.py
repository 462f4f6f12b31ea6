"""How the transformation's time and memory grow with the model."""

from __future__ import annotations

import resource
import time
from collections.abc import Sequence
from unittest import mock

from pyomo_bilinproj import transformation

from .instances import transform, warm_up
from .pooling import multi_period_pooling
from .runner import Record
from .stats import table

SIZES = (1_000, 10_000, 100_000)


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


def _peak_megabytes() -> float:
    # Linux counts in kilobytes.
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
