"""The paper's statistics, and Markdown tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence


def shifted_geometric_mean(values: Iterable[float], shift: float) -> float:
    logs = [math.log(value + shift) for value in values]
    return math.exp(sum(logs) / len(logs)) - shift if logs else math.nan


def mean(values: Iterable[float]) -> float:
    values = list(values)
    return sum(values) / len(values) if values else math.nan


def gap_closed(primal: float, new: float, old: float) -> float:
    """The paper's GC(p, d1, d2) for minimising: from -1 to 1, positive if `new` is better."""
    new_gap, old_gap = max(primal - new, 0.0), max(primal - old, 0.0)
    if new_gap == old_gap or max(new_gap, old_gap) <= 1e-4 * max(1.0, abs(primal)):
        return 0.0
    return 1 - new_gap / old_gap if new_gap < old_gap else old_gap / new_gap - 1


def relative_gap(primal: float | None, dual: float | None) -> float:
    """Capped at 1, which also stands for a missing bound."""
    if primal is None or dual is None:
        return 1.0
    return min(1.0, abs(primal - dual) / max(abs(primal), abs(dual), 1e-9))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
