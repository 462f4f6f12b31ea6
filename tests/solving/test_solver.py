"""SolverFactory('bilinproj') follows Pyomo's conventions, alone and with each known partner."""

import json
import math
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition as Condition

from examples import point_packing, pooling
from pyomo_bilinproj import Status, get_report
from pyomo_bilinproj.cli import main
from pyomo_bilinproj.partners.messages import Reply, Request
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
    request = Request(m, [m.x, m.y, m.n], int(sense), 20, 1e-4, cutoff=7 * sense - 0.6)
    # Given by name, Gurobi keeps its tree, and needs no cutoff.
    solver = pyo.SolverFactory(available(name)) if name == "gurobi_direct" else available(name)
    reply = find_partner(solver, {}).solve(request)
    # Gurobi's word for it also stands for a target that was reached, so it is no claim.
    assert reply.status == ("completed" if name == "gurobi_direct" else "infeasible")


def test_scip_takes_the_start_and_its_options():
    m = point_packing.build_model(6)
    best = transform(m.clone(), cutoff="search").incumbent
    solve(m, nodes=1)
    variables = list(m.component_data_objects(pyo.Var))
    request = Request(m, variables, -1, 20, 1e-4, cutoff=1e-3 - best)
    reply = find_partner(available("scip_direct"), {"limits/totalnodes": 0}).solve(request)
    assert (reply.status, reply.values[-1]) == ("completed", pytest.approx(best, rel=1e-4))


# It lies on the edge x + y = 3/2.
BEST_WITH_TAN = max(x * np.tan(1.5 - x) + np.tanh(x) for x in np.linspace(0.5, 1, 999))


def with_tan(m):
    m.obj.set_value(m.x * pyo.tan(m.y) + pyo.tanh(m.x))


def with_sos2(m):
    m.weight = pyo.Var(range(3), bounds=(0, 1))
    m.sos = pyo.SOSConstraint(var=m.weight, sos=2)
    m.mix = pyo.Constraint(expr=sum(m.weight.values()) == 1)
    m.place = pyo.Constraint(expr=m.x == 0.5 * m.weight[1] + m.weight[2])
    m.height = pyo.Constraint(expr=m.y <= m.weight[0] + 0.1 * m.weight[1] + 0.3 * m.weight[2])


def with_a_range(m):
    m.ring = pyo.Constraint(expr=(0.1, m.x * m.y + m.x, 1))


@pytest.mark.parametrize(
    ("name", "add", "best"),
    [
        ("scip_direct", with_tan, BEST_WITH_TAN),
        *((name, with_sos2, 0.3) for name in ("scip_direct", "gurobi_direct", "cplex_direct")),
        *((name, with_a_range, 0.5) for name in ("scip_direct", "gurobi_direct")),
    ],
)
@pytest.mark.parametrize("as_object", [False, True])
def test_a_partner_takes_what_it_takes_alone(name, add, best, as_object):
    m = cut_corner()
    add(m)
    partner = pyo.SolverFactory(available(name)) if as_object else available(name)
    results = solve(m, solver=partner, time_limit=30, **WEAK)
    assert (results.solver.message, m.obj()) == ("optimal", pytest.approx(best, rel=2e-4))


@pytest.mark.parametrize(
    "name",
    ["gurobi_persistent", "cplex_persistent", "scip_direct", "appsi_gurobi", "gurobi_direct"],
)
def test_the_users_solver_object_is_left_as_it_was(name):
    available(next(known for known in PARTNERS if known.split("_")[0] in name))
    m = cut_corner()
    m.n = pyo.Var(domain=pyo.Binary, initialize=0)
    m.obj.expr += m.n
    partner = pyo.SolverFactory(name)
    if "cplex" in name:
        partner.options["optimalitytarget"] = 3
    if "persistent" in name:
        partner.set_instance(m)
    before = dict(partner.options)
    solve(m, solver=partner, time_limit=10, **WEAK)
    assert dict(partner.options) == before
    m.x.setub(0.2)
    if "persistent" in name:
        partner.update_var(m.x)
    assert pyo.check_optimal_termination(partner.solve(m))
    assert m.obj() == pytest.approx(1.2, rel=1e-4)


