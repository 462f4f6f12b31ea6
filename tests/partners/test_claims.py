"""A partner's word counts only on the kind of model on which it is global."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj.partners.couenne import Couenne
from pyomo_bilinproj.partners.linear import is_convex_quadratic
from pyomo_bilinproj.partners.messages import Reply
from pyomo_bilinproj.status import Status

from ..helpers import cut_corner, unit_square
from ..solving.test_solver import WEAK, solve
from .helpers import Recorder, ask, installed, knapsack


def quadratic(m, matrix):
    return sum(float(a) * m.z[i] * m.z[j] for (i, j), a in np.ndenumerate(matrix))


@pytest.mark.parametrize("seed", range(60))
def test_convexity_in_any_units(seed):
    """The signs of the eigenvalues are planted, and a change of units keeps them."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.z, matrix, is_convex = pyo.Var(range(9)), np.zeros((9, 9)), seed % 2 == 0
    for k in 0, 3, 6:
        basis = np.linalg.qr(rng.normal(size=(3, 3)))[0]
        least = 1e-6 if is_convex or k != 3 * (seed % 3) else -(10.0 ** rng.integers(-8, 1))
        matrix[k : k + 3, k : k + 3] = basis @ np.diag([least, 1, 2]) @ basis.T
    units = 10.0 ** rng.integers(-6, 7, size=9)
    assert is_convex_quadratic(quadratic(m, matrix * np.outer(units, units))) == is_convex


def test_convexity_at_the_edge():
    m = unit_square()
    assert is_convex_quadratic((m.x - 3 * m.y) ** 2) and is_convex_quadratic(m.x + 1)
    assert not is_convex_quadratic(m.x * m.y + m.x**2)
    assert not is_convex_quadratic(m.x**4)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(("cross", "counts"), [(1, True), (5, False)])
def test_highs_is_global_on_a_convex_qp_only(cross, counts, sense):
    m = cut_corner()
    m.obj.set_value(sense * (m.x**2 + m.y**2 + cross * m.x * m.y - m.x))
    m.obj.sense = sense
    reply = ask(Recorder("highs", condition="optimal"), m)
    assert reply.doubt == (None if counts else "the objective is not known to be convex")


@pytest.mark.parametrize("name", ["highs", "cbc", "glpk"])
def test_a_linear_solvers_optimum_of_a_nonconvex_model_proves_nothing(name):
    def fill(model, results):
        model.x.value = model.y.value = 0.75

    report = solve(cut_corner(), solver=Recorder(name, None, "optimal", fill), **WEAK).report
    assert report.status != "optimal" and report.bound > 1.0001 * 9 / 16
    assert f"{name}'s bounds are not used, as the objective is not" in " ".join(report.notes)
    m = knapsack()
    assert ask(Recorder(name), m).doubt is None
    m.d = pyo.Constraint(expr=m.x * m.n <= 2)
    assert ask(Recorder(name), m).doubt == "a constraint is not linear"


@pytest.mark.parametrize(("big", "counts"), [(1e4, True), (1e7, False)])
def test_cbc_is_not_believed_beside_a_big_m(big, counts, monkeypatch):
    def fill(model, results):
        model.x.value, model.n.value = 1, 3

    monkeypatch.setattr("pyomo_bilinproj.engine.schedule.choose", lambda state: None)
    m = knapsack()
    m.switch = pyo.Constraint(expr=m.x <= big * m.n)
    report = solve(m, solver=Recorder("cbc", None, "optimal", fill), time_limit=50).report
    assert (report.incumbent, report.proved_by == "cbc") == (10, counts)


def test_infeasible_at_the_time_limit_is_no_claim(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    for seconds, status in (1.9, "infeasible"), (2.0, "completed"):
        now[0] = 0.0
        glpk = Recorder("glpk", None, "infeasible", lambda *_, s=seconds: now.insert(0, s))
        assert ask(glpk, knapsack(), 2.5).status == status


@pytest.mark.parametrize(("missing", "bound"), [("0", -11), ("2", -math.inf)])
def test_baron_has_no_bound_where_it_misses_one_on_a_variable(missing, bound):
    def fill(model, results):
        problem = results.problem
        problem.lower_bound, problem.upper_bound, problem.missing_bounds = 10, 11, missing

    assert ask(Recorder("baron", fill=fill), knapsack()).dual_bound == bound


def test_maingos_optimal_without_a_bound_is_only_a_point():
    assert ask(Recorder("maingo", condition="optimal"), cut_corner()).status == "completed"


@pytest.mark.parametrize(
    ("condition", "message", "status"),
    [
        ("infeasible", "infeasible", "infeasible"),
        ("infeasible", "infeasible or unbounded", "infeasible_or_unbounded"),
        ("other", "gap limit reached", "optimal"),
        ("other", "memory limit reached", "completed"),
    ],
)
def test_the_message_of_scips_program(condition, message, status):
    def fill(model, results):
        results.solver.message = message

    assert ask(Recorder("scip", None, condition, fill), knapsack()).status == status


def test_appsis_cplex_has_no_bound_on_an_lp_that_it_does_not_finish():
    m = cut_corner()
    m.obj.set_value(2 * m.x + m.y)
    stop = {"simplex_limits_iterations": 0, "preprocessing_presolve": 0, "lpmethod": 1}
    reply = ask(installed("appsi_cplex"), m, options=stop)
    assert (reply.status, reply.dual_bound) == ("completed", -math.inf)


@pytest.mark.parametrize(
    "reply",
    [
        Reply(Status.UNBOUNDED),
        # With a point, its `infeasible` says that nothing beats that point.
        Reply(Status.INFEASIBLE, values=[math.nan, 0.0]),
        Reply(Status.INFEASIBLE, values=[-1e13, 0.0]),
    ],
)
def test_couennes_words_that_prove_nothing(reply, monkeypatch):
    monkeypatch.setattr(Couenne, "run", lambda *_: reply)
    monkeypatch.setattr("pyomo_bilinproj.engine.schedule.choose", lambda state: None)
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(0, 1))
    m.c = pyo.Constraint(expr=m.x * (1 + m.y) <= -1)
    m.obj = pyo.Objective(expr=m.x + m.y)
    report = solve(m, solver=Recorder("couenne"), time_limit=50).report
    assert report.proved_by != "couenne"


def test_the_partner_sees_no_sos_constraint():
    """Couenne and Ipopt would ignore it, and HiGHS and GLPK refuse it."""
    m, seen = cut_corner(), []
    m.z = pyo.Var([0, 1], bounds=(0, 1))
    m.sos = pyo.SOSConstraint(var=m.z, sos=1)

    def fill(model, results):
        seen.append(list(model.component_data_objects(pyo.SOSConstraint, active=True)))

    solve(m, solver=Recorder("cplex", fill=fill), time_limit=50, **WEAK)
    assert seen and not any(seen)
