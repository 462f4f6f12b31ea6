"""Pictures of a report. They need the extra `plot`; figures are returned, not shown."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..geometry.edges import find_edges
from ..geometry.envelope import estimator_constant, tangent_slopes
from ..geometry.polygon import Interval, Polygon
from ..numerics import Floats
from . import Report
from .data import TermReport, gap_text
from .text import ending

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INSTALL_HINT = 'Pictures need matplotlib: run pip install matplotlib, or install the extra "plot".'
_GREY, BLUE, ORANGE = "#777777", "#0072b2", "#e69f00"
_SAMPLES_PER_AXIS = 45
_GRID_COLUMNS = 3
_LONGEST_LABEL = 32
_MOST_TICKS = 4
# A loose declared box is shown only this many widths past the tightened one.
_VIEW_BEYOND_BOX = 0.5


def plot_term(term: TermReport) -> Figure:
    """The term's boxes and polygon, and how loose McCormick and the envelopes are over it."""
    if not term.vertices:
        raise ValueError(f"{term.x} * {term.y} has an unbounded factor, so it cannot be drawn")
    figure = new_figure(11.5, 4.1)
    region, *gap_axes = figure.subplots(1, 3)
    _draw_region(region, term)
    region.set_title("Where the factors can lie")
    figure.legend(
        *region.get_legend_handles_labels(), loc="outside lower left", ncols=3, frameon=False
    )

    points = _sample(term)
    gaps = [_gap(term, points, lines) for lines in ((), term.inequalities)]
    levels = np.linspace(0, max(gaps[0].max(), 1e-12), 21)
    for axes, gap, name in zip(gap_axes, gaps, ("McCormick", "Envelopes")):
        triangles = _fan_triangles(len(points))
        image = axes.tricontourf(
            *points.T, triangles, np.clip(gap, 0, levels[-1]), levels, cmap="magma_r"
        )
        axes.fill(*zip(*term.vertices), fill=False, edgecolor=ORANGE)
        axes.set(
            title=f"{name}: gap up to {gap.max():.5g}",
            xlim=_view(term.box[0], term.box[0]),
            ylim=_view(term.box[1], term.box[1]),
        )
        _label(axes, term)
    bar = figure.colorbar(image, ax=gap_axes, label="overestimate less underestimate")
    ticks = region.yaxis.get_major_locator().tick_values(0, levels[-1])
    bar.set_ticks([tick for tick in ticks if tick <= levels[-1]])
    return figure


def plot_report(report: Report, terms: int = 6) -> Figure:
    """The terms whose polygon cuts most off their box, and the objective bound.

    With an incumbent or a tree, bound and incumbent are drawn over time; otherwise by stage.
    """
    shown = sorted((term for term in report.terms if term.vertices), key=_share_left)[
        : max(terms, 0)
    ]
    rows = math.ceil(len(shown) / _GRID_COLUMNS)
    figure = new_figure(10, 2.2 + 2.9 * rows)
    grid = figure.add_gridspec(rows + 1, _GRID_COLUMNS, height_ratios=[*[2] * rows, 1])
    for k, term in enumerate(shown):
        axes = figure.add_subplot(grid[divmod(k, _GRID_COLUMNS)])
        _draw_region(axes, term)
        axes.set_title(f"{_share_left(term):.0%} of the tightened box", fontsize=10)
    if shown:
        figure.legend(
            *axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
        )
    if report.nodes > 1 or report.incumbent is not None or report.call == "solver":
        _draw_history(figure.add_subplot(grid[rows, :]), report)
    else:
        _draw_stages(figure.add_subplot(grid[rows, :]), report)
    return figure


def plot_gap(report: Report) -> Figure:
    """Who holds the gap of a solve, what narrowing would gain, and both sides over time."""
    panels = {
        "Constraints": [
            (s.component, s.share) for s in report.gap_shares if s.kind == "constraint"
        ],
        "Variables": [(s.component, s.share) for s in report.gap_shares if s.kind == "variable"],
        "Closed by narrowing": [
            ("M in " * (n.kind == "big M") + n.name, n.gain) for n in report.narrowings
        ],
    }
    panels = {title: bars for title, bars in panels.items() if bars}
    heights = [*(0.6 + 0.3 * len(bars) for bars in panels.values()), 2.2]
    figure = new_figure(8, 0.6 + sum(heights))
    *rows, last = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (title, bars) in zip(rows, panels.items()):
        names, shares = zip(*bars)
        drawn = axes.barh(range(len(bars)), shares, color=ORANGE if "narrow" in title else BLUE)
        axes.bar_label(drawn, [f"{share:.0%}" for share in shares], padding=3)
        axes.set_yticks(range(len(bars)), list(map(_shortened, names)), parse_math=False)
        axes.set(xlim=(0, 1.1), xticks=[], ylim=(len(bars) - 0.4, -0.6))
        axes.set_title(f"{title}: share of the gap before branching", fontsize=10)
    _draw_history(last, report)
    if report.bound is not None and report.incumbent is not None and report.gap:
        # The first bounds are often so weak that they would hide the gap.
        low, high = sorted([report.bound, report.incumbent])
        last.set_ylim(2 * low - high, 2 * high - low)
    return figure


def new_figure(width: float, height: float) -> Figure:
    try:
        import matplotlib.figure  # noqa: F401

        from .figure import ShownFigure
    except ImportError:
        raise ImportError(INSTALL_HINT) from None
    return ShownFigure(figsize=(width, height), layout="constrained")


