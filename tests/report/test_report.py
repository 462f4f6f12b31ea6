"""The report as text, HTML and JSON, and the log."""

import json
import logging
import re
import sys
import time

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from examples import pooling
from pyomo_bilinproj import Report, get_report
from pyomo_bilinproj.report import progress

from ..helpers import added_rows, cut_corner, loose_model, transform, unit_square
from ..random_models import quadratic_model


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
    m = quadratic_model(0)[0]
    sources = {row.source for row in transform(m).rows if row.kind == "rlt_cuts"}
    assert sources
    assert all(re.fullmatch(r"c\[\d\] times a bound of x\[\d\]", source) for source in sources)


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


def test_the_progress_bar_moves_while_nothing_reports(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    frames = ""
    with progress.Progress(tee=True) as bar:
        bar.advance("bounds", 1, 3)
        for _ in range(300):
            time.sleep(0.05)
            frames += capsys.readouterr().out
            if frames.count("\r") >= 3:
                break
    assert len(set(frames.split("\r")[1:4])) == 3
    assert "   bounds [##########  " in frames


def test_the_summary_names_what_to_do_next():
    def advice(model, **options):
        return str(transform(model, **options)).splitlines()[-1].split(":", 1)[1].strip()

    m = unit_square()
    m.mode = Disjunction(expr=[[m.x * m.y >= 0.5], [m.x == 0]])
    assert "Apply gdp.bigm" in advice(m)
    assert "no bilinear terms" not in str(get_report(m))
    assert advice(full_report()[0]).endswith("Give bounds to free.")
    assert advice(cut_corner(), time_limit=0).endswith("Raising time_limit lets it do more.")
    assert advice(cut_corner()).startswith("This is likely to help")
    easy = cut_corner()
    easy.obj.sense = pyo.minimize
    assert advice(easy, rounds=30).startswith("This is not likely to help")


def test_a_numeric_cutoff_does_not_pass_for_a_point():
    report = transform(cut_corner(), cutoff=9 / 16)
    assert (report.status, report.incumbent) == ("optimal", None)
    assert "no point with that value was checked" in str(report)


def test_bounds_that_were_not_written_are_counted():
    m = loose_model()
    m.d = pyo.Constraint(expr=m.x * m.y <= 50)
    m.obj.set_value(m.x + m.y)
    report = transform(m)
    assert (
        "0 variables" in str(report)
        and "2 tighter bounds, which only terms='all'" in report.details()
    )


def test_what_cannot_be_relaxed_is_listed_once_and_needs_no_bound():
    m = unit_square()
    m.c = pyo.Constraint(range(3), rule=lambda m, k: m.x * pyo.floor(m.y) <= k)
    report = transform(m)
    assert (len(report.left_out), report.needs_bounds) == (1, ())


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (["bound"], "high"),
        (["status"], 3),
        (["rounds"], 1.5),
        (["nodes"], None),
        (["certified"], "yes"),
        (["history"], [[0.1, 2]]),
        (["notes"], "text"),
        (["terms", 0, "x"], None),
        (["terms", 0, "box"], [[0, "1"], [0, 1]]),
        (["terms", 0, "vertices"], [[0, float("nan")]]),
    ],
)
def test_a_stored_report_with_a_wrong_type_is_refused_on_loading(place, value):
    entry = content = json.loads(transform(cut_corner()).to_json())
    for key in place[:-1]:
        entry = entry[key]
    entry[place[-1]] = value
    with pytest.raises(ValueError, match=f"damaged.*{place[-1]}"):
        Report.from_json(json.dumps(content))
