"""Disjunctions, logic, Piecewise, SOS and complementarity are solved as they are written."""

import math
import os

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

from ..helpers import XF, added_rows, cut_corner, snapshot, solver, transform
from .random_conditions import random_model, scips_answer

MODELS = int(os.environ.get("BILINPROJ_DISJUNCTIVE_MODELS", 15))


def solve(model, **options):
    return pyo.SolverFactory("bilinproj").solve(model, **{"time_limit": 60} | options)


def optimum(model, **options):
    pyo.assert_optimal_termination(solve(model, **options))
    return model.obj()


@pytest.mark.parametrize("seed", range(MODELS))
def test_a_random_model_has_scips_optimum_and_stays_as_it_was(seed):
    solver("scip_direct")
    m, reference = random_model(seed), scips_answer(seed)
    before = snapshot(m)
    results = solve(m, load_solutions=False)
    assert snapshot(m) == before
    if reference is None:
        assert results.report.status == "infeasible" and results.report.conflict
        return
    assert results.report.status == "optimal"
    m.solutions.load_from(results)
    assert m.obj() == pytest.approx(reference.obj(), rel=2e-4, abs=2e-4)
    assert all(c() for c in m.component_data_objects(pyo.LogicalConstraint))
    for disjunction in m.component_data_objects(Disjunction):
        chosen = [d for d in disjunction.disjuncts if d.indicator_var.value]
        assert chosen and all(c.slack() > -1e-5 for d in chosen for c in d.c.values())


@pytest.mark.parametrize("seed", range(MODELS))
def test_the_transformation_keeps_scips_optimum_and_adds_no_variable(seed):
    solver("scip_direct")
    m, reference = random_model(seed), scips_answer(seed)
    names = [v.name for v in m.component_objects(pyo.Var)]
    try:
        transform(m, terms="all")
    except InfeasibleConstraintException:
        assert reference is None
        return
    assert [v.name for v in m.component_objects(pyo.Var)] == names
    # SCIP gives no value to a variable that no row is left with.
    for k in (k for k in m.x if reference and reference.x[k].value is not None):
        x, best = m.x[k], reference.x[k].value
        assert not (x.has_lb() and best < x.lb - 1e-6) and not (x.has_ub() and best > x.ub + 1e-6)
    for row in added_rows(m) if reference else ():
        for variable in identify_variables(row.body):
            variable.set_value(reference.find_component(variable.name).value, skip_validation=True)
        assert row.body(exception=False) is None or row.slack() > -1e-6, str(row.expr)


def plant(cost):
    """A unit that is not built has no flow, and `cost` has no value there."""
    m = pyo.ConcreteModel()
    m.flow, m.cost = pyo.Var(bounds=(0, 10)), pyo.Var()
    built, idle = [m.flow >= 1, m.cost == cost(m.flow)], [m.flow == 0, m.cost == 0]
    m.unit = Disjunction(expr=[built, idle])
    return m


@pytest.mark.parametrize("partner", [None, "scip_direct"])
@pytest.mark.parametrize(
    "cost",
    [
        lambda x: 2 + pyo.log(x),
        lambda x: 1 + 1 / x,
        lambda x: 2 + pyo.sqrt(x - 1),
        lambda x: 1 + x**-2,
        lambda x: 2 + (x - 1) ** 0.6,
    ],
)
def test_a_function_in_a_disjunct_does_not_forbid_the_other_case(cost, partner):
    partner and solver(partner)
    m = plant(cost)
    m.obj = pyo.Objective(expr=m.cost)
    assert optimum(m, solver=partner) == pytest.approx(0, abs=1e-6)
    assert [d.indicator_var.value for d in m.unit.disjuncts] == [False, True]
    m.obj.set_value(m.cost - 3 * m.flow)
    assert optimum(m, solver=partner) == pytest.approx(pyo.value(cost(10)) - 30, rel=1e-4)


def test_a_bound_that_only_an_lp_proves_is_enough():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.diamond = pyo.ConstraintList()
    for a, b in (1, 1), (1, -1), (-1, 1), (-1, -1):
        m.diamond.add(a * m.x + b * m.y <= 2)
    m.either = Disjunction(expr=[[m.x >= 1.5], [m.y >= 1.8]])
    m.obj = pyo.Objective(expr=m.x * m.y, sense=pyo.maximize)
    assert optimum(m) == pytest.approx(0.75, rel=1e-4)


def test_a_variable_without_any_upper_bound_is_no_obstacle():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.either = Disjunction(expr=[[m.x == 0, m.y >= 3], [m.y == 0, m.x >= 2]])
    m.obj = pyo.Objective(expr=m.x + m.y)
    assert optimum(m) == pytest.approx(2)


@pytest.mark.parametrize("loose", [1e6, 1e8, 1e10, 1e15])
def test_a_bound_that_stands_for_none_is_no_obstacle(loose):
    m = pyo.ConcreteModel()
    m.flow, m.cost = (pyo.Var([0, 1], bounds=(0, loose)) for _ in range(2))
    built = [m.cost[0] == 5 + 3 * m.flow[0]], [m.cost[1] == 9 + m.flow[1]]
    m.unit = Disjunction([0, 1], rule=lambda m, k: [built[k], [m.flow[k] == 0, m.cost[k] == 0]])
    m.demand = pyo.Constraint(expr=m.flow[0] + m.flow[1] >= 1)
    m.obj = pyo.Objective(expr=m.cost[0] + m.cost[1])
    assert optimum(m) == pytest.approx(8, rel=1e-4)
    m.del_component(m.unit_disjuncts)
    m.del_component(m.unit)
    m.one = pyo.SOSConstraint(var=m.flow, sos=1)
    m.quality = pyo.Constraint(expr=0.1 * m.flow[0] + 0.2 * m.flow[1] >= 1)
    m.obj.set_value(0.6 * m.flow[0] + m.flow[1])
    assert optimum(m) == pytest.approx(5, rel=1e-4)


