"""The runs behind a row of a table: one order or all, and a whole set or its held-out third."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from .runner import Record
from .stats import table

PARTS = "tuning", "held-out", "all"
# The columns that name a single run.
RUN_HEADER = "order", "part", "instance"


def parts_of(names: Iterable[str]) -> dict[str, str]:
    """The part of each instance of a set. Every third name in sorted order is held out."""
    ordered = sorted(names)
    return dict.fromkeys(ordered, "tuning") | dict.fromkeys(ordered[2::3], "held-out")


def run_label(run: Record) -> tuple[object, ...]:
    """The cells under `RUN_HEADER`."""
    return run["order"], run["part"], run["name"]


@dataclass(frozen=True)
class Sample:
    """Runs from `orders` orders. A mean over them is also the mean of the orders' own means."""

    order: str
    part: str
    runs: list[Record]
    orders: int

    def per_order(self, total: float) -> str:
        """A count or a sum over the runs, as its mean over the orders."""
        return f"{total / self.orders:.2f}".rstrip("0").rstrip(".")

    def count(self, marks: Iterable[object]) -> str:
        """How many marks are true, in the mean over the orders."""
        return self.per_order(sum(map(bool, marks)))


def samples(records: Sequence[Record]) -> Iterator[Sample]:
    """Each order and then their mean, first for all runs and then for the held-out ones."""
    held_out = [run for run in records if run["part"] == "held-out"]
    if not held_out:
        parts = {"tuning": list(records)}
    elif len(held_out) == len(records):
        parts = {"held-out": held_out}
    else:
        parts = {"all": list(records), "held-out": held_out}
    for part, runs in parts.items():
        orders = sorted({run["order"] for run in runs})
        for order in orders:
            yield Sample(str(order), part, [run for run in runs if run["order"] == order], 1)
        if len(orders) > 1:
            yield Sample("mean", part, runs, len(orders))


def sample_table(
    title: str,
    header: Sequence[str],
    records: Sequence[Record],
    rows_of: Callable[[Sample], Iterable[Sequence[object]]],
) -> str:
    """A table with the rows of each sample, after columns for its order and its part."""
    rows = [(s.order, s.part, *row) for s in samples(records) for row in rows_of(s)]
    return table(title, ("order", "part", *header), rows)
