"""Every way in which a solve can end, and what results, report and log then say."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition as Condition

from examples import point_packing, pooling
from pyomo_bilinproj import Report, Status, plot_report
from pyomo_bilinproj.modeling.rays import is_ray
from pyomo_bilinproj.modeling.reader import read

from ..helpers import cut_corner, transform, unit_square
from .test_solver import available, solve


def open_model(objective, constraint, domain=pyo.Reals):
    """x and y are in [0, 1], u has no upper bound, and v has no bound at all."""
    m = unit_square()
    m.u, m.v = pyo.Var(bounds=(0, None), domain=domain), pyo.Var(domain=domain)
    m.c = pyo.Constraint(expr=constraint(m))
    m.obj = pyo.Objective(expr=objective(m), sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    "parts",
    [
        (lambda m: m.u + m.x, lambda m: m.x + m.y >= 0.2),
        (lambda m: m.u + pyo.exp(m.x), lambda m: m.x * m.y >= 0.2),
        (lambda m: m.u * m.x, lambda m: m.x + m.y == 1.5),
        (lambda m: m.v, lambda m: m.v == 0.1 * m.u * m.x),
        (lambda m: m.v**2 - m.x, lambda m: m.v <= m.x * m.y),
        (lambda m: m.u * m.v, lambda m: m.u == m.v + m.x),
        (lambda m: m.u + m.x * m.y, lambda m: 2 * m.u == 3 * m.v, pyo.Integers),
    ],
)
def test_a_point_and_a_ray_prove_a_model_unbounded(parts):
    results = solve(open_model(*parts))
    assert results.solver.termination_condition == Condition.unbounded
    assert (results.problem.upper_bound, results.report.certified) == (math.inf, True)


@pytest.mark.parametrize(
    ("parts", "best"),
    [
        # The tangents have a ray in each of these, and the model has none.
        ((lambda m: m.u * m.x - m.u**2 * m.x, lambda m: m.x + m.y <= 1), 0.25),
        ((lambda m: m.u * m.v, lambda m: m.u**3 + m.v**4 <= 2), 1.00599),
        ((lambda m: m.u, lambda m: pyo.floor(m.u) <= 3), 4),
        ((lambda m: m.u * (m.x - m.y), lambda m: m.x**3 <= m.y**3), 0),
    ],
)
def test_a_bounded_model_is_not_called_unbounded(parts, best):
    results = solve(open_model(*parts), nodes=30)
    assert results.report.status != Status.UNBOUNDED
    assert results.problem.upper_bound >= best - 1e-3


def test_an_expression_that_cannot_be_relaxed_is_named():
    m = cut_corner()
    m.table = pyo.ExternalFunction(math.atan)
    m.obj.expr += m.table(3 * m.x)
    results = solve(m)
    assert results.report.status in (Status.STALLED, Status.COMPLETED)
    assert "leaves out table(3*x" in results.solver.message


def test_an_sos_stops_the_ray():
    m = open_model(lambda m: m.u, lambda m: m.x >= 0.5)
    m.either = pyo.Var([1, 2], bounds=(0, None))
    m.links = pyo.Constraint([1, 2], rule=lambda m, k: m.either[k] == (m.x, m.u)[k - 1])
    m.sos = pyo.SOSConstraint(var=m.either, sos=1)
    m.x.value, m.u.value, m.either[1].value, m.either[2].value = 1, 0, 1, 0
    results = solve(m)
    assert (results.report.incumbent, results.report.bound) == (0, pytest.approx(0, abs=1e-6))
    assert results.solver.termination_condition == Condition.optimal


@pytest.mark.parametrize(
    ("parts", "name"),
    [
        ((lambda m: pyo.log(m.u + 1) * m.x, lambda m: m.x + m.y <= 1), "u"),
        (
            (
                lambda m: -m.x * m.y,
                lambda m: pyo.inequality(0.04, 0.2 * m.u - 0.2 * m.v + 0.01 * m.x, 0.16),
                pyo.Integers,
            ),
            "[uv]",
        ),
    ],
)
def test_without_a_time_limit_a_hopeless_tree_ends_and_names_the_variable(parts, name, caplog):
    results = solve(open_model(*parts), certified_only=True)
    assert results.report.status == Status.NEEDS_BOUNDS
    assert results.report.needs_bounds[0].variable in name
    assert "give bounds to" in caplog.text


@pytest.mark.parametrize("name", [None, "scip_direct", "gurobi_direct", "cplex_direct"])
@pytest.mark.parametrize(("at", "condition"), [(0.5, "optimal"), (0.9, "infeasible")])
def test_all_variables_fixed(name, at, condition):
    m = cut_corner()
    m.x.fix(at), m.y.fix(at)
    results = solve(m, solver=name and available(name))
    assert results.solver.termination_condition.name == condition
    if condition == "optimal":
        assert results.problem.lower_bound == 0.25 == pytest.approx(results.problem.upper_bound)


@pytest.mark.parametrize("name", [None, "scip_direct", "gurobi_direct"])
def test_a_constant_objective(name):
    m = cut_corner()
    m.obj.set_value(7)
    m.d = pyo.Constraint(expr=m.x * m.y == 0.5)
    results = solve(m, solver=name and available(name))
    assert pyo.check_optimal_termination(results)
    assert (m.d(), results.problem.upper_bound) == pytest.approx((0.5, 7))


def test_a_start_that_holds_only_through_a_big_m():
    m = pyo.ConcreteModel()
    m.on, m.flow = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, None), initialize=0.5)
    m.on.set_value(5e-7, skip_validation=True)
    m.built = pyo.Constraint(expr=m.flow <= 1e6 * m.on)
    m.demand = pyo.Constraint(expr=m.flow**2 >= 0.25)
    m.obj = pyo.Objective(expr=100 * m.on + m.flow)
    assert pyo.check_optimal_termination(solve(m))
    assert (m.on.value, m.obj()) == (1, pytest.approx(100.5, rel=1e-4))


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("run", [solve, lambda m: transform(m, cutoff="search", nodes=1000)])
def test_a_start_that_the_certified_bound_refutes(run, hidden):
    """A leak of 9e-7 passes the tolerance, and is worth 9. Only branching finds a hidden one."""
    m = cut_corner()
    m.x.value = m.y.value = 0.75
    m.leak = pyo.Var(bounds=(0, 1), initialize=9e-7)
    m.n = pyo.Var(range(3), domain=pyo.Binary, initialize={0: 1, 1: 0, 2: 0})
    m.apart = pyo.Constraint(range(3), rule=lambda m, k: m.n[k] + m.n[(k + 1) % 3] <= 1)
    m.tight = pyo.Constraint(expr=m.leak <= int(hidden) * (sum(m.n.values()) - 1))
    m.obj.expr += 1e7 * m.leak
    run(m)
    assert m.obj() == pytest.approx(9 / 16, abs=0.02)


def test_a_row_of_small_terms_is_held_to_its_own_scale():
    m = cut_corner()
    m.c.set_value(1e-7 * m.x + 1e-7 * m.y <= 1.5e-7)
    m.x.value = m.y.value = 1
    solve(m, nodes=5)
    assert m.obj() == pytest.approx(9 / 16, rel=1e-4)


def test_infeasible_is_said_everywhere(tmp_path, caplog):
    m = cut_corner()
    m.x.value = 0.3
    m.d = pyo.Constraint(expr=m.x * m.y >= 0.6)
    results = solve(m, logfile=tmp_path / "log")
    assert (results.report.status, results.report.certified) == ("infeasible", True)
    assert (tmp_path / "log").read_text().splitlines()[-1].startswith("Status: infeasible")
    assert "is infeasible" in caplog.text and "old values" in caplog.text
    assert m.x.value == 0.3


@pytest.mark.parametrize("name", [None, "scip_direct", "gurobi_direct", "cplex_direct"])
def test_a_cutoff_is_met_or_named(name):
    name, m = name and available(name), cut_corner()
    m.x.value = m.y.value = 0.1
    results = solve(m, solver=name, cutoff=0.57)
    assert results.solver.termination_condition == Condition.infeasible
    assert (results.report.status, results.report.incumbent) == ("cutoff", None)
    assert "cutoff 0.57" in results.solver.message
    assert pyo.check_optimal_termination(solve(m, solver=name, cutoff=0.56))


def test_the_report_says_who_found_and_who_proved():
    m = pooling.build_model()
    ours = solve(m).report
    assert (ours.found_by, ours.proved_by, ours.certified) == ("search", "bilinproj", True)
    assert solve(m).report.found_by == "start"
    results = solve(pooling.build_model(), solver=available("gurobi_direct"), threads=1)
    theirs = results.report
    assert (theirs.found_by, theirs.proved_by) == ("gurobi_direct",) * 2
    assert "proved by gurobi_direct, not certified" in str(theirs)
    assert Report.from_json(theirs.to_json()) == theirs
    assert theirs.history[-1][1:] == (theirs.bound, theirs.incumbent)
    pytest.importorskip("matplotlib")
    assert [line.get_ydata()[-1] for line in plot_report(theirs).axes[-1].lines] == [
        theirs.bound,
        theirs.incumbent,
    ]


def test_the_size_of_the_problem():
    m = cut_corner()
    m.n = pyo.Var(range(2), domain=pyo.Binary)
    m.n[1].domain = pyo.Integers
    m.d = pyo.Constraint(expr=m.n[0] + m.n[1] == m.x)
    problem = solve(m).problem
    kinds = "variables", "binary_variables", "integer_variables", "constraints", "nonzeros"
    assert [getattr(problem, f"number_of_{kind}") for kind in kinds] == [4, 1, 2, 2, 5]


def test_the_status_is_that_of_the_whole_run():
    results = solve(point_packing.build_model(12), solver=available("scip_direct"), time_limit=3)
    assert (results.report.status, results.solver.termination_condition) == (
        "time_limit",
        Condition.maxTimeLimit,
    )
    assert "Call solve again on the same solver object" in str(results.report)


def test_huge_terms_that_cancel_do_not_make_a_model_feasible():
    m = pyo.ConcreteModel()
    m.n, m.u = pyo.Var(bounds=(-2, -1), domain=pyo.Integers), pyo.Var(bounds=(None, 2))
    m.v = pyo.Var(bounds=(None, 5))
    m.c = pyo.ConstraintList()
    m.c.add(1 - 3 * m.u + 0.5 * m.v - m.n - 3 * m.n * m.u <= 0)
    m.c.add(-m.u + 0.5 * m.n - m.n * m.u + m.n * m.v <= 0)
    m.c.add(m.u + m.v - 3 * m.n + 0.5 * m.n * m.u + m.n * m.v <= 0)
    m.c.add(-1 + 2 * m.u + m.v + 2 * m.n - 3 * m.n * m.u + m.n * m.v <= 0)
    m.obj = pyo.Objective(expr=2 * m.u - 3 * m.n - m.n * m.u + 0.5 * m.n * m.v)
    report = solve(m, time_limit=10).report
    assert report.status in (Status.INFEASIBLE, Status.NEEDS_BOUNDS) and report.incumbent is None


@pytest.mark.parametrize(("far", "holds"), [(10.0, True), (1e17, False)])
def test_a_ray_starts_only_where_rounding_cannot_hide_a_violation(far, holds):
    # At 1e17 the two sides of the equation are equal in floating point, though they differ by 1.
    m = open_model(lambda m: m.u, lambda m: m.x + m.u - m.v == 0)
    reading = read(m, True, 10**6, math.inf)
    names = [column.source.name for column in reading.columns]
    point = [{"x": 1.0, "u": far, "v": far + 1}[name] for name in names]
    assert is_ray(reading, np.array(point), np.array([1.0 * (n != "x") for n in names])) == holds


@pytest.mark.parametrize("power", [2, 4])
def test_a_point_that_lives_on_the_tolerance_starts_no_ray(power):
    m = open_model(lambda m: m.u * m.y, lambda m: m.y**power + m.x + 1 <= 1)
    assert solve(m, time_limit=1).report.status != Status.UNBOUNDED
