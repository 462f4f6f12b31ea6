"""A partner's word counts only on the kind of model on which it is global."""

import math

import pyomo.environ as pyo
import pytest

from pyomo_bilinproj.partners.couenne import Couenne
from pyomo_bilinproj.partners.messages import Reply
from pyomo_bilinproj.status import Status

from ..helpers import cut_corner, idle_engine
from ..solving.test_solver import WEAK, solve
from .helpers import Recorder, ask, installed, knapsack


def test_highs_gives_only_points_on_a_qp():
    m = cut_corner()
    m.obj.set_value(-(m.x**2) - m.y**2)
    assert ask(Recorder("highs", condition="optimal"), m).doubt == "the objective is not linear"


def test_one_run_of_highs_does_not_prove_a_milp_infeasible():
    reply = ask(Recorder("highs", condition="infeasible"), knapsack())
    assert (reply.status, reply.dual_bound) == (Status.COMPLETED, -math.inf)


def test_an_old_highs_is_not_believed_on_a_milp(monkeypatch):
    monkeypatch.setattr("highspy.HIGHS_VERSION_MINOR", 14)
    assert "upgrade highspy" in ask(Recorder("highs"), knapsack()).doubt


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

    idle_engine(monkeypatch)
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
    idle_engine(monkeypatch)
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
