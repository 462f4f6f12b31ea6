"""Solvers that took the model before the call take it afterwards."""

import pyomo.environ as pyo
import pytest

from ..helpers import added_rows, cut_corner, solver, transform


def model(row):
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(4), bounds=(0.1, 4))
    m.b = pyo.Var(domain=pyo.Binary)
    x, y, z, u = m.v.values()
    m.room = pyo.Constraint(expr=x + y + z + u <= 5)
    m.row = pyo.Constraint(expr=row(x, y, z, u, m.b))
    m.obj = pyo.Objective(expr=x + 2 * y - z)
    return m


CONVEX = {
    "hyperbola": lambda x, y, z, u, b: x * y >= 1,
    "shifted hyperbola": lambda x, y, z, u, b: (x + 1) * (y + 2) >= 5,
    "rotated cone": lambda x, y, z, u, b: (z - u) ** 2 + z**2 <= x * y,
    "cone": lambda x, y, z, u, b: (z - u) ** 2 + x**2 <= y**2,
    "within tolerance": lambda x, y, z, u, b: z**2 + y**2 - 2.00000001 * z * y <= 1,
    "small": lambda x, y, z, u, b: 1e-4 * (z**2 + y**2 - 2.001 * z * y) <= 1e-4,
}


@pytest.mark.parametrize("name", CONVEX)
def test_a_model_that_passes_as_convex_gets_no_row(name):
    m = model(CONVEX[name])
    m.linearisable = pyo.Constraint(expr=m.b * m.v[3] <= 2)
    transform(m, terms="all")
    assert not added_rows(m)


@pytest.mark.parametrize("name", ["hyperbola", "within tolerance", "small"])
def test_gurobi_still_takes_it_as_convex(name):
    m, values = model(CONVEX[name]), []
    for _ in range(2):
        solver("gurobi_direct").solve(m, options={"NonConvex": 0})
        values.append(m.obj())
        transform(m, terms="all")
    assert values[1] == pytest.approx(values[0], rel=1e-4)


@pytest.mark.parametrize(
    "row",
    [
        lambda x, y, z, u, b: x * y <= 1,
        lambda x, y, z, u, b: x * y >= z,
        lambda x, y, z, u, b: x * y == 1,
        lambda x, y, z, u, b: (x - 1) * (y - 1) >= 0.01,
    ],
)
def test_a_nonconvex_model_keeps_its_rows(row):
    assert transform(model(row), terms="all").rows


def test_linear_rows_only():
    m = model(lambda x, y, z, u, b: x * y >= z)
    transform(m, terms="all", rows="linear")
    assert {row.body.polynomial_degree() for row in added_rows(m)} == {1}


def test_cplex_solves_a_nonconvex_objective_with_linear_rows():
    pytest.importorskip("cplex")
    m = cut_corner()
    transform(m, rows="linear")
    pyo.SolverFactory("cplex_direct").solve(m, options={"optimalitytarget": 3, "threads": 1})
    assert m.obj() == pytest.approx(9 / 16, abs=1e-4)


def test_a_slightly_indefinite_form_is_unbounded_on_free_variables():
    m = pyo.ConcreteModel()
    m.x, m.y, m.t = pyo.Var(), pyo.Var(), pyo.Var(bounds=(-1000, 1000))
    m.c = pyo.Constraint(expr=m.x**2 + m.y**2 - 2.0000000001 * m.x * m.y <= m.t)
    m.obj = pyo.Objective(expr=m.t)
    assert transform(m, terms="all").bound <= m.t.lb == -1000
