"""Several plans that differ, each feasible and loadable."""

import itertools
import pickle
import random

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct

from examples import disjunctive, pooling

from ..helpers import cut_corner


def solve(model, **options):
    return pyo.SolverFactory("bilinproj").solve(model, threads=1, **options)


def assert_feasible(m, plan):
    plan.load()
    for row in m.component_data_objects(pyo.Constraint, active=True):
        assert row.slack() >= -1e-5, row.name
    assert next(m.component_data_objects(pyo.Objective))() == pytest.approx(plan.objective)


@pytest.mark.parametrize("domain", [pyo.Binary, pyo.RangeSet(0, 2)])
def test_the_best_choices_of_integers_are_those_of_brute_force(domain):
    draw, m = random.Random(1), pyo.ConcreteModel()
    m.z = pyo.Var(range(3), within=domain)
    m.x = pyo.Var(bounds=(1, 2))
    weights, gains = ([draw.uniform(1, 3) for _ in m.z] for _ in range(2))
    m.c = pyo.Constraint(expr=m.x * sum(w * z for w, z in zip(weights, m.z.values())) <= 6)
    m.obj = pyo.Objective(expr=-m.x - sum(g * z for g, z in zip(gains, m.z.values())))
    values = []
    for z in itertools.product(range(m.z[0].ub + 1), repeat=3):
        if (weight := sum(w * k for w, k in zip(weights, z))) <= 6:
            values.append(-min(2, 6 / (weight or 1)) - sum(g * k for g, k in zip(gains, z)))
    results = solve(m, plans=3)
    assert [p.objective for p in results.plans] == pytest.approx(sorted(values)[:3], rel=2e-3)
    assert m.obj() == results.plans[0].objective and "not proved" in str(results.report)
    for plan in results.plans:
        assert_feasible(m, plan)


def test_without_integers_plans_differ_in_their_flows():
    m = pooling.build_model()
    plans = solve(m, plans=3).plans
    flows = [*m.feed.values(), *m.pooled.values(), *m.direct.values()]
    assert len({tuple(plan[f] > 1e-4 for f in flows) for plan in plans}) == 3
    assert [p.objective for p in plans] == sorted((p.objective for p in plans), reverse=True)
    for plan in plans:
        assert_feasible(m, plan)


@pytest.mark.parametrize(("gap", "profits"), [(0.15, [20, 18]), (0.6, [20, 18, 10]), (0, [20])])
def test_plans_are_limited_to_a_gap_from_the_best(gap, profits):
    m = pyo.ConcreteModel()
    m.site = pyo.Var([10, 9, 5, 1], within=pyo.Binary)
    m.output = pyo.Var(bounds=(1, 2))
    m.one_site = pyo.Constraint(expr=sum(m.site.values()) == 1)
    price = sum(price * chosen for price, chosen in m.site.items())
    m.profit = pyo.Objective(expr=price * m.output, sense=pyo.maximize)
    plans = solve(m, plans=4, plans_gap=gap).plans
    assert [plan.objective for plan in plans] == pytest.approx(profits, rel=2e-3)


def test_loading_a_plan_sets_the_disjuncts():
    m, chosen = disjunctive.build_model(), set()
    for plan in solve(m, plans=2).plans:
        plan.load()
        chosen.add(tuple(d.indicator_var() for d in m.component_data_objects(Disjunct)))
    assert len(chosen) == 2


def test_fewer_plans_than_wanted_are_noted_and_none_is_pickled():
    m = cut_corner()
    m.x.setlb(0.1)
    m.y.setlb(0.1)
    m.rule = pyo.Constraint(rule=lambda m: m.x <= 1)
    results = solve(m, plans=3)
    assert results.report.notes == ("1 of 3 plans were found",)
    assert results.solver.message == "optimal"
    twin = pickle.loads(pickle.dumps(results))
    assert twin.plans == [] and twin.report == results.report
