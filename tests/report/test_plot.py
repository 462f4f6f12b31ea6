import io
import sys
from dataclasses import replace
from itertools import pairwise

import pyomo.environ as pyo
import pytest

from pyomo_bilinproj import Report, plot_gap, plot_report, plot_term
from pyomo_bilinproj.report.data import GapShare

from ..helpers import cut_corner, transform

pytest.importorskip("matplotlib")


def rendered(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure.axes


def test_a_term_shows_its_regions_and_both_gaps():
    region, mccormick, envelopes, _ = rendered(plot_term(transform(cut_corner()).terms[0]))
    assert [patch.get_label() for patch in region.patches] == [
        "declared box",
        "tightened box",
        "polygon",
    ]
    gaps = [float(axes.get_title().split()[-1]) for axes in (mccormick, envelopes)]
    assert gaps[0] == pytest.approx(0.5, abs=0.01)
    assert gaps[1] < 0.45


def test_the_status_line_stays_inside_the_figure_beside_long_names():
    report = pyo.SolverFactory("bilinproj").solve(cut_corner(), threads=1).report
    share = GapShare(kind="constraint", component="W" * 40, share=1.0, members=())
    figure = plot_gap(replace(report, bound=-1.2345678e20, gap_shares=(share,)))
    figure.savefig(io.BytesIO(), format="png")
    assert all(axes.title.get_window_extent().x1 <= figure.bbox.x1 for axes in figure.axes)


def test_odd_names_and_degenerate_or_unbounded_terms():
    m = cut_corner()
    m.z = pyo.Var([r"$\oops{$", "free"])
    odd, free = m.z.values()
    odd.bounds = 2, 2
    m.d = pyo.Constraint(expr=odd * m.x + free * m.y <= 9)
    report = Report.from_json(transform(m).to_json())
    assert len(rendered(plot_report(report))) == 3
    by_factor = {name: term for term in report.terms for name in (term.x, term.y)}
    assert rendered(plot_term(by_factor[odd.name]))[0].get_ylabel() == odd.name
    with pytest.raises(ValueError, match="unbounded"):
        plot_term(by_factor[free.name])


def test_a_report_without_terms_still_draws():
    assert len(rendered(plot_report(transform(pyo.ConcreteModel())))) == 1


def test_without_matplotlib_the_hint_is_one_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match=r"^[^\n]*pip install matplotlib[^\n]*$"):
        plot_report(transform(cut_corner()))


@pytest.mark.parametrize(
    "ends", [(123456.7, 123456.9), (1e-5, 3e-5), (-250000, 750000), (0.12341, 0.12349)]
)
def test_tick_labels_do_not_collide(ends):
    m = cut_corner()
    m.c.deactivate()
    m.x.bounds = ends
    report = transform(m)
    for figure in plot_term(report.terms[0]), plot_report(report):
        figure.draw_without_rendering()
        for axes in figure.axes:
            low, high = axes.get_xlim()
            shown = [t for t in axes.get_xticklabels() if low <= t.get_position()[0] <= high]
            boxes = [label.get_window_extent() for label in shown]
            assert all(a.x1 < b.x0 for a, b in pairwise(boxes))
