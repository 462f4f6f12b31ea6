"""A solver that knows no integers gets them fixed."""

import pyomo.environ as pyo
import pytest

from ..solving.test_solver import WEAK, solve
from .helpers import Recorder, ask, installed, knapsack

REAL = ["pounce", "ipopt", "ipopt_v2", "appsi_ipopt"]


def with_a_switch():
    """The optimum is 4.625 with the switch on. The relaxation has the switch at 0.28."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1), initialize=0.5), pyo.Var(bounds=(0, 1), initialize=0.5)
    m.on = pyo.Var(domain=pyo.Binary, initialize=1)
    m.c = pyo.Constraint(expr=m.x + m.y <= 1.5)
    m.permit = pyo.Constraint(expr=m.x * m.y <= 2 * m.on)
    m.whole = pyo.Constraint(expr=m.on <= 1)
    m.obj = pyo.Objective(expr=10 * m.x * m.y - m.on, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("name", REAL)
def test_at_the_incumbents_values(name):
    m = with_a_switch()
    reply = ask(installed(name), m, cutoff=0.0)
    assert (reply.status, reply.values) == ("locally_optimal", pytest.approx([0.75, 0.75, 1]))
    assert m.on.is_binary() and not m.on.fixed and m.whole.active
    m.on.domain = pyo.Reals
    assert m.on.bounds == (None, None)


@pytest.mark.parametrize("name", REAL)
def test_without_an_incumbent_at_the_rounded_relaxation(name):
    m = knapsack()
    m.obj.set_value(m.n + m.x)
    reply = ask(installed(name), m)
    assert (reply.status, reply.values) == ("locally_optimal", pytest.approx([1, 3]))
    m.odd = pyo.Constraint(expr=4 * m.n == 13)
    assert ask(name, m).status == "infeasible"


def test_a_whole_solve_refuses_no_point():
    report = solve(with_a_switch(), solver=installed("pounce"), time_limit=50, **WEAK).report
    assert (report.incumbent, report.notes) == (pytest.approx(4.625, rel=1e-4), ())


@pytest.mark.parametrize(("name", "is_fixed"), [("conopt", True), ("bonmin", False)])
def test_a_solver_that_branches_keeps_them(name, is_fixed):
    seen = []
    solver = Recorder(name, fill=lambda model, results: seen.append(model.on.fixed))
    ask(solver, with_a_switch(), cutoff=0.0)
    assert seen == [is_fixed]
