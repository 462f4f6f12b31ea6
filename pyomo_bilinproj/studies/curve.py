"""The result of a sweep, as data, as a table and as a picture."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..report.data import gap_text, relative_gap
from ..report.plot import BLUE, ORANGE, new_figure
from ..solving.plan import Plan
from ..status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class SweepPoint:
    """What is known of the model at one value of the Param."""

    value: float
    status: Status
    #: The objective value of the best plan, or None if there is no plan.
    objective: float | None
    #: No plan is better than this. It is None if no bound is known, or if there is no plan at all.
    bound: float | None
    #: Whether the bound, or the proof that there is no plan, has our own certificate.
    certified: bool
    #: The time that the solves for this value took together.
    seconds: float
    plan: Plan | None

    @property
    def gap(self) -> float | None:
        return relative_gap(self.bound, self.objective)


@dataclass(frozen=True, repr=False)
class Sweep:
    """The result of `sweep`. Printing it gives a table."""

    #: The name of the Param.
    parameter: str
    #: One for each value, in the order in which they were given.
    points: tuple[SweepPoint, ...]

    def __repr__(self) -> str:
        return f"<Sweep of {self.parameter}: {len(self.points)} values>"

    def __str__(self) -> str:
        def number(x: float | None) -> str:
            return "none" if x is None else f"{x:.7g}"

        rows: list[tuple[str, ...]] = [
            (self.parameter, "Best plan", "Bound", "Gap", "Seconds", "Status")
        ]
        for p in self.points:
            gap = "" if p.gap is None else gap_text(p.gap)
            figures = map(number, (p.value, p.objective, p.bound))
            rows.append((*figures, gap, f"{p.seconds:.1f}", str(p.status)))
        widths = [max(map(len, column)) for column in zip(*rows)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)

    def plot(self) -> Figure:
        """Draw the best plans and the bounds. The true curve lies in the band between them."""
        points = sorted(self.points, key=lambda point: point.value)
        values = [point.value for point in points]
        plans, bounds = (
            [float("nan") if x is None else x for x in side]
            for side in zip(*((point.objective, point.bound) for point in points))
        )
        figure = new_figure(6.5, 4)
        axes = figure.subplots()
        axes.fill_between(values, plans, bounds, color=BLUE, alpha=0.12, linewidth=0)
        axes.plot(values, plans, "o-", color=ORANGE, label="best plan")
        axes.plot(values, bounds, "s--", color=BLUE, markersize=4, label="bound")
        if empty := [point.value for point in points if point.status == Status.INFEASIBLE]:
            place = axes.get_xaxis_transform()
            axes.plot(empty, [0.04] * len(empty), "kx", transform=place, label="infeasible")
        axes.set_xlabel(self.parameter, parse_math=False)
        axes.set_ylabel("objective")
        axes.legend(frameon=False)
        return figure
