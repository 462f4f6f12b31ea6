"""Smooth steps and powers with a variable exponent, against their values on a grid."""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj import Status

from ..helpers import transform


def random_term(rng, m):
    """Bounds that start at zero are frequent, as the lifting of a power differs there."""
    unit = 10 ** rng.uniform(-3, 2)
    m.x = pyo.Var(bounds=(rng.choice([0, 0, 0.1 * unit]), unit))
    least = rng.choice([0.02, 0.5, 1])
    m.y = pyo.Var(bounds=(least, least + 2))
    growth = pyo.exp(rng.uniform(-600, 600) * (m.x / unit - rng.random()))
    sign = rng.choice([-1, 1])
    bottom = sign * 10 ** rng.uniform(-3, 3) + sign * 10 ** rng.uniform(-3, 3) * growth
    powers = m.x**m.y, (2 * m.x + m.y) ** m.y, (unit - m.x) ** (m.y + 0.5), m.x ** (m.y - 0.02)
    return rng.choice([*powers, 3 / bottom, m.y / bottom, (m.y - 1) / bottom, 2 * growth / bottom])


@pytest.mark.parametrize("seed", range(60))
def test_the_bound_of_a_tree_holds_on_a_grid_with_its_edges(seed):
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.obj = pyo.Objective(expr=rng.choice([-1, 1]) * random_term(rng, m) + rng.uniform(-1, 1) * m.y)
    # This leaves only the edge, where a power's logarithm has no value.
    m.edge = pyo.Constraint(expr=m.x <= (m.x.lb if seed % 3 == 0 else m.x.ub))
    grid = np.linspace(m.x.lb, m.edge.ub, 41).tolist(), np.linspace(*m.y.bounds, 9).tolist()
    values = []
    for x, y in itertools.product(*grid):
        m.x.value, m.y.value = x, y
        values.append(pyo.value(m.obj))
    bound = transform(m, nodes=15).bound
    assert bound is None or bound <= min(values) + 1e-9 * abs(min(values))


def compound_interest(m):
    m.rate, m.years = pyo.Var(bounds=(0.01, 0.2)), pyo.Var(bounds=(1, 30))
    m.doubled = pyo.Constraint(expr=(1 + m.rate) ** m.years >= 2)
    m.cost = pyo.Objective(expr=m.years + 100 * m.rate)
    rate = np.linspace(0.03, 0.2, 10_000)
    return (np.log(2) / np.log1p(rate) + 100 * rate).min()


def power_from_zero(m):
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(1, 3))
    m.budget = pyo.Constraint(expr=m.x + m.y <= 4)
    m.cost = pyo.Objective(expr=-(m.x**m.y))
    x = np.linspace(1, 3, 10_000)
    return -(x ** (4 - x)).max()


def steep_step(m):
    m.x = pyo.Var(bounds=(0, 100))
    m.cost = pyo.Objective(expr=50 / (1 + pyo.exp(-20 * (m.x - 20))) - 0.6 * m.x)
    x = np.linspace(0, 100, 200_001)
    return (50 / (1 + np.exp(-20 * (x - 20))) - 0.6 * x).min()


@pytest.mark.parametrize("build", [compound_interest, power_from_zero, steep_step])
def test_the_solver_closes_the_gap(build):
    best = build(m := pyo.ConcreteModel())
    report = pyo.SolverFactory("bilinproj").solve(m, threads=1, time_limit=60).report
    assert report.status == Status.OPTIMAL and report.incumbent == pytest.approx(best, rel=2e-4)


def test_a_base_that_may_be_negative_keeps_its_whole_powers():
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(bounds=(0, 3)), pyo.Var(within=pyo.Integers, bounds=(1, 3))
    m.cost = pyo.Objective(expr=(m.x - 2) ** m.n)
    report = transform(m)
    assert report.bound is None and "cannot be relaxed" in report.left_out[0].reason
