"""The report as text, HTML and JSON, and the log."""

import logging
import sys

import pyomo.environ as pyo
import pytest

from examples import point_packing, pooling
from pyomo_bilinproj import Report
from pyomo_bilinproj.report import progress

from ..helpers import added_rows, cut_corner, transform


def full_report():
    m = pooling.build_model()
    m.free = pyo.Var()
    m.odd = pyo.Constraint(expr=m.free * m.sulphur >= pyo.floor(m.free))
    return m, transform(m, terms="all")


def test_the_summary_is_short_and_each_row_tells_its_source():
    m, report = full_report()
    assert len(str(report).splitlines()) <= 10
    assert "Upper bound:     1000 at first" in str(report)
    assert [row.name for row in report.rows] == [row.name for row in added_rows(m)]
    assert "envelope of pooled[X] * sulphur over its polygon" in {row.source for row in report.rows}
    for change in report.bounds_changed:
        assert m.find_component(change.variable).ub == change.new[1]


def test_an_rlt_cut_names_its_constraint():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, 1))
    m.simplex = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.obj = pyo.Objective(expr=-sum(m.x[i] * m.x[j] for i in range(4) for j in range(i)))
    sources = {row.source for row in transform(m).rows if row.kind == "rlt_cuts"}
    assert sources
    assert all(source.startswith("simplex times") for source in sources)


def test_json_is_strict_and_loads_again():
    report = full_report()[1]
    assert "Infinity" not in report.to_json()
    assert Report.from_json(report.to_json()) == report
    assert Report.from_json(report.to_json().encode("utf-16")) == report


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "must be JSON"),
        ("[]", "not a report"),
        ('{"format": "pyomo-bilinproj-report", "version": 99}', "version 99"),
        ('{"format": "pyomo-bilinproj-report", "version": 1}', "damaged"),
    ],
)
def test_other_json_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        Report.from_json(text)


def test_html_escapes_names():
    m = cut_corner()
    m.z = pyo.Var(["<script>"], bounds=(0, 1))
    m.d = pyo.Constraint(expr=m.z["<script>"] * m.x <= 1)
    html = transform(m)._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html


def test_silent_unless_tee(capfd, caplog):
    with caplog.at_level(logging.DEBUG, "pyomo_bilinproj"):
        transform(pooling.build_model())
    assert "Objective bound" in caplog.text
    assert capfd.readouterr() == ("", "")
    report = transform(pooling.build_model(), tee=True)
    output = capfd.readouterr().out
    rounds = [line.split() for line in output.splitlines() if line[:5].strip().isdigit()]
    assert [int(cells[0]) for cells in rounds] == list(range(report.rounds + 1))
    assert float(rounds[-1][4]) == pytest.approx(report.bound)
    assert "\r" not in output


def test_a_terminal_gets_a_progress_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_BAR", 0)
    transform(point_packing.build_model(), tee=True)
    assert "\r   bounds [" in capsys.readouterr().out
