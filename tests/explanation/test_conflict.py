"""A conflict is infeasible by itself, and a minimal one is not without any member, says SCIP."""

import random

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.gdp import Disjunction

from pyomo_bilinproj import Report

from ..helpers import cut_corner, snapshot, solver, transform


def conflict_of(model, **options):
    report = pyo.SolverFactory("bilinproj").solve(model, **options).report
    assert report.status == "infeasible"
    return report.conflict


def scip_finds_a_point(model, names, bounds):
    m = model.clone()
    m.obj.set_value(0 * m.x[0] + 1)
    for c in m.component_data_objects(pyo.Constraint):
        if c.name not in names:
            c.deactivate()
    for x in m.x.values():
        x.bounds = None, None
    for bound in bounds:
        setattr(m.find_component(bound.variable), bound.side, bound.value)
    results = solver("scip_direct").solve(m, load_solutions=False, timelimit=20)
    return {"optimal": True, "infeasible": False}[results.solver.termination_condition.name]


def overconstrained(seed):
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(6), bounds=lambda m, k: (rng.randint(-2, 0), rng.randint(1, 3)))
    m.c = pyo.ConstraintList()
    for _ in range(14):
        a, b, c = (m.x[k] for k in rng.sample(range(6), 3))
        body = rng.choice([1, -1]) * a + rng.choice([1, -2]) * b + rng.choice([0, 0, 1, -1]) * b * c
        m.c.add(body >= rng.uniform(-1, 1.2))
    m.obj = pyo.Objective(expr=m.x[0] * m.x[1])
    return m


@pytest.mark.parametrize("seed", range(12))
def test_random_conflicts(seed):
    m = overconstrained(seed)
    report = pyo.SolverFactory("bilinproj").solve(m).report
    if report.status != "infeasible":
        assert report.conflict is None and min(c.slack() for c in m.c.values()) > -1e-5
        return
    names, bounds = report.conflict.constraints, report.conflict.bounds
    assert len(names) < len(m.c) and not scip_finds_a_point(m, names, bounds)
    for member in [*names, *bounds] if report.conflict.minimal and len(names) > 1 else ():
        rest = ([other for other in part if other != member] for part in (names, bounds))
        assert scip_finds_a_point(m, *rest)


def too_large_an_area():
    m = cut_corner()
    m.harmless = pyo.Constraint(expr=m.x - m.y <= 0.5)
    m.area = pyo.Constraint(expr=m.x * m.y >= 0.6)
    return m


def test_the_message_the_report_and_its_json_name_the_conflict():
    results = pyo.SolverFactory("bilinproj").solve(too_large_an_area())
    conflict = results.report.conflict
    assert (conflict.constraints, conflict.minimal) == (("c", "area"), True)
    assert [str(bound) for bound in conflict.bounds] in (["x >= 0"], ["y >= 0"])
    assert "'c', 'area'" in results.solver.message and "each is needed" in str(results.report)
    assert Report.from_json(results.report.to_json()).conflict == conflict


def test_the_transformations_exception_names_it_and_the_model_stays():
    m = too_large_an_area()
    before = snapshot(m)
    with pytest.raises(InfeasibleConstraintException, match="'c', 'area'") as error:
        transform(m)
    assert error.value.conflict.minimal and snapshot(m) == before


def test_a_long_model_has_a_short_conflict():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(600)), pyo.Var(range(600), bounds=(0, 1))
    m.step = pyo.Constraint(
        range(599), rule=lambda m, t: m.x[t + 1] - m.x[t] == m.y[t] * m.y[t + 1]
    )
    m.jump = pyo.Constraint(expr=m.x[303] - m.x[300] >= 3.5)
    m.obj = pyo.Objective(expr=m.x[0])
    assert conflict_of(m).constraints == ("step[300]", "step[301]", "step[302]", "jump")


def test_integers_stay_whole():
    m = cut_corner()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.half = pyo.Constraint(expr=2 * m.n == 3)
    conflict = conflict_of(m)
    assert (conflict.constraints, conflict.bounds, conflict.minimal) == (("half",), (), True)


