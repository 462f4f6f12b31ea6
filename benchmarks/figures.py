"""The plot of the paper's experiments at the root."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from .runner import Record


def plot_roots(lp: Sequence[Record], closed: dict[str, list[float]], path: Path) -> None:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    affected, rootgap = figure.subplots(1, 2)
    shares = [
        100 * r["effectiveness"]
        for r in lp
        if r["setting"] == "Algorithm 1" and r.get("effectiveness")
    ]
    affected.hist(shares, bins=range(0, 101, 5), edgecolor="white")
    affected.set(title="AFFECTED", xlabel="effectiveness Ψ (%)", ylabel="instances")
    for label, values in closed.items():
        ranks = [100 * (k + 0.5) / len(values) for k in range(len(values))]
        rootgap.plot(ranks, sorted(100 * value for value in values), label=label)
    rootgap.set(title="ROOTGAP", xlabel="instances, sorted (%)", ylabel="gap closed (%)")
    if closed:
        rootgap.legend(fontsize=8, loc="upper left")
    figure.savefig(path, dpi=90)
