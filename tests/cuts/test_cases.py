"""Envelopes over the cases of a binary, and the polygons of mixtures."""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_bilinproj.cuts.cases import CaseCuts
from pyomo_bilinproj.cuts.mixtures import MixtureCuts
from pyomo_bilinproj.lifted.optimum import Optimum

from ..helpers import assert_survives, transform
from ..structured_models import in_random_units, switched_pools
from .test_families import Lifted, quiet_numpy  # noqa: F401


def switched_flow(top=9):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, top)), pyo.Var(bounds=(72, 100))
    m.obj = pyo.Objective(expr=m.x * m.y - 85 * m.x)
    return m


@pytest.mark.parametrize("top", [9, None])
def test_a_switched_flow_carries_at_least_the_limit(top):
    m = switched_flow(top)
    m.z = pyo.Var(domain=pyo.Binary)
    m.flow = pyo.Constraint(expr=m.x <= 9 * m.z)
    m.limit = pyo.Constraint(expr=m.y >= 72 + 19 * m.z)
    lifted = Lifted(m)
    rows = lifted.family(CaseCuts).permanent(lifted.box).rows
    assert lifted.shown(rows, "x*y") == [{"x*y": 1, "x": -91, ">=": 0}]
    report = transform(m)
    assert report.bound_initial < -10 and report.bound == pytest.approx(0, abs=1e-4)
    assert "case_cuts" in {row.kind for row in report.rows}


def test_rows_that_do_not_raise_the_bound_are_not_written():
    m = switched_flow()
    m.z, m.a, m.b = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    m.rows = pyo.ConstraintList(rule=lambda m: [m.x <= 9 * m.z, m.y >= 72 + 19 * m.z])
    m.rows.add(m.x * m.y <= 2000)
    m.rows.add(m.x * m.y >= -1)
    m.rows.add(m.a + m.b <= 1.5)
    m.obj.set_value(-m.a * m.b)
    kinds = {row.kind for row in transform(m).rows}
    assert kinds and "case_cuts" not in kinds


def test_disjuncts_are_cases_for_the_solver():
    m = switched_flow()
    m.either = Disjunction(expr=[[m.x == 0], [m.y >= 91]])
    report = pyo.SolverFactory("bilinproj").solve(m, nodes=1).report
    assert report.bound_initial < -10 and report.bound == pytest.approx(0, abs=1e-4)
    assert any(part.name == "cases" and part.found for part in report.statistics)


