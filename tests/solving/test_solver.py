"""SolverFactory('bilinproj') follows Pyomo's conventions, alone and with each known partner."""

import json
import math
import shutil
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition as Condition

from examples import point_packing, pooling
from pyomo_bilinproj import get_report
from pyomo_bilinproj.cli import main
from pyomo_bilinproj.partners.plain import Request
from pyomo_bilinproj.partners.table import find_partner

from ..helpers import ROOT, cut_corner, loose_model, snapshot, solver, transform, unit_square

# Our own turn then finds a point at most, and leaves the proof to the partner.
WEAK = {"nodes": 1, "terms": "none", "effort": "fast", "patience": 0.2}


def solve(model, **options):
    return pyo.SolverFactory("bilinproj").solve(model, **options)


def available(name):
    if name == "couenne" and not shutil.which("couenne"):
        pytest.skip("no couenne executable")
    elif name == "cplex_direct":
        pytest.importorskip("cplex")
    elif name in ("scip_direct", "gurobi_direct"):
        solver(name)
    return name


PARTNERS = ["scip_direct", "gurobi_direct", "couenne", "cplex_direct"]


@pytest.mark.parametrize("as_object", [False, True])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("name", PARTNERS)
def test_each_partner_finishes_what_we_leave_open(name, sense, as_object):
    m = cut_corner()
    m.obj.set_value(7 - sense * m.x * m.y)
    m.obj.sense = sense
    partner = pyo.SolverFactory(available(name)) if as_object else available(name)
    results = solve(m, solver=partner, time_limit=30, threads=1, **WEAK)
    assert pyo.check_optimal_termination(results), results.solver.message
    best = pytest.approx(7 - sense * 9 / 16, rel=2e-4)
    assert [results.problem.lower_bound, m.obj(), results.problem.upper_bound] == [best] * 3
    assert results.problem.lower_bound <= results.problem.upper_bound


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("name", PARTNERS)
def test_a_partner_takes_the_cutoff(name, sense):
    """Nothing is as good as this one, so a partner that got it finds no point that is."""
    m = cut_corner()
    m.n = pyo.Var(domain=pyo.Binary, initialize=0)
    m.obj.set_value(7 + sense * (m.n - m.x * m.y))
    m.obj.sense, m.x.value, m.y.value = sense, 0.0, 0.0
    request = Request(m, [m.x, m.y, m.n], 20, 1e-4, 1, False, 7 - sense * 0.6, True)
    assert find_partner(available(name), {}).solve(request).claim == "infeasible"


@pytest.mark.parametrize(
    ("name", "options"),
    [("scip_direct", {"limits/totalnodes": 0}), ("gurobi_direct", {"NodeLimit": 0})],
)
def test_a_partner_takes_the_start_and_its_options(name, options):
    m = point_packing.build_model(6)
    best = transform(m.clone(), cutoff="search").incumbent
    solve(m, nodes=1)
    variables = list(m.component_data_objects(pyo.Var))
    request = Request(m, variables, 20, 1e-4, 1, False, best - 1e-3, True)
    answer = find_partner(available(name), options).solve(request)
    assert (answer.claim, answer.values[-1]) == ("none", pytest.approx(best, rel=1e-4))


@pytest.mark.parametrize("name", [None, "scip_direct", "gurobi_direct"])
def test_only_the_values_change_so_data_can(name):
    m = loose_model()
    m.total = pyo.Param(initialize=4, mutable=True)
    m.c.set_value(m.x + m.y <= m.total)
    for total in 4, 12:
        m.total, m.x.value, m.y.value = total, None, None
        before = snapshot(m)
        results = solve(m, solver=name and available(name), load_solutions=False)
        assert snapshot(m) == before
        m.solutions.load_from(results)
        assert results.report.incumbent == m.obj() == pytest.approx(total**2 / 4, rel=1e-4)
        assert not results.report.stale


