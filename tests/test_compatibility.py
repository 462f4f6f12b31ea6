"""Programs, reports and pickles from earlier releases keep working. `released/` holds them."""

import inspect
import json
import pickle
import subprocess
import sys

import pytest
from pyomo.version import version_info

import pyomo_bilinproj
from pyomo_bilinproj import Report, get_report
from pyomo_bilinproj.cli import main

from .helpers import ROOT, XF, cut_corner, transform

RELEASED = ROOT / "tests" / "released"
PARAMETERS = {
    "Polygon": ["x_bounds", "y_bounds", "inequalities"],
    "Report": [
        *("status", "sense", "cutoff", "bound_initial", "bound_obbt", "bound", "filter_rate"),
        *("rounds", "lp_solves", "lp_iterations", "lp_seconds", "seconds", "terms"),
        *("bounds_changed", "rows", "needs_bounds", "left_out"),
    ],
    "TermReport": [
        *("x", "y", "occurrences", "declared_box", "box", "inequalities", "vertices"),
        *("product_bounds", "skipped"),
    ],
    "get_report": ["model"],
    "plot_report": ["report", "terms"],
    "plot_term": ["term"],
    "read_osil": ["path"],
    "relax": ["model", "integrality"],
}
OPTIONS = {
    "effort": "fast",
    "terms": "all",
    "rounds": 1,
    "time_limit": 30,
    "iteration_limit": 1000,
    "cutoff": 0.5,
    "mutable_params": "ignore",
    "workers": 2,
    "max_lifted_size": 1000,
}


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_public_name_takes_its_arguments_in_the_same_order(name):
    assert name in pyomo_bilinproj.__all__
    parameters = list(inspect.signature(getattr(pyomo_bilinproj, name)).parameters)
    assert parameters[: len(PARAMETERS[name])] == PARAMETERS[name]


def test_every_option_and_flag(tmp_path, monkeypatch):
    report = transform(cut_corner(), tee=False, executor=None, reverse=None, **OPTIONS)
    assert report.bound == pytest.approx(9 / 16)
    monkeypatch.chdir(tmp_path)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in OPTIONS.items()]
    flags += ["--tee", "--output", "out.nl", "--report", "r.json"]
    assert main([str(ROOT / "examples" / "pooling.py"), *flags]) == 0
    assert Report.from_json((tmp_path / "r.json").read_text()).cutoff == 0.5


@pytest.mark.parametrize(
    "name",
    ["report_version_1", "report_version_2", *(f"solver_report_version_{k}" for k in (2, 3, 4))],
)
def test_a_stored_report_opens_whole(name):
    text = (RELEASED / f"{name}.json").read_text()
    report, stored = Report.from_json(text), json.loads(text)
    assert report.terms and report.status in str(report) + repr(report)
    again = json.loads(report.to_json())
    del stored["version"]
    assert {name: again[name] for name in stored} == stored


@pytest.fixture
def stored():
    """The model and its token."""
    if version_info < (6, 11):
        pytest.skip("Pyomo 6.11 wrote the pickle")
    return pickle.loads((RELEASED / "model.pickle").read_bytes())


def test_a_stored_model_gives_its_report_and_can_be_undone(stored):
    model, token = stored
    report = get_report(model)
    assert report == Report.from_json((RELEASED / "model_report.json").read_text())
    assert "4 in the end" in str(report)
    assert model.y.ub == pytest.approx(4)
    model.total = 5
    assert report.changed_data == ["total"]
    XF.apply_to(model, reverse=token)
    assert (model.x.ub, model.y.ub, model.component("bilinear_projection")) == (10, 15, None)


def test_a_stored_model_with_an_incumbent(stored):
    model, token = pickle.loads((RELEASED / "model_with_search.pickle").read_bytes())
    report = get_report(model)
    assert report == Report.from_json((RELEASED / "report_version_2.json").read_text())
    assert "proved optimal" in str(report)
    assert Report.from_json(report.to_json()) == report
    XF.apply_to(model, reverse=token)
    assert model.x.bounds == (0, 10)


def test_a_status_is_the_string_that_it_was():
    status = transform(cut_corner()).status
    assert (status, f"{status}", str(status), json.dumps(status)) == (
        *["completed"] * 3,
        '"completed"',
    )
    assert {"completed": 1}[status]


def test_a_stored_model_can_be_copied_relaxed_and_transformed_again(stored):
    model = pickle.loads(pickle.dumps(stored[0].clone()))
    model.total = 6
    assert pyomo_bilinproj.relax(model).variable_map[model.x].ub == pytest.approx(6)
    assert transform(model).bound == pytest.approx(9)


def test_a_stored_model_loads_without_any_import(stored):
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)[0].x.ub)"
    content = (RELEASED / "model.pickle").read_bytes()
    output = subprocess.check_output([sys.executable, "-c", code], input=content, cwd=ROOT)
    assert float(output) == stored[0].x.ub