def _share_left(term: TermReport) -> float:
    area = math.prod(upper - lower for lower, upper in term.box)
    return term.polygon.area / area if term.inequalities and area > 0 else 1.0


def _view(declared: Interval, tightened: Interval) -> Interval:
    width = max(tightened[1] - tightened[0], 1e-6 * max(1, abs(tightened[0])))
    lower = max(declared[0], tightened[0] - _VIEW_BEYOND_BOX * width)
    upper = min(declared[1], tightened[1] + _VIEW_BEYOND_BOX * width)
    margin = 0.05 * max(upper - lower, width)
    return lower - margin, upper + margin


def _draw_region(axes: Any, term: TermReport) -> None:
    views = [_view(*sides) for sides in zip(term.declared_box, term.box)]
    # What lies beyond the view is cut just outside it, so that the box shows as open there.
    declared = [
        np.clip(d, 2 * v[0] - v[1], 2 * v[1] - v[0]) for d, v in zip(term.declared_box, views)
    ]
    for box, style in (
        (
            declared,
            {
                "label": "declared box",
                "edgecolor": _GREY,
                "facecolor": "#f2f2f2",
                "linestyle": "--",
            },
        ),
        (term.box, {"label": "tightened box", "edgecolor": BLUE, "facecolor": "#dcecf7"}),
    ):
        axes.fill(*zip(*Polygon(*box).vertices), **style)
    axes.fill(
        *zip(*term.vertices), label="polygon", edgecolor=ORANGE, facecolor="#f8d9a0", linewidth=1.5
    )
    axes.set(xlim=views[0], ylim=views[1])
    _label(axes, term)


def _label(axes: Any, term: TermReport) -> None:
    # Few ticks with a shared offset and exponent: on a narrow range each would need many digits.
    axes.locator_params(axis="x", nbins=_MOST_TICKS - 1)
    axes.ticklabel_format(scilimits=(-2, 4), useOffset=True)
    for setter, name in (axes.set_xlabel, term.x), (axes.set_ylabel, term.y):
        setter(_shortened(name), parse_math=False, usetex=False)


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 3] + "..."


def _sample(term: TermReport) -> Floats:
    """Rings from the polygon's centre out to its boundary, [ring * spoke, axis]."""
    corners = np.array(term.vertices)
    steps = np.linspace(0, 1, _SAMPLES_PER_AXIS // 2, endpoint=False)[:, None]
    sides = np.roll(corners, -1, axis=0) - corners
    boundary = (corners[:, None] + steps * sides[:, None]).reshape(-1, 2)
    centre = corners.mean(axis=0)
    return (
        centre + np.linspace(0, 1, _SAMPLES_PER_AXIS)[:, None, None] * (boundary - centre)
    ).reshape(-1, 2)


def _fan_triangles(count: int) -> np.ndarray:
    index = np.arange(count).reshape(_SAMPLES_PER_AXIS, -1)
    turned = np.roll(index, -1, axis=1)
    halves = (index[:-1], index[1:], turned[1:]), (index[:-1], turned[1:], turned[:-1])
    return np.concatenate([np.dstack(half).reshape(-1, 3) for half in halves])


@np.errstate(all="ignore")
def _gap(term: TermReport, points: Floats, inequalities: Any) -> Floats:
    """The concave envelope less the convex one; without inequalities, these are McCormick's."""
    lower, upper = np.transpose(term.box)[:, None]
    edges = find_edges(lower, upper, np.reshape(inequalities, (1, -1, 3)))
    edges = edges.take(np.zeros(len(points), dtype=np.int64))
    heights = []
    for sign in np.full(len(points), -1.0), np.full(len(points), 1.0):
        slopes = tangent_slopes(edges, points, sign)
        heights.append((slopes * points).sum(axis=1) + estimator_constant(edges, slopes, sign))
    return heights[0] - heights[1]


def _draw_history(axes: Any, report: Report) -> None:
    for column, label, colour in (1, "bound", BLUE), (2, "incumbent", ORANGE):
        known = [(entry[0], entry[column]) for entry in report.history if entry[column] is not None]
        if known:
            axes.step(*zip(*known), ".-", where="post", color=colour, label=label, markersize=3)
    title = f"{report.nodes} {'nodes' if report.nodes > 1 else 'node'}"
    if report.call == "solver":
        title = f"Status: {ending(report)}"
    if report.gap is not None:
        title += f" (gap {gap_text(report.gap)})"
    axes.set_title(title, fontsize=10, parse_math=False, wrap=True)
    axes.set(xlabel="seconds", ylabel="objective", xlim=(0, None))
    if axes.lines:
        axes.legend(frameon=False)


def _draw_stages(axes: Any, report: Report) -> None:
    stages = {
        "first LP": report.bound_initial,
        "after OBBT": report.bound_obbt,
        "final": report.bound,
    }
    if report.cutoff is not None:
        stages["cutoff"] = report.cutoff
    known = [(k, bound) for k, bound in enumerate(stages.values()) if bound is not None]
    axes.set_xticks(
        range(len(stages)), [name + " (none)" * (b is None) for name, b in stages.items()]
    )
    axes.set_xlim(-0.5, len(stages) - 0.5)
    axes.set_title(
        f"{'Upper' if report.sense == 'maximize' else 'Lower'} bound on the objective", fontsize=10
    )
    if known:
        axes.plot(*zip(*known), "o-", color=BLUE)
        axes.margins(y=0.45)
    for k, bound in known:
        axes.annotate(f"{bound:.6g}", (k, bound), (0, 7), textcoords="offset points", ha="center")
