"""The time of a pass over blocks, on one worker and on two."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from .instances import Instance, transform, warm_up
from .runner import Record
from .samples import RUN_HEADER, run_label
from .stats import table

WORKERS = "one worker", "two threads", "two processes", "Dask, two workers"


@contextmanager
def _executor(kind: str) -> Iterator[Executor | None]:
    if kind == "two processes":
        with ProcessPoolExecutor(2) as pool:
            list(pool.map(time.sleep, [0.1, 0.1]))
            yield pool
    elif kind.startswith("Dask"):
        from distributed import Client

        with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
            client.run(warm_up)
            yield client.get_executor(pure=False)
    else:
        yield None


def measure(instance: Instance, kind: str, seconds: float) -> Record:
    warm_up()
    with _executor(kind) as executor:
        options = {"executor": executor, "workers": 1 if kind == "one worker" else 2}
        report = transform(instance.load(), time_limit=seconds, rounds=1, **options)
    passes = [part for part in report.statistics if (part.kind, part.name) == ("cuts", "blocks")]
    return (
        {"passes": passes[0].calls, "seconds": passes[0].seconds, "bound": report.bound}
        if passes
        else {}
    )


def report(records: Sequence[Record]) -> str:
    rows = [
        (
            *run_label(r),
            r["workers"],
            r["passes"],
            f"{r['seconds'] / r['passes']:.2f}",
            f"{r['bound']:.6g}",
        )
        for r in records
        if "passes" in r
    ]
    return table(
        "Passes over blocks", (*RUN_HEADER, "workers", "passes", "each (s)", "bound"), rows
    )
