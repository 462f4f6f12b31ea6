"""The plots of the paper's three experiments, and of the solver with its partners."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from .pairs import Pair, seconds_of
from .runner import Record
from .tree import pairs, total_seconds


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


def plot_tree(records: Sequence[Record], path: Path) -> None:
    panels = {f"TREE: {solver}, {variant}": r for (solver, variant), r in pairs(records).items()}
    _plot_times(panels, total_seconds, "transformation + solver (s)", path)


def plot_pairs(runs: dict[str, list[Pair]], path: Path) -> None:
    _plot_times({name: r for name, r in runs.items() if r}, seconds_of, "bilinproj (s)", path)


def _plot_times(
    panels: dict[str, list[Pair]], seconds: Callable[[Record], float], label: str, path: Path
) -> None:
    columns = min(len(panels), 4) or 1
    rows = -(-len(panels) // columns) or 1
    figure = Figure(figsize=(3.8 * columns, 3.7 * rows), layout="constrained")
    for k, (title, runs) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(rows, columns, k)
        axes.loglog(*zip(*(map(seconds, pair) for pair in runs)), "o", markersize=3)
        span = 0.005, 1.3 * runs[0][0]["limit"]
        axes.plot(span, span, color="grey", linewidth=0.8)
        axes.set(title=title, xlabel="solver alone (s)", ylabel=label)
    figure.savefig(path, dpi=90)
