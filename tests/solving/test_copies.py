"""The partner's scaled copy must be the same model."""

import pyomo.environ as pyo
import pytest

from ..helpers import idle_engine
from .test_solver import available, solve


def trace_model(domain=pyo.Reals):
    """A concentration near 1e-5 and a flow."""
    m = pyo.ConcreteModel()
    m.c, m.f = pyo.Var(within=domain, bounds=(0, 1e-4)), pyo.Var(bounds=(1, 10))
    m.cost = pyo.Objective(expr=1e5 * m.c + m.f)
    return m


def bounds_in_the_domain():
    m = trace_model(pyo.UnitInterval)
    m.demand = pyo.Constraint(expr=m.c * m.f >= 4e-5)
    return m


def an_objective_in_a_row():
    m = trace_model()
    m.other = pyo.Objective(expr=m.c * m.f)
    m.other.deactivate()
    m.demand = pyo.Constraint(expr=m.other >= 4e-5)
    return m


def variable_sides_and_a_taken_name():
    m = trace_model()
    m.scaling_factor = pyo.Param(initialize=4e-5)
    m.demand = pyo.Constraint(expr=pyo.inequality(m.scaling_factor, m.c * m.f, 1e-4 * m.f))
    return m


@pytest.mark.parametrize(
    "build", [bounds_in_the_domain, an_objective_in_a_row, variable_sides_and_a_taken_name]
)
def test_the_partner_alone_finds_the_optimum_of_a_scaled_copy(build, monkeypatch):
    idle_engine(monkeypatch)
    report = solve(build(), solver=available("scip_direct")).report
    assert (report.status, report.found_by, report.notes) == ("optimal", "scip_direct", ())
    assert report.incumbent == pytest.approx(4, rel=1e-4)


def test_a_copy_that_cannot_be_made_leaves_the_model_to_the_engine(monkeypatch):
    def fail(*arguments):
        raise RuntimeError("no copy")

    monkeypatch.setattr("pyomo_bilinproj.solving.requests.PartnersCopy", fail)
    options = {"nodes": 1, "terms": "none", "rel_gap": 0, "effort": "fast"}
    m = bounds_in_the_domain()
    m.x = pyo.Var(range(3), bounds=(0, 1))
    m.cost.expr += (m.x[0] - 0.3) * (m.x[1] - 0.4) * (m.x[2] - 0.5)
    report = solve(m, solver=available("scip_direct"), **options).report
    assert report.status != "optimal" and report.incumbent < 4
    assert any("no copy" in note for note in report.notes)
