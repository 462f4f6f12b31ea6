"""Pyomo's constructs, and its other transformations and writers."""

import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp, mpec, network
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core.base import constraint as pyo_constraint

from examples import disjunctive

from ..helpers import (
    XF,
    added_rows,
    assert_survives,
    cut_corner,
    loose_model,
    optimum,
    snapshot,
    solver,
    transform,
)

NINE_SIXTEENTHS = pytest.approx(9 / 16, abs=1e-6)


def test_nested_and_indexed_blocks_count_and_deactivated_ones_do_not():
    m = loose_model()
    m.outer = pyo.Block([1, 2])
    for k, variable in (1, m.x), (2, m.y):
        m.outer[k].inner = pyo.Block()
        m.outer[k].inner.c = pyo.Constraint(expr=variable <= 1)
    m.outer[2].deactivate()
    m.off = pyo.Constraint(expr=m.y <= 0.5)
    m.off.deactivate()
    transform(m)
    assert (m.x.ub, m.y.ub) == pytest.approx((1, 4))


def test_a_sub_block_uses_its_own_rows_on_outside_variables():
    m = loose_model()
    m.b = pyo.Block()
    m.b.c = pyo.Constraint(expr=m.x + m.y <= 6)
    m.b.d = pyo.Constraint(expr=m.x * m.y >= 8)
    assert transform(m.b).bound is None
    assert m.x.bounds == pytest.approx((2, 4), abs=1e-4)
    assert m.component("bilinear_projection") is None
    with pytest.raises(ValueError, match="apply_to"):
        XF.create_using(m.b)


def test_references_and_named_expressions():
    m = cut_corner()
    m.same_x, m.same_c = pyo.Reference(m.x), pyo.Reference(m.c)
    m.product = pyo.Expression(expr=m.same_x[None] * m.y)
    m.obj.set_value(2 * m.product - m.x * m.y)
    report = transform(m)
    assert (len(report.terms), report.bound) == (1, NINE_SIXTEENTHS)


def test_ranged_constant_and_trivial_constraints():
    m = cut_corner()
    m.c.set_value((0.5, m.x + m.y + 1, 2.5))
    m.p = pyo.Param(initialize=1, mutable=True)
    m.z = pyo.Var(initialize=0.5)
    m.z.fix()
    m.constant = pyo.Constraint(expr=m.p + m.z <= 2)
    m.trivial = pyo.Constraint(rule=lambda m: pyo.Constraint.Feasible)
    m.free = pyo.Constraint(expr=(None, pyo.log(m.x - 0.9), float("inf")))
    m.cancelled = pyo.Constraint(expr=m.x - m.x == 0)
    assert transform(m).bound == NINE_SIXTEENTHS
    m.p = 2
    with pytest.raises(InfeasibleConstraintException, match="'constant' is constant"):
        transform(m)


@pytest.mark.parametrize("objectives", [0, 2])
def test_without_one_objective_there_is_no_bound_but_all_else(objectives):
    m = loose_model()
    m.d = pyo.Constraint(expr=(1, m.x * m.y, 50))
    if objectives:
        m.second = pyo.Objective(expr=m.x)
    else:
        m.obj.deactivate()
    report = transform(m)
    assert (report.bound, report.effectiveness, len(report.left_out)) == (None, 1, objectives)
    assert m.x.lb == pytest.approx(2 - 3**0.5, abs=1e-4)
    assert len(m.bilinear_projection.product_bounds) > 0
    with pytest.raises(ValueError, match="one active objective"):
        transform(m, cutoff=1)


def test_values_and_the_users_rows_are_untouched():
    m = loose_model()
    m.y.value = 9
    before = str(m.c.expr), str(m.obj.expr)
    transform(m)
    assert (m.x.value, m.y.value) == (None, 9)
    assert (str(m.c.expr), str(m.obj.expr)) == before


def test_a_name_clash_gets_another_name():
    m = cut_corner()
    m.bilinear_projection = mine = pyo.Block()
    before = snapshot(m)
    token = XF.apply_to(m)
    assert transform(m.clone()).bound == NINE_SIXTEENTHS
    XF.apply_to(m, reverse=token)
    assert m.bilinear_projection is mine
    assert snapshot(m) == before


