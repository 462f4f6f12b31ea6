"""What each part of the solver costs and gains."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from .runner import Record
from .stats import table


def statistics_report(records: Sequence[Record]) -> str:
    runs = defaultdict(list)
    for part in (part for record in records for part in record.get("parts", ())):
        runs[part["kind"], part["name"]].append(part)
    rows = [
        (
            *key,
            *(round(sum(part[field] for part in parts)) for field in ("calls", "seconds", "found")),
            f"{sum(bool(part['found'] or part['gain']) for part in parts)} of {len(parts)}",
        )
        for key, parts in sorted(runs.items())
    ]
    header = "kind", "name", "calls", "seconds", "found", "instances with a result"
    return table("Statistics, summed", header, rows)