def test_a_users_big_m_that_is_too_small_cuts_nothing_off():
    m = cut_corner()
    m.either = Disjunction(expr=[[m.x <= 0.1], [m.y >= 0.7]])
    m.BigM = pyo.Suffix()
    m.BigM[None] = 0.01
    assert optimum(m) == pytest.approx(0.5625, rel=1e-4)


def test_an_sos_in_a_disjunct_holds_only_there():
    m = cut_corner()
    m.free, m.bound = Disjunct(), Disjunct()
    m.pair = pyo.Reference({0: m.x, 1: m.y}, ctype=pyo.Var)
    m.bound.sos = pyo.SOSConstraint(var=m.pair, sos=1)
    m.either = Disjunction(expr=[m.free, m.bound])
    m.obj.set_value(m.x * m.y + 0.5 * m.bound.binary_indicator_var)
    assert optimum(m) == pytest.approx(0.5625, rel=1e-4)
    m.obj.set_value(m.x * m.y + 0.6 * m.bound.binary_indicator_var)
    assert optimum(m) == pytest.approx(0.6, rel=1e-4)


def test_a_piecewise_linear_function_is_taken():
    m = cut_corner()
    m.f = PiecewiseLinearFunction(points=[0, 0.5, 1], function=lambda x: 1 - x * x)
    m.under = pyo.Constraint(expr=m.y <= m.f(m.x))
    assert optimum(m) == pytest.approx(0.375, rel=1e-4)


def test_a_condition_that_mpec_nl_has_marked_is_taken():
    m = cut_corner()
    m.condition = Complementarity(expr=complements(m.x >= 0.25, m.y >= 0.5))
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    assert optimum(m) == pytest.approx(0.5, rel=1e-4)


def test_a_block_is_solved_by_itself():
    m = pyo.ConcreteModel()
    m.b = cut_corner(pyo.Block(concrete=True))
    m.b.either = Disjunction(expr=[[m.b.x <= 0.25], [m.b.y <= 0.4]])
    m.other = Disjunction(expr=[[m.b.x <= 0], [m.b.y <= 0]])
    assert optimum(m.b) == pytest.approx(0.4, rel=1e-4)


def test_a_feasible_start_is_kept_without_values_for_the_new_binaries():
    m = cut_corner()
    m.condition = Complementarity(expr=complements(m.x >= 0.25, m.y >= 0.5))
    m.x.value, m.y.value = 0.25, 0.9
    history = solve(m).report.history
    # The best point with the start's choice, where the other choice gives 0.5.
    assert next(value for _, _, value in history if value is not None) == pytest.approx(0.25)


def with_an_arc(m):
    m.outlet, m.inlet = Port(initialize={"flow": m.x}), Port(initialize={"flow": m.y})
    m.pipe = Arc(source=m.outlet, destination=m.inlet)


def with_a_lone_disjunct(m):
    m.lone = Disjunct()


def with_a_disjunct_in_a_deactivated_block(m):
    m.unit, m.other = pyo.Block(), Disjunct()
    m.unit.on = Disjunct()
    m.either = Disjunction(expr=[m.unit.on, m.other])
    m.unit.deactivate()


def with_a_deactivated_disjunct_that_is_free(m):
    m.either = Disjunction(expr=[[m.x <= 0], [m.y <= 0]])
    m.either.disjuncts[0].deactivate()
    m.either.disjuncts[0].indicator_var.unfix()


def with_two_equalities(m):
    m.odd = Complementarity(expr=complements(m.x == 0, m.y >= 0))


@pytest.mark.parametrize(
    ("add", "text"),
    [
        (with_an_arc, "'pipe' .* network.expand_arcs"),
        (with_a_lone_disjunct, "'lone' is in no active Disjunction; put"),
        (with_a_disjunct_in_a_deactivated_block, "'unit.on' is in the deactivated 'unit'"),
        (with_a_deactivated_disjunct_that_is_free, "is deactivated, but may be chosen"),
        (with_two_equalities, "'odd' is no complementarity condition; .* two inequalities"),
    ],
)
def test_what_cannot_be_stated_is_refused_by_name(add, text):
    m = cut_corner()
    add(m)
    before = snapshot(m)
    with pytest.raises(ValueError, match=text):
        solve(m, time_limit=math.inf)
    assert snapshot(m) == before


def two_sizes():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.largest = pyo.Param(initialize=3, mutable=True)
    m.size = Disjunction(expr=[[m.x <= 1, m.y <= 2], [m.x + m.y <= m.largest]])
    return m


def test_the_transformation_takes_the_hull_of_the_bounds_and_watches_their_data():
    m = two_sizes()
    m.obj = pyo.Objective(expr=m.x * m.y, sense=pyo.maximize)
    token = XF.apply_to(m)
    assert (m.x.ub, m.y.ub) == pytest.approx((3, 3), abs=1e-5)
    m.largest = 5
    assert m.bilinear_projection._bilinear_projection_record.report.changed_data == ["largest"]
    XF.apply_to(m, reverse=token)
    assert m.x.ub is None
    transform(m, mutable_params="ignore")
    assert m.x.ub is None


def test_the_transformation_bounds_the_factors_of_a_product_inside_a_disjunct():
    m = two_sizes()
    m.size.disjuncts[0].area = pyo.Constraint(expr=m.x * m.y >= 1)
    m.obj = pyo.Objective(expr=m.x)
    assert transform(m).status == "completed"
    assert (m.x.ub, m.y.ub) == pytest.approx((3, 3), abs=1e-5)