def test_conditional_constraints_are_left_out_even_behind_a_reference():
    m = loose_model()
    m.small, m.large = gdp.Disjunct(), gdp.Disjunct()
    m.small.c = pyo.Constraint(expr=m.x <= 1)
    m.large.b = pyo.Block()
    m.large.b.c = pyo.Constraint(expr=m.x >= 3)
    m.choice = gdp.Disjunction(expr=[m.small, m.large])
    m.pulled_row, m.pulled_block = pyo.Reference(m.small.c), pyo.Reference(m.large.b)
    m.v = pyo.Var([1, 2], bounds=(0, 1))
    m.sos = pyo.SOSConstraint(var=m.v, sos=1)
    m.logic = pyo.LogicalConstraint(expr=m.small.indicator_var.implies(~m.large.indicator_var))
    m.pair = mpec.Complementarity(expr=mpec.complements(m.v[1] >= 0, m.v[2] >= 0))
    report = transform(m)
    assert {item.name for item in report.left_out} == {
        "small",
        "large",
        "choice",
        "sos",
        "logic",
        "pair",
    }
    assert m.x.bounds == pytest.approx((0, 4))


def test_a_disjunct_as_the_target_gets_rows_instead_of_bounds():
    m = loose_model()
    m.d = gdp.Disjunct()
    m.d.c = pyo.Constraint(expr=m.x * m.y >= 50)
    transform(m.d)
    assert m.x.bounds == (0, 10)
    assert [row.lb for row in m.d.bilinear_projection.bounds.values()] == pytest.approx([5, 5])


@pytest.mark.parametrize("reformulation", ["gdp.bigm", "gdp.hull"])
def test_after_a_disjunction_is_reformulated(reformulation):
    m = disjunctive.build_model()
    pyo.TransformationFactory(reformulation).apply_to(m)
    report = transform(m)
    assert 10 <= report.bound < report.bound_initial
    assert optimum(m) == pytest.approx(10, rel=1e-5)


def test_after_collocation():
    def build():
        m = pyo.ConcreteModel()
        m.t = dae.ContinuousSet(bounds=(0, 1))
        m.x, m.u = pyo.Var(m.t, bounds=(0, 5)), pyo.Var(m.t, bounds=(0, 2))
        m.dx = dae.DerivativeVar(m.x)
        m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == -m.u[t] * m.x[t])
        m.x[0].fix(1)
        pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=2, ncp=2)
        m.obj = pyo.Objective(expr=m.x[1] + 0.05 * sum(m.u.values()))
        return m

    m, best = build(), optimum(build())
    report = transform(m)
    assert report.bound_initial < report.bound <= best + 1e-6
    assert optimum(m) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("place", ["constraint", "disjunct", "external function"])
def test_a_derivative_that_is_not_discretised_is_refused_by_name(place):
    m = cut_corner()
    m.t, m.z = dae.ContinuousSet(bounds=(0, 1)), dae.ContinuousSet(bounds=(0, 1))
    m.level, m.f = pyo.Var(m.t, m.z), pyo.ExternalFunction(abs)
    m.slope = dae.DerivativeVar(m.level, wrt=(m.t, m.z))
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, wrt=m.t, nfe=2)
    row = (m.f(m.slope[1, 1]) if place == "external function" else m.slope[1, 1]) <= m.x
    is_choice = place == "disjunct"
    m.ode = gdp.Disjunction(expr=[[row], [m.x == 0]]) if is_choice else pyo.Constraint(expr=row)
    for call in [pyo.SolverFactory("bilinproj").solve] + [transform] * (not is_choice):
        with pytest.raises(ValueError, match="DerivativeVar 'slope' is not discretised"):
            call(m)
    assert m.x.bounds == (0, 1) and m.x.value is None
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, wrt=m.z, nfe=2)
    assert transform(m).bound >= 9 / 16


def test_an_integral_is_opaque_until_it_is_discretised():
    m = loose_model()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.u = pyo.Var(m.t, bounds=(0, 10))
    m.area = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.u[t])
    m.small = pyo.Constraint(expr=m.area <= 1)
    m.obj.set_value(m.u[0] * m.y)
    assert len(transform(m).left_out) == 1
    assert m.u[0].ub == 10


