"""Cuts on quotients, whose numerator may be shared, a binary, a factor or a product."""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj.lp.solver import Solver

from ..helpers import assert_survives, transform


@pytest.fixture(autouse=True)
def no_row_names_a_column_twice(monkeypatch):
    faults, load, add_rows = [], Solver.load, Solver.add_rows

    def checked(rows):
        entries = np.column_stack([rows.row, rows.column])
        faults.extend([rows] * (len(np.unique(entries, axis=0)) < len(entries)))

    monkeypatch.setattr(
        Solver, "load", lambda s, p, *a, **k: checked(p.rows) or load(s, p, *a, **k)
    )
    monkeypatch.setattr(Solver, "add_rows", lambda s, rows: checked(rows) or add_rows(s, rows))
    yield
    assert not faults


def solve(m):
    return pyo.SolverFactory("bilinproj").solve(m, threads=1, time_limit=10).report


@pytest.mark.parametrize("seed", range(2))
def test_a_binary_is_both_the_numerator_and_the_case(seed):
    rng, m, units = random.Random(seed), pyo.ConcreteModel(), range(4)
    least, charge, price = ([rng.uniform(*r) for _ in units] for r in ((2, 5), (10, 30), (0.5, 1)))
    m.on, m.size = pyo.Var(units, domain=pyo.Binary), pyo.Var(units, bounds=(1, 10))
    m.small = pyo.Constraint(units, rule=lambda m, k: m.size[k] >= least[k] * m.on[k])
    m.large = pyo.Constraint(units, rule=lambda m, k: m.size[k] <= 2 + 8 * m.on[k])
    m.enough = pyo.Constraint(expr=sum(m.on.values()) >= 2)
    m.obj = pyo.Objective(
        expr=sum(charge[k] * m.on[k] / m.size[k] + price[k] * m.size[k] for k in units)
    )
    sizes = [max((c / p) ** 0.5, s) for s, c, p in zip(least, charge, price)]
    extra = sorted(c / s + p * (s - 1) for s, c, p in zip(sizes, charge, price))
    report = solve(m)
    assert report.status == "optimal"
    assert report.incumbent == pytest.approx(sum(price) + sum(extra[:2]), rel=2e-4)
    transform(m, terms="all")
    for on in (on for on in itertools.product([0, 1], repeat=4) if sum(on) >= 2):
        point = [(m.size[k], sizes[k] if on[k] else 1) for k in units]
        assert_survives(m, point + list(zip(m.on.values(), on)))


@pytest.mark.parametrize("is_shared", [False, True])
def test_the_levels_of_a_mixture_are_quotients_that_are_multiplied_by_their_divisor(is_shared):
    m, levels = pyo.ConcreteModel(), np.array([[1, 3, 5], [4, 1, 2]])
    m.feed, m.mass = pyo.Var(range(3), bounds=(0, 5)), pyo.Var(range(2), bounds=(0, 99))
    m.flow, m.other = pyo.Var(bounds=(1, 15)), pyo.Var(bounds=(1, 2))
    m.rows = pyo.ConstraintList(rule=lambda m: [m.flow == sum(m.feed.values())])
    for k, row in enumerate(levels.tolist()):
        m.rows.add(m.mass[k] == sum(a * f for a, f in zip(row, m.feed.values())))
    m.rows.add(m.mass[1] / m.flow <= 2)
    m.rows.add(m.mass[0] / (m.other if is_shared else m.flow) <= 99)
    m.obj = pyo.Objective(expr=m.flow * (m.mass[0] / m.flow - 4))
    # That is the LP: minimise -3*a - b + c with 2*a <= b, so a = 2.5, b = 5 and c = 0.
    report = solve(m)
    assert (report.status, report.incumbent) == ("optimal", pytest.approx(-12.5, rel=2e-4))
    transform(m, terms="all")
    for feeds in [2.5, 5, 0], [0, 0, 1], [0, 5, 5], [1, 2, 5]:
        point = [*zip(m.feed.values(), feeds), *zip(m.mass.values(), (levels @ feeds).tolist())]
        assert_survives(m, [*point, (m.flow, sum(feeds)), (m.other, 1)])
