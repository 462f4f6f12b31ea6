"""Duals and reduced costs, against finite differences and against HiGHS on an LP."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from ..helpers import cut_corner, solver, transform


def solve(model, **options):
    if model.component("dual") is None:
        model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in "ab")
    results = pyo.SolverFactory("bilinproj").solve(model, **{"rel_gap": 1e-7} | options)
    pyo.assert_optimal_termination(results)
    return model.obj()


def with_sides(*sides):
    m = pyo.ConcreteModel()
    m.side = pyo.Param(range(len(sides)), initialize=dict(enumerate(sides)), mutable=True)
    m.c = pyo.ConstraintList(starting_index=0)
    return m


def blend():
    m = with_sides(0, 0, 0, 120, 400)
    m.feed, m.octane = pyo.Var(range(2), bounds=(0, 500)), pyo.Var(bounds=(70, 98))
    m.x = pyo.Var(bounds=(0, m.side[4]))
    m.c.add(m.x - m.feed[0] - m.feed[1] == m.side[0])
    m.c.add(m.octane * m.x - 92 * m.feed[0] - 98 * m.feed[1] == m.side[1])
    m.c.add(m.octane * m.x - 95 * m.x >= m.side[2])
    m.c.add(m.feed[0] <= m.side[3] + 150)
    m.cost = pyo.Expression(expr=80 * m.feed[0] + 92 * m.feed[1] - 101 * m.x)
    return m


def curved():
    """Its optimum is no vertex."""
    m = with_sides(4, 30, 0.2, 0.5)
    m.y, m.z = pyo.Var(bounds=(0.1, 9)), pyo.Var(bounds=(0.1, 9))
    m.x = pyo.Var(bounds=(m.side[3], 9))
    m.c.add(m.x + m.y + 2 * m.z <= m.side[0])
    m.c.add(m.y * m.z <= m.side[1])
    m.c.add((m.side[2], m.z / m.y, 7))
    m.cost = pyo.Expression(expr=3 * m.x - m.y * m.z - pyo.log(m.y))
    return m


def in_small_units():
    m = with_sides(1.5e-6, 4e-7)
    m.x, m.y = pyo.Var(bounds=(0, m.side[1])), pyo.Var(bounds=(0, 1e5))
    m.c.add(m.x + 2e-11 * m.y <= m.side[0])
    m.cost = pyo.Expression(expr=-100 * m.x * m.y)
    return m


def with_choices():
    m = with_sides(5, 1.5, 0.5, 2)
    m.x, m.y = pyo.Var(bounds=(0, m.side[3])), pyo.Var(bounds=(0, 9))
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.c.add(m.x + m.y + m.n <= m.side[0])
    m.either = Disjunction(expr=[[m.y <= m.side[2]], [m.y - m.x >= m.side[1]]])
    m.cost = pyo.Expression(expr=-m.x * m.y - 0.3 * m.n)
    m.priced = [m.c[0], m.either.disjuncts[1].constraint[1], m.either.disjuncts[0].constraint[1]]
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("build", [blend, curved, in_small_units, with_choices])
def test_against_finite_differences(build, sense):
    """The last side of each model is a bound of x."""
    m = build()
    m.obj = pyo.Objective(expr=int(sense) * m.cost, sense=sense)
    solve(m)
    rates = [*(m.dual[c] for c in getattr(m, "priced", m.c.values())), m.rc[m.x]]
    assert any(rates)
    for side, rate in zip(m.side.values(), rates, strict=True):
        middle, step, values = side.value, 0.01 * (abs(side.value) or 1), []
        for side.value in middle + step, middle - step, middle:
            values.append(solve(m))
        assert rate == pytest.approx((values[0] - values[1]) / (2 * step), rel=5e-3, abs=1e-3)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_signs_are_those_of_pyomos_own_solvers(sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, 9))
    m.c = pyo.ConstraintList()
    for row in m.x[0] >= m.x[1] + 1, m.x[1] + m.x[2] == 5, 2 * m.x[2] <= 3, m.x[0] <= 8:
        m.c.add(row)
    costs = 2 * m.x[0] + m.x[1] + m.x[2] + 7 * m.x[3]
    m.obj = pyo.Objective(expr=int(sense) * costs, sense=sense)
    solve(m)
    ours = [*(m.dual[c] for c in m.c.values()), m.rc[m.x[3]]]
    solver("gurobi_direct").solve(m)
    assert ours == pytest.approx([*(m.dual[c] for c in m.c.values()), m.rc[m.x[3]]])


@pytest.mark.parametrize("partner", [None, "scip_direct", "gurobi_direct"])
def test_neither_a_transformation_nor_a_partner_takes_the_price(partner):
    partner and solver(partner)
    m = cut_corner()
    transform(m, terms="all")
    solve(m, solver=partner, rel_gap=1e-4)
    assert {c.name: y for c, y in m.dual.items()} == {"c": pytest.approx(0.75, rel=5e-3)}


def test_a_tariff_is_priced_on_its_present_segment():
    m = cut_corner()
    m.fee = pyo.Var()
    m.tariff = pyo.Piecewise(
        m.fee, m.x, pw_pts=[0, 0.2, 0.4, 1], f_rule=[0, 0.1, 0.12, 0.15], pw_constr_type="EQ"
    )
    m.obj.set_value(m.x * m.y - m.fee)
    solve(m)
    assert m.dual[m.c] == pytest.approx(m.x.value, rel=2e-3) == pytest.approx(0.725, rel=2e-3)


def test_a_block_gets_its_duals():
    m = pyo.ConcreteModel()
    m.b = cut_corner(pyo.Block(concrete=True))
    solve(m.b)
    assert m.b.dual[m.b.c] == pytest.approx(0.75, rel=2e-3)


def test_a_start_that_is_not_stationary_gets_a_warning_and_no_old_duals(caplog):
    m = cut_corner()
    solve(m)
    m.x.value = m.y.value = 0.5
    pyo.SolverFactory("bilinproj").solve(m, time_limit=0)
    assert (m.obj(), len(m.dual)) == (0.25, 0)
    assert "there are no duals" in caplog.text


def test_a_function_without_a_derivative_gets_a_warning(caplog):
    m = cut_corner()
    m.dual, m.f = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.ExternalFunction(math.erf)
    m.more = pyo.Constraint(expr=m.f(m.x) <= 2)
    pyo.SolverFactory("bilinproj").solve(m, time_limit=10)
    assert "no known derivative" in caplog.text and not len(m.dual)


def priced(m):
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    pyo.assert_optimal_termination(pyo.SolverFactory("bilinproj").solve(m))
    return m


def test_a_bound_that_is_nearly_active_takes_no_price():
    m = pyo.ConcreteModel()
    m.feed, m.purged = pyo.Var(bounds=(0, 1e6)), pyo.Var(bounds=(0, 1e6))
    m.purge = pyo.Constraint(expr=m.purged >= 2)
    m.cap = pyo.Constraint(expr=m.feed + m.purged <= 1e6)
    m.obj = pyo.Objective(expr=3 * m.feed + m.purged, sense=pyo.maximize)
    assert [priced(m).dual[m.purge], m.dual[m.cap], m.rc[m.feed]] == pytest.approx([-2, 3, 0])


def test_a_large_constant_in_the_objective_does_not_hide_the_price():
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(bounds=(-10, 10), initialize=start) for start in (1.2, 0.8))
    m.demand = pyo.Constraint(expr=m.x + m.y >= 2)
    m.obj = pyo.Objective(expr=m.x**2 + m.y**2 + 1e6)
    assert priced(m).dual[m.demand] == pytest.approx(2, rel=5e-3)


def test_a_solve_without_a_point_leaves_no_old_prices():
    m = priced(cut_corner())
    assert m.dual and m.rc
    m.order = pyo.Constraint(expr=m.x * m.y >= 0.9)
    pyo.SolverFactory("bilinproj").solve(m)
    assert not m.dual and not m.rc
