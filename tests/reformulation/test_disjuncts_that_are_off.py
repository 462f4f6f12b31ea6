"""Nothing in a Disjunct matters while it is off. Each optimum here is found by hand."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

from ..helpers import solver, transform

PARTNERS = pytest.mark.parametrize("partner", [None, "scip_direct"])


def small_or_large():
    """The optimum is 0, with `small`; with `large` it is 6."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.area = pyo.Constraint(expr=m.x * m.y <= 50)
    m.small, m.large = Disjunct(), Disjunct()
    m.small.size, m.large.size = pyo.Constraint(expr=m.x <= 2), pyo.Constraint(expr=m.x >= 6)
    m.either = Disjunction(expr=[m.small, m.large])
    m.obj = pyo.Objective(expr=m.x + m.y)
    return m


def optimum(m, partner=None):
    partner and solver(partner)
    results = pyo.SolverFactory("bilinproj").solve(m, solver=partner, threads=1, time_limit=60)
    pyo.assert_optimal_termination(results)
    return pytest.approx(m.obj(), abs=2e-3)


def crossed_sides(m):
    m.cap = pyo.Param(initialize=7, mutable=True)
    return pyo.inequality(8, m.y, m.cap)


def an_infinite_side(m):
    m.cap = pyo.Param(initialize=math.inf, mutable=True)
    return m.y <= m.cap


def the_log_of_a_fixed_zero(m):
    m.y.fix(0)
    return m.x >= 6 + pyo.log(m.y)


def the_log_of_a_forced_zero(m):
    m.flow = pyo.Var(bounds=(0, 5))
    m.closed = pyo.Constraint(expr=m.flow <= 0)
    return m.y >= pyo.log(m.flow)


def a_huge_exponential(m):
    m.u = pyo.Var(bounds=(0, 100))
    m.link = pyo.Constraint(expr=m.u == 100 - 15 * m.x)
    return m.y >= pyo.exp(m.u) / 1e4


def a_piecewise_function_of_the_model(m):
    m.f = PiecewiseLinearFunction(points=[6, 8, 10], function=lambda x: x * x / 20)
    return m.y >= m.f(m.x)


@PARTNERS
@pytest.mark.parametrize(
    "row",
    [
        *(crossed_sides, an_infinite_side, the_log_of_a_fixed_zero, the_log_of_a_forced_zero),
        *(a_huge_exponential, a_piecewise_function_of_the_model),
    ],
)
def test_a_row_of_the_other_disjunct_does_not_matter(row, partner):
    m = small_or_large()
    m.large.row = pyo.Constraint(expr=row(m))
    assert optimum(m, partner) == 0
    transform(m, terms="all")
    assert m.x.lb == 0


def test_a_piecewise_call_that_two_disjuncts_share_holds_in_each():
    m = small_or_large()
    m.f = PiecewiseLinearFunction(points=[1, 6, 10], function=lambda x: 10 - x)
    call = m.f(m.x)
    m.small.row, m.large.row = (pyo.Constraint(expr=m.y >= k * call) for k in (1.1, 1))
    m.obj.set_value(2 * m.x + m.y)
    assert optimum(m) == 11.9
    # The optimum is at the end of the function's domain, where Pyomo must be able to evaluate it.
    assert call() == pytest.approx(9)
    m.small.indicator_var.fix(False)
    assert optimum(m) == 16


def test_a_piecewise_function_confines_its_argument_only_where_it_is_in_force():
    m = small_or_large()
    m.f = PiecewiseLinearFunction(points=[0, 1, 2], function=lambda x: x * x)
    m.unused = pyo.Constraint(expr=m.y >= m.f(m.x))
    m.unused.deactivate()
    m.obj.set_value(m.y - m.x)
    assert optimum(m) == -10
    m.obj.set_value(m.f(m.f(m.x) / 2) - m.x)
    assert optimum(m) == -0.5
    transform(m, terms="all")
    assert m.x.ub == 10


def test_a_users_big_m_does_not_reach_a_nested_disjunction():
    m = small_or_large()
    m.large.inner = Disjunction(expr=[[m.y >= 1], [m.y >= 4]])
    m.obj.expr += 20 * sum(d.binary_indicator_var for d in m.large.inner.disjuncts)
    m.large.BigM = pyo.Suffix()
    m.large.BigM[None] = 0, 100
    assert optimum(m) == 0


def test_the_binary_of_a_fixed_boolean_is_loaded():
    m = small_or_large()
    m.is_built, m.built = pyo.BooleanVar(), pyo.Var(domain=pyo.Binary)
    m.is_built.associate_binary_var(m.built)
    m.is_built.fix(True)
    m.rule = pyo.LogicalConstraint(expr=m.is_built.implies(m.large.indicator_var))
    m.obj.expr += m.built
    assert optimum(m) == 7


def test_a_complementarity_range_may_have_an_infinite_end():
    m = small_or_large()
    m.condition = Complementarity(expr=complements(pyo.inequality(1, m.y, math.inf), m.x - 1))
    assert optimum(m) == 2


@PARTNERS
def test_an_optimum_at_the_end_of_a_roots_domain_beside_poles_that_are_off(partner):
    m = pyo.ConcreteModel()
    x, y = m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.first = Disjunction(expr=[[(3 - y) / (x - 5) <= y], [(y - 5) * x + y <= 0, x**-0.5 >= 1]])
    never = [pyo.log(y - 1) <= y - 1, -((y - 5) ** -0.5) <= y + 1]
    m.second = Disjunction(expr=[never, [((x - 5) * (y - 3)) ** (1 / 3) <= y]])
    m.obj = pyo.Objective(expr=0.544 * x - 0.589 * y + 0.33 * x * y)
    assert optimum(m, partner) == -0.589 * 3


def test_a_nested_disjunct_is_off_with_its_disjunction_wherever_it_is_declared():
    m = small_or_large()
    m.wet, m.dry = Disjunct(), Disjunct()
    m.wet.need = pyo.Constraint(expr=m.y >= 3)
    m.large.mode = Disjunction(expr=[m.wet, m.dry])
    m.wet.indicator_var.fix(True)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert optimum(m) == 0 and m.dual[m.wet.need] == 0
    m.small.deactivate()
    assert optimum(m) == 9 and m.dual[m.wet.need] == pytest.approx(1)


def test_a_quotient_times_zero_data_restricts_nothing_in_its_disjunct():
    m = small_or_large()
    m.share = pyo.Param(initialize=0, mutable=True)
    m.small.row = pyo.Constraint(expr=m.share * (1 / m.x) + m.x <= 0)
    assert optimum(m) == 0
