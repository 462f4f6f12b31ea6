"""Propagation against Pyomo's fbbt, which it must match or beat."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.fbbt.fbbt import fbbt

from ..helpers import transform

ROWS = [
    lambda x, y, z: z == x * 25 * (4.3 - y),
    lambda x, y, z: (x - 3) ** 2 + (y - 4) ** 2 <= 1,
    lambda x, y, z: (x + y) * (z + 1) <= 5,
    lambda x, y, z: (2 * x + 1) * (y - 1) >= 60,
    lambda x, y, z: pyo.sin(x / 4) >= 0.9,
    lambda x, y, z: pyo.cos(y / 3) <= -0.5,
    lambda x, y, z: pyo.tan(x / 5) <= 1,
    lambda x, y, z: pyo.atan(y) + pyo.asin(x / 6) <= 1.3,
    lambda x, y, z: pyo.acos(x / 6) >= 1,
    lambda x, y, z: x / (y - 1) >= 3,
]


def model(row):
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(3), bounds={0: (1, 6), 1: (2, 9), 2: (0, 500)})
    m.u = pyo.Var(range(2), bounds=(0, 1))
    m.row = pyo.Constraint(expr=row(*m.v.values()))
    m.obj = pyo.Objective(expr=m.u[0] * m.u[1])
    return m


def chain():
    m = model(ROWS[0])
    m.s = pyo.Var(range(100), bounds=(0, 1000))
    m.order = pyo.Constraint(range(99), rule=lambda m, k: m.s[k + 1] >= m.s[k] + 1)
    return m


@pytest.mark.parametrize("build", [chain, *(lambda row=row: model(row) for row in ROWS)])
def test_no_bound_is_weaker_than_fbbts(build):
    ours, theirs = build(), build()
    fbbt(theirs)
    transform(ours, terms="all", iteration_limit=1)
    for our, their in zip(*(m.component_data_objects(pyo.Var) for m in (ours, theirs))):
        assert our.lb >= their.lb - 1e-3, our.name
        assert our.ub <= their.ub + 1e-3, our.name
