"""cutoff='incumbent' takes what solvers return, and still refuses what is not feasible."""

import math

import pyomo.environ as pyo
import pytest
from pyomo import gdp, mpec

from ..helpers import cut_corner, optimum, transform


def at_optimum():
    m = cut_corner()
    m.x.value = m.y.value = 0.75
    return m


def test_a_point_just_outside_a_bound_keeps_the_optimum():
    m = at_optimum()
    m.short = pyo.Var(bounds=(0, 10))
    m.short.set_value(-1e-8, skip_validation=True)
    m.d = pyo.Constraint(expr=m.x * m.y + m.short**0.6 >= 0.5)
    m.obj.set_value(-1000 * m.short)
    assert transform(m, cutoff="incumbent").cutoff == 0
    assert m.short.lb == 0 < m.short.ub


@pytest.mark.parametrize("stale", [None, -5.0])
def test_variables_without_effect_need_no_good_value(stale):
    m = at_optimum()
    m.unused, m.off = pyo.Var(range(4), bounds=(1, 2)), pyo.Param(initialize=0, mutable=True)
    u = m.unused
    u[3].setub(1)
    m.d = pyo.Constraint(expr=m.x + m.off * pyo.log(u[0] - 3) + u[1] - u[1] + u[3] <= 3)
    m.e = pyo.Constraint(expr=(None, u[2], math.inf))
    for variable in u.values():
        variable.set_value(stale, skip_validation=True)
    assert transform(m, cutoff="incumbent").status == "optimal"
    assert u[0].value == stale


def test_solvers_tolerances_on_integers_and_large_rows():
    m = at_optimum()
    m.on, m.big = pyo.Var(domain=pyo.Binary), pyo.Var([1, 2], initialize={1: 1e7, 2: 1e7 + 0.01})
    m.on.set_value(1 - 9e-6, skip_validation=True)
    m.d = pyo.Constraint(expr=m.x <= m.on)
    m.e = pyo.Constraint(expr=m.big[1] - m.big[2] == 0)
    assert transform(m, cutoff="incumbent").incumbent == 9 / 16
    m.on.set_value(0.99, skip_validation=True)
    with pytest.raises(ValueError, match="'on' is violated"):
        transform(m, cutoff="incumbent")


def test_x_log_x_at_zero():
    m = at_optimum()
    m.z = pyo.Var(bounds=(0, 1), initialize=0)
    m.d = pyo.Constraint(expr=m.z * pyo.log(m.z) <= 0)
    assert transform(m, cutoff="incumbent").status == "optimal"


def sos(m):
    m.extra = pyo.SOSConstraint(var=m.v, sos=1)


def disjunction(m):
    m.extra = gdp.Disjunction(expr=[[m.v[1] == 0], [m.v[2] == 0]])
    for disjunct, chosen in zip(m.extra.disjuncts, (True, False)):
        disjunct.indicator_var.value = chosen


def complementarity(m):
    m.extra = mpec.Complementarity(expr=mpec.complements(m.v[1] >= 0, m.v[2] >= 0))


def complementarity_for_nl(m):
    complementarity(m)
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    m.extra.bv.value = 0


@pytest.mark.parametrize("add", [sos, disjunction, complementarity, complementarity_for_nl])
def test_constraints_that_are_not_relaxed_are_still_checked(add):
    m = at_optimum()
    m.v = pyo.Var([1, 2], bounds=(0, 1), initialize={1: 0, 2: 1})
    add(m)
    assert transform(m, cutoff="incumbent").status == "optimal"
    m.v[1].value = 0.5
    with pytest.raises(ValueError, match=r"extra.* is violated"):
        transform(m, cutoff="incumbent")


@pytest.mark.parametrize("name", ["scip_direct", "gurobi_direct"])
def test_what_a_solver_just_returned(name):
    m = cut_corner()
    m.idle, m.f = pyo.Var(), pyo.Var()
    m.f.fix(0)
    m.d = pyo.Constraint(expr=m.f * m.idle + m.x <= 1)
    best = optimum(m, name)
    assert transform(m, cutoff="incumbent").incumbent == pytest.approx(best)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_an_infinite_cutoff_is_none_or_impossible(sense):
    m = cut_corner()
    m.obj.sense = sense
    assert transform(m, cutoff=sense * math.inf).cutoff is None
    with pytest.raises(ValueError, match="No point is as good"):
        transform(m, cutoff=-sense * math.inf)