def test_the_users_own_call_stays_and_does_not_mislead():
    m = loose_model()
    report = transform(m, cutoff=3)
    m.obj.sense = pyo.minimize
    assert solve(m).problem.upper_bound == m.obj() == pytest.approx(0, abs=1e-6)
    assert (get_report(m), m.x.lb) == (report, pytest.approx(1, abs=1e-4))


@pytest.mark.parametrize("name", [None, "scip_direct", "gurobi_direct"])
def test_infeasible_by_itself_or_by_a_cutoff(name):
    name, m = name and available(name), cut_corner()
    assert solve(m, solver=name, cutoff=0.6).solver.termination_condition == Condition.infeasible
    m.d = pyo.Constraint(expr=m.x * m.y >= 0.6)
    assert solve(m, solver=name).solver.termination_condition == Condition.infeasible
    assert (m.x.value, m.component("cutoff")) == (None, None)


def test_at_the_time_limit_the_best_point_is_loaded():
    m = point_packing.build_model(12)
    results = solve(m, time_limit=2)
    assert results.solver.termination_condition == Condition.maxTimeLimit
    assert results.problem.lower_bound == m.spread() < results.problem.upper_bound < math.inf


def test_no_objective_a_block_and_a_linear_model():
    m = unit_square()
    m.b = pyo.Block()
    m.b.c = pyo.Constraint(expr=m.x * m.y == 0.3)
    m.outside = pyo.Constraint(expr=m.x == 0)
    assert pyo.check_optimal_termination(solve(m.b))
    assert (m.b.c(), m.active, m.outside.active) == (pytest.approx(0.3), True, True)
    m = unit_square()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.c = pyo.Constraint(expr=2 * m.n + m.x <= 7.5)
    m.obj = pyo.Objective(expr=3 * m.n + m.x, sense=pyo.maximize)
    assert pyo.check_optimal_termination(solve(m))
    assert m.obj() == pytest.approx(10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "nowhere"}, "not available"),
        ({"threads": 0}, "threads"),
        ({"node": 3}, "Unknown option"),
        ({"solver_options": {"a": 1}}, "name one"),
    ],
)
def test_a_bad_option(options, message):
    with pytest.raises(ValueError, match=message):
        solve(cut_corner(), **options)


def test_from_the_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = str(ROOT / "examples" / "pooling.py")
    assert main([source, "--solve", "--solution", "s.json", "--time-limit", "30"]) == 0
    solution, m = json.loads((tmp_path / "s.json").read_text()), pooling.build_model()
    for name, value in solution["variables"].items():
        m.find_component(name).value = value
    assert (solution["status"], m.profit()) == ("optimal", pytest.approx(600))
    assert main([source, "--solve", "--cutoff", "601"]) == 3

    (tmp_path / "model.py").write_text("from examples.pooling import *\nmodel = build_model()\n")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    command = ["solve", "--solver=bilinproj", "--solver-options=nodes=50", "--json", "model.py"]
    subprocess.run([sys.executable, "-m", "pyomo.scripting.pyomo_main", *command], check=True)
    stored = json.loads((tmp_path / "results.json").read_text())
    assert stored["Solution"][1]["Objective"]["profit"]["Value"] == pytest.approx(600)


@pytest.mark.parametrize("news", [{"cutoff": 0.01, "has_news": True}, {"is_transformed": True}])
def test_scip_resumes_unless_it_is_handed_something_new(news):
    m = point_packing.build_model(5)
    request = Request(m, list(m.component_data_objects(pyo.Var)), 20, 1e-4, 1, False, None, False)
    with closing(find_partner(available("scip_direct"), {"limits/nodes": 3})) as partner:
        first = partner.solve(request)
        # Only a new run sees this.
        m.impossible = pyo.Constraint(expr=m.spread.expr >= 100)
        assert partner.solve(request) == first
        assert first.claim == "none"
        assert partner.solve(replace(request, **news)).claim == "infeasible"