def test_an_arc_that_is_not_expanded_keeps_an_incumbent_from_being_trusted():
    m = cut_corner()
    m.z = pyo.Var(bounds=(0, 0.1), initialize=0)
    m.source, m.sink = network.Port(initialize={"f": m.x}), network.Port(initialize={"f": m.z})
    m.arc = network.Arc(source=m.source, destination=m.sink)
    m.x.value = m.y.value = 0.75
    with pytest.raises(ValueError, match="'arc' cannot be checked"):
        transform(m, cutoff="incumbent")


def test_a_variable_of_another_model_keeps_its_bounds():
    m, owner = loose_model(), loose_model()
    m.c.set_value(owner.x + m.y <= 4)
    m.obj.set_value(owner.x * m.y)
    assert len(XF.create_using(m).bilinear_projection.bounds) == 1
    assert owner.x.ub == 10


def test_boolean_data_and_variables_as_the_ends_of_a_range():
    m = cut_corner()
    m.on, m.z = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 1.5), initialize=1.5)
    m.on.fix(True)
    m.c.set_value(pyo.inequality(0, m.on * m.x + m.y, m.z))
    m.x.value = m.y.value = 0.75
    assert transform(m, cutoff="incumbent").status == "optimal"


def test_templated_constraints(monkeypatch):
    monkeypatch.setattr(pyo_constraint, "TEMPLATIZE_CONSTRAINTS", True, raising=False)
    m = loose_model()
    m.cap = pyo.Param([1, 2], initialize={1: 1, 2: 3}, mutable=True)
    m.v = pyo.Var([1, 2], bounds=(0, 9))
    m.d = pyo.Constraint([1, 2], rule=lambda m, i: m.v[i] + m.v[i] * m.x <= m.cap[i])
    transform(m)
    assert [v.ub for v in m.v.values()] == pytest.approx([1, 3])


def test_after_scaling():
    m = cut_corner()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x], m.scaling_factor[m.c] = 100, 0.01
    scaled = pyo.TransformationFactory("core.scale_model").create_using(m)
    # The scaled row has small coefficients, so it is widened by 1e-7: 1e-5 in the old units.
    assert transform(scaled).bound == pytest.approx(((1.5 + 1e-5) / 2) ** 2, abs=1e-6)


def test_units_stay_consistent():
    pytest.importorskip("pint")
    from pyomo.util.check_units import assert_units_consistent

    u, m = pyo.units, pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10), units=u.m)
    m.y = pyo.Var(bounds=(1 * u.s, 10 * u.s), units=u.s)
    m.speed = pyo.Param(initialize=2, units=u.m / u.s, mutable=True)
    m.c = pyo.Constraint(expr=m.x + m.speed * m.y <= 8 * u.m)
    m.obj = pyo.Objective(
        expr=m.x * m.y + pyo.log(m.y / u.s) * (m.x + 1 * u.m) * u.s, sense=pyo.maximize
    )
    before = snapshot(m)
    token = XF.apply_to(m, terms="all")
    assert len(added_rows(m)) > 2
    assert_units_consistent(m)
    XF.apply_to(m, reverse=token)
    assert snapshot(m) == before
    transform(m, terms="all")
    assert_survives(m, [(m.x, 4), (m.y, 2)])


@pytest.mark.parametrize("suffix", ["nl", "lp", "gms", "bar"])
def test_writers_take_the_result(suffix, tmp_path):
    m = cut_corner()
    transform(m)
    m.write(str(tmp_path / f"model.{suffix}"))
    assert "0.5625" in (tmp_path / f"model.{suffix}").read_text()


def test_a_persistent_solver_follows_a_call_and_its_undo():
    solver("gurobi_direct")
    m, persistent = loose_model(), pyo.SolverFactory("appsi_gurobi")
    token = XF.apply_to(m)
    persistent.solve(m)
    assert m.obj() == pytest.approx(4, rel=1e-4)
    XF.apply_to(m, reverse=token)
    m.c.set_value(m.x + m.y <= 12)
    persistent.solve(m)
    assert m.obj() == pytest.approx(36, rel=1e-4)
