"""The adapter against a real Couenne."""

import os

import pyomo.environ as pyo
import pytest

from pyomo_bilinproj.partners.couenne import Couenne
from pyomo_bilinproj.partners.watchdog import PartnerFailure

from ..helpers import cut_corner, idle_engine
from ..solving.test_solver import solve
from .helpers import ask, installed, market_split


@pytest.fixture(autouse=True)
def couenne():
    installed("couenne")


def test_an_infeasible_model():
    m = cut_corner()
    m.d = pyo.Constraint(expr=m.x * m.y >= 0.6)
    reply = ask("couenne", m)
    assert (reply.status, reply.values) == ("infeasible", [])


@pytest.mark.parametrize("objective", [lambda m: m.z + m.x * m.y, lambda m: m.z * m.x])
def test_its_optimum_of_an_unbounded_model_is_not_believed(objective, monkeypatch):
    idle_engine(monkeypatch)
    m = cut_corner()
    m.z = pyo.Var()
    m.obj.set_value(objective(m))
    report = solve(m, solver="couenne", threads=1, time_limit=20).report
    assert report.status not in ("optimal", "infeasible") and report.bound is None


def test_its_bound_at_the_limit_when_it_maximises():
    m = market_split()
    m.obj.set_value(100 - m.obj.expr)
    m.obj.sense = pyo.maximize
    assert ask("couenne", m, 1.0).dual_bound == pytest.approx(-100, abs=0.01)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_it_reports_at_the_wall_time_although_it_has_cpu_time_left(monkeypatch):
    monkeypatch.setattr(Couenne, "all_options", lambda *_: {})
    reply = ask("couenne", market_split(), 1.5)
    assert reply.status == "completed" and reply.values


def test_a_function_that_it_lacks_is_named():
    m = cut_corner()
    m.obj.set_value(pyo.atan(m.x) * m.y)
    with pytest.raises(PartnerFailure, match="atan not implemented"):
        ask("couenne", m)