def test_disjunctions_and_logic_are_named_as_the_user_wrote_them():
    m = cut_corner()
    m.size = Disjunction(expr=[[m.x >= 0.9], [m.x <= 0.1]])
    m.shape = Disjunction(expr=[[m.y >= 0.9], [m.y <= 0.1]])
    m.rule = pyo.LogicalConstraint(
        expr=m.size.disjuncts[0].indicator_var & ~m.shape.disjuncts[1].indicator_var
    )
    expected = {
        "c",
        "rule",
        "shape",
        *(f"{d}_disjuncts[0].constraint[1]" for d in ("size", "shape")),
    }
    assert set(conflict_of(m).constraints) == expected


def test_an_objective_without_a_value_is_no_conflict_of_the_constraints():
    m = cut_corner()
    m.obj.set_value(m.x * m.y + pyo.sqrt(m.x - 2))
    assert conflict_of(m) is None


@pytest.mark.parametrize(("domain", "bounds"), [(pyo.Integers, ["upper"]), (pyo.Binary, [])])
def test_only_a_binarys_own_range_goes_without_saying(domain, bounds):
    m = pyo.ConcreteModel()
    m.trucks = pyo.Var(domain=domain, bounds=(0, 1))
    m.demand = pyo.Constraint(expr=100 * m.trucks >= 250)
    conflict = pyo.SolverFactory("bilinproj").solve(m).report.conflict
    assert [bound.side for bound in conflict.bounds] == bounds


@pytest.mark.parametrize(("bounds", "cutoff"), [((1, 0), None), ((0, 1), 5.0)])
def test_each_exception_for_infeasibility_has_the_attribute(bounds, cutoff):
    m = cut_corner()
    m.x.bounds = bounds
    with pytest.raises(InfeasibleConstraintException) as raised:
        transform(m, cutoff=cutoff)
    assert raised.value.conflict is None


def sides_of(conflict):
    return {(bound.variable, bound.side) for bound in conflict.bounds}


def test_a_bound_that_a_power_was_read_by_is_kept():
    m = pyo.ConcreteModel()
    m.x, m.k = pyo.Var(bounds=(1, 4)), pyo.Var(domain=pyo.Integers, bounds=(1, 3))
    m.c = pyo.Constraint(expr=m.x**m.k <= -1)
    assert sides_of(conflict_of(m)) == {("x", "lower")}


def test_a_bound_that_kept_a_function_in_a_disjunct_defined_is_kept():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 4))
    m.either = Disjunction(expr=[[pyo.log(m.x) <= 5, m.x >= 5], [m.x <= -1]])
    assert sides_of(conflict_of(m)) == {("x", "lower"), ("x", "upper")}


def test_only_the_users_components_are_named():
    m = pyo.ConcreteModel()
    m.sizes = pyo.Set(initialize=[0, 2.5, 7])
    m.x, m.y = pyo.Var(domain=m.sizes), pyo.Var(bounds=(0, 9))
    m.f = PiecewiseLinearFunction(points=[0, 1, 9], function=lambda x: x * x)
    m.batches = pyo.Constraint(expr=pyo.ceil(m.x) == 5 + pyo.Expr_if(m.y >= 1, 1, 0))
    m.fuel = pyo.Constraint(expr=m.f(m.y) >= 100)
    for name, other in ("batches", m.fuel), ("fuel", m.batches):
        other.deactivate()
        conflict = conflict_of(m)
        assert conflict.constraints == (name,) and {v for v, _ in sides_of(conflict)} <= {"y"}
        other.activate()


def test_a_conflict_among_the_linear_constraints_is_preferred():
    """Intervals refute the purity at once, and only an LP refutes the three demands."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 1))
    m.purity = pyo.Constraint(expr=m.x[0] * m.x[1] >= 2)
    m.demand = pyo.Constraint(range(3), rule=lambda m, k: m.x[k] + m.x[(k + 1) % 3] >= 1)
    m.supply = pyo.Constraint(expr=sum(m.x.values()) <= 1.4)
    m.cost = pyo.Objective(expr=m.x[0])
    assert set(conflict_of(m).constraints) == {"demand[0]", "demand[1]", "demand[2]", "supply"}