@pytest.mark.parametrize("seed", range(40))
def test_a_row_holds_at_every_corner_of_both_cases(seed):
    """The oracle is the cases' own data. x*y is linear in each factor, so corners decide."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    units, big_m = [10.0 ** rng.randint(-3, 4) for _ in "xy"], rng.choice([20, 1e4, 1e7])
    m.v = pyo.Var([0, 1], bounds=lambda m, k: (-8 * units[k], 8 * units[k]))
    m.z, m.rows = pyo.Var(domain=pyo.Binary), pyo.ConstraintList()
    boxes = [[sorted(rng.randint(-8, 8) * u for _ in "lu") for u in units] for _ in "01"]
    for box, is_off in zip(boxes, (m.z, 1 - m.z)):
        for k, (lower, upper) in enumerate(box):
            m.rows.add(m.v[k] >= lower - big_m * units[k] * is_off)
            m.rows.add(m.v[k] <= upper + big_m * units[k] * is_off)
    m.rows.add(pyo.inequality(-1e12, m.v[0] * m.v[1], 1e12))
    lifted = Lifted(m)
    family, order = lifted.family(CaseCuts), ["v[0]", "v[1]", "z", "v[0]*v[1]"]
    place, found = [order.index(name) for name in lifted.names], [family.permanent(lifted.box).rows]
    for _ in range(10):
        x, y = (rng.uniform(-8, 8) * u for u in units)
        point = np.array([x, y, rng.random(), rng.choice([-64, 64]) * units[0] * units[1]])
        state = lifted.problem, lifted.structure, lifted.box, lifted.polygons
        found.append(family.separate(Optimum(*state, point[place])).rows)
    corners = [(x, y, z, x * y) for z in (0, 1) for x, y in itertools.product(*boxes[z])]
    for rows in found[1:]:
        slack = [-rows.excess(np.array(corner)[place]) for corner in corners]
        assert len(rows) == 1 and np.min(slack) >= 0
        # The row touches both cases.
        assert max(np.min(slack[:4]), np.min(slack[4:])) <= 1e-3 * units[0] * units[1]
    assert all((found[0].excess(np.array(corner)[place]) <= 0).all() for corner in corners)


def pool(levels, upstream=False):
    m = pyo.ConcreteModel()
    m.feed, m.out = pyo.Var(range(3), bounds=(0, 10)), pyo.Var(range(2), bounds=(0, 10))
    m.p, m.q, m.r = (pyo.Var(bounds=(0, top)) for top in (4, 4, 1))
    m.balance = pyo.Constraint(expr=sum(m.feed.values()) == sum(m.out.values()))
    loads = [sum(level[k] * m.feed[f] for f, level in enumerate(levels)) for k in (0, 1)]
    loads[0] += m.r * m.feed[1] if upstream else 0
    m.first = pyo.Constraint(expr=2 * loads[0] == 2 * sum(m.p * x for x in m.out.values()))
    m.second = pyo.Constraint(expr=sum(m.q * x for x in m.out.values()) == loads[1])
    return m


def mixture_rows(m):
    lifted = Lifted(m)
    rows = lifted.family(MixtureCuts).permanent(lifted.box).rows
    named = [{lifted.names[c]: v for c, v in rows.terms(k)} for k in range(len(rows))]
    return [
        sorted(round(v / row["out[0]"], 6) for v in row.values())
        for row in named
        if row.get("out[0]", 0) > 1e-6
    ]


def test_each_outflow_keeps_the_polygon_of_the_feeds():
    # The triangle's long side is p + q <= 4, and p/4 + q/3 <= 1 with the lower third feed.
    assert mixture_rows(pool([(0, 0), (4, 0), (0, 4)])) == [[-0.25, -0.25, 1]]
    assert [-0.333333, -0.25, 1] in mixture_rows(pool([(0, 0), (3, 0), (0, 3)], upstream=True))


def test_a_mixture_row_allows_for_the_slack_of_its_balances():
    m = pool([(0, 0), (4, 0), (0, 4)])
    m.second.set_value((-4e-6, m.second.body, 4e-6))
    lifted = Lifted(m)
    rows = lifted.family(MixtureCuts).permanent(lifted.box).rows
    values = {"feed[1]": 0.5, "feed[2]": 0.5, "out[0]": 1, "p": 2, "q": 2 + 4e-6}
    point = np.array([values.get(name, 0.0) for name in lifted.names])
    products = lifted.problem.products
    point[products.w] = point[products.x] * point[products.y]
    assert -1e-9 < rows.excess(point).max() <= 0


def test_a_pool_with_a_feed_outside_its_balance_gets_no_row():
    m = pool([(0, 0), (4, 0), (0, 4)])
    m.extra = pyo.Var(bounds=(0, 5))
    m.first.set_value(m.first.body - m.extra == 0)
    assert mixture_rows(m) == []


@pytest.mark.parametrize("seed", range(12))
def test_no_point_of_switched_pools_is_lost(seed):
    m, points = switched_pools(seed, 2, [None, 1e4, 1e7][seed % 3], samples=20)
    if seed % 2:
        m, points = in_random_units(m, points, seed)
    report = transform(m, terms="all", rounds=1)
    assert seed % 2 or {"case_cuts", "mixture_cuts"} & {row.kind for row in report.rows}
    for point in points:
        assert_survives(m, point)
        assert m.obj() >= report.bound
