"""What each part of the solver costs and gains."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from .runner import Record
from .samples import Sample, sample_table


def statistics_report(records: Sequence[Record]) -> str:
    header = "kind", "name", "calls", "seconds", "found", "instances with a result"
    return sample_table("Statistics, summed over the instances", header, records, _rows)


def _rows(sample: Sample) -> Iterator[tuple[object, ...]]:
    runs = defaultdict(list)
    for part in (part for record in sample.runs for part in record.get("parts", ())):
        runs[part["kind"], part["name"]].append(part)
    for key, parts in sorted(runs.items()):
        sums = (sum(part[field] for part in parts) for field in ("calls", "seconds", "found"))
        useful = sample.count(part["found"] or part["gain"] for part in parts)
        yield *key, *map(sample.per_order, sums), f"{useful} of {sample.per_order(len(parts))}"
