"""The answer does not depend on the units."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from examples import pooling
from pyomo_bilinproj.lifted.scaling import column_units
from pyomo_bilinproj.modeling.reader import read

from ..helpers import assert_survives, cut_corner, transform
from ..random_models import mixed_model
from ..solving.test_solver import available, solve
from ..structured_models import in_random_units


def units(model):
    reading = read(model, True, 10**6, math.inf)
    return {
        c.source.name: u
        for c, u in zip(reading.columns, column_units(reading.problem))
        if c.kind == "variable"
    }


def test_a_model_in_ordinary_units_is_left_alone():
    assert set(units(pooling.build_model()).values()) == {1}


def test_units_come_from_bounds_from_coefficients_and_from_a_suffix():
    m = cut_corner()
    m.bounded, m.linked, m.hinted = pyo.Var(bounds=(0, 1e-6)), pyo.Var(), pyo.Var()
    m.link = pyo.Constraint(expr=m.linked == 1e9 * m.x)
    m.obj.expr += m.bounded + m.hinted**2
    m.scaling_factor = pyo.Suffix()
    m.scaling_factor[m.hinted] = 1e4
    found = units(m)
    assert [
        np.log10(found[name]) for name in ("x", "bounded", "linked", "hinted")
    ] == pytest.approx([0, -6, 7.5, -4], abs=0.7)


@pytest.mark.parametrize("name", [None, "scip_direct"])
def test_bounds_that_keep_variables_off_zero_are_no_units(name):
    """The model is feasible within 1e-8, which any solver accepts among terms near 1."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(4), bounds=(1e-8, None)), pyo.Var(range(4), bounds=(1e-8, None))
    m.w, m.one = pyo.Var(range(4)), pyo.Var(bounds=(1, 1))
    m.products = pyo.Constraint(range(4), rule=lambda m, k: m.w[k] == m.x[k] * m.y[k] + m.x[k])
    m.same = pyo.Constraint(range(2), rule=lambda m, k: m.w[0] + k * m.w[3] == m.w[1])
    m.obj = pyo.Objective(expr=m.one + m.w[2])
    report = solve(m, solver=name and available(name), time_limit=2, threads=1).report
    assert report.status != "infeasible"


@pytest.mark.parametrize("seed", range(12))
def test_a_rescaled_model_has_the_same_optimum(seed):
    best = solve(mixed_model(seed)).report.incumbent
    report = solve(in_random_units(mixed_model(seed), [], seed)[0], time_limit=30).report
    assert (report.status, report.incumbent) == ("optimal", pytest.approx(best, rel=2e-4, abs=1e-5))


@pytest.mark.parametrize("name", [None, "scip_direct", "gurobi_direct"])
@pytest.mark.parametrize("cost", [1, 1e-9])
def test_si_units_with_a_function_and_a_tiny_objective(name, cost):
    m = pyo.ConcreteModel()
    m.pressure, m.flux = pyo.Var(bounds=(1e6, 9e6)), pyo.Var(bounds=(0, 1e-4))
    m.area = pyo.Var(bounds=(1, 100))
    m.transport = pyo.Constraint(expr=m.flux == 1e-11 * m.pressure)
    m.demand = pyo.Constraint(expr=pyo.sqrt(m.flux) * pyo.sqrt(m.area) >= 1e-3**0.5)
    m.cost = pyo.Objective(expr=cost * (1e-5 * m.pressure + m.area))
    report = solve(m, solver=name and available(name), time_limit=30).report
    assert (report.status, report.notes) == ("optimal", ())
    assert [report.bound / cost, m.cost() / cost] == pytest.approx([2 * 1000**0.5] * 2, rel=2e-4)


def test_a_term_with_huge_factors_gets_its_cuts():
    m = cut_corner()
    m.x.setub(1e8), m.y.setub(1e8)
    m.c.set_value(m.x + m.y <= 1.5e8)
    m.obj.set_value(m.x * m.y - 0.3e8 * m.x - 0.3e8 * m.y)
    report = transform(m)
    assert "envelope_cuts" in {row.kind for row in report.rows}
    assert report.bound == pytest.approx(1e16 * (9 / 16 - 0.45), rel=1e-3)
    for share in np.linspace(0.5, 1, 11):
        assert_survives(m, [(m.x, share * 1e8), (m.y, 1.5e8 - share * 1e8)])