def test_a_coefficient_that_the_partner_takes_for_zero():
    m = pyo.ConcreteModel()
    m.pressure, m.flux = pyo.Var(bounds=(1e6, 9e6)), pyo.Var(bounds=(0, 1e-4))
    m.area = pyo.Var(bounds=(1, 100))
    m.transport = pyo.Constraint(expr=m.flux == 1e-11 * m.pressure)
    m.demand = pyo.Constraint(expr=1e3 * m.flux * m.area >= 1)
    m.cost = pyo.Objective(expr=1e-5 * m.pressure + m.area)
    results = solve(m, solver=available("scip_direct"), time_limit=3)
    assert results.problem.lower_bound <= 2 * 1000**0.5 == pytest.approx(m.cost(), rel=1e-4)


@pytest.mark.parametrize("name", ["scip_direct", "gurobi_direct"])
@pytest.mark.parametrize("term", [lambda x, y: y / x, lambda x, y: y * x**-1])
def test_a_point_at_a_pole_is_no_optimum(name, term):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1, 1)), pyo.Var(bounds=(-1, 1))
    m.obj = pyo.Objective(expr=term(m.x, m.y))
    results = solve(m, solver=available(name), time_limit=2)
    assert results.solver.termination_condition != Condition.optimal


def test_the_gap_among_the_partners_options_is_the_gap_of_the_solve():
    m = point_packing.build_model(7)
    results = solve(
        m, solver=available("scip_direct"), solver_options={"limits/gap": 1}, time_limit=50
    )
    assert pyo.check_optimal_termination(results)
    assert 1e-3 < results.report.gap <= 1


def test_each_way_to_give_an_option_overrides_those_before_it():
    def nodes(solver, **keywords):
        return solver.solve(point_packing.build_model(6), **keywords).report.nodes

    solver = pyo.SolverFactory("bilinproj")
    solver.config.nodes = 2
    assert (nodes(solver), solver.CONFIG.nodes) == (2, math.inf)
    solver.options["nodes"] = 3
    assert (nodes(solver), nodes(solver, options_string="nodes=4")) == (3, 4)
    assert nodes(pyo.SolverFactory("bilinproj", nodes=3), options={"nodes": 4}, nodes=2) == 2
    results = pyo.SolverFactory("bilinproj", timelimit=0).solve(cut_corner())
    assert results.solver.termination_condition == Condition.maxTimeLimit
    with pytest.raises(ValueError, match="Unknown option 'speed'"):
        nodes(pyo.SolverFactory("bilinproj", speed=3))


def test_the_solver_can_be_pickled_with_its_options():
    solver = pyo.SolverFactory("bilinproj", effort="fast")
    solver.config.time_limit = 0
    twin = pickle.loads(pickle.dumps(solver))
    assert (twin.options.effort, twin.solve(cut_corner()).report.status) == ("fast", "time_limit")


def test_capabilities():
    solver = pyo.SolverFactory("bilinproj")
    assert solver.has_capability("quadratic_objective") and solver.has_capability("integer")
    assert not solver.has_capability("telepathy")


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
        ({"node": 3}, "Unknown option.*solver_options"),
        ({"reverse": 3}, "Unknown option"),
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


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({}, "optimal"),
        ({"mip_tolerances_mipgap": 1e-5}, "optimal"),
        ({"mip_tolerances_mipgap": 0.9}, "completed"),
        ({"mip_tolerances_absmipgap": 5}, "completed"),
    ],
)
def test_an_optimum_without_a_bound_counts_only_under_our_gap(options, status, monkeypatch):
    partner = find_partner(available("cplex_direct"), options)
    monkeypatch.setattr(partner, "run", lambda request: Reply(Status.OPTIMAL))
    assert partner.solve(Request(unit_square(), [], 1, 1.0, 1e-4)).status == status


@pytest.mark.parametrize(("users", "given"), [(6, 1.5), (0.5, 0.5)])
def test_a_partners_own_time_limit_can_only_shorten_its_turn(users, given):
    partner = find_partner(available("gurobi_direct"), {"timelimit": users})
    options = partner.all_options(Request(unit_square(), [], 1, 1.5, 1e-4))
    assert options == {"MIPGap": 1e-4, "timelimit": given}
