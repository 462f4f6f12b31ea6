"""Solver objects of each generation work, and are left as they were."""

import io

import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi

from pyomo_bilinproj.partners.table import find_partner

from ..helpers import cut_corner, transform
from .helpers import ask, installed, knapsack


@pytest.mark.parametrize("is_wrapped", [False, True])
@pytest.mark.parametrize("kind", ["Highs", "Gurobi", "Cplex", "Cbc", "MAiNGO"])
def test_an_appsi_object(kind, is_wrapped):
    name = installed(f"appsi_{kind.lower()}")
    solver = pyo.SolverFactory(name) if is_wrapped else getattr(appsi.solvers, kind)()
    before = solver.config.value()
    reply = ask(solver, knapsack())
    assert (reply.status, reply.values) == ("optimal", pytest.approx([1, 3], abs=1e-4))
    assert find_partner(solver, {}).is_global
    assert solver.config.value() == before
    assert getattr(solver, f"{kind.lower()}_options") == {}


def test_an_appsi_objects_options_count_beside_ours():
    solver = appsi.solvers.Highs()
    solver.highs_options["solve_relaxation"] = True
    assert ask(solver, knapsack(), options={"presolve": "off"}).values == pytest.approx([0, 3.75])
    assert solver.highs_options == {"solve_relaxation": True}


def test_an_appsi_object_as_the_local_solver():
    installed("appsi_gurobi")
    report = transform(
        cut_corner(), cutoff="search", local_solver=appsi.solvers.Gurobi(), patience=0.2
    )
    assert report.incumbent == pytest.approx(9 / 16, rel=1e-3)


@pytest.mark.parametrize("name", ["gurobi_persistent", "gurobi_direct"])
def test_gurobi_in_an_environment_of_its_own(name):
    """Like a licence's parameters, ThreadLimit can be set only before the environment starts."""
    with pyo.SolverFactory(installed(name), manage_env=True, options={"ThreadLimit": 1}) as gurobi:
        own = knapsack()
        if name == "gurobi_persistent":
            gurobi.set_instance(own)
        assert ask(gurobi, cut_corner()).values == pytest.approx([0.75, 0.75], abs=0.01)
        assert pyo.check_optimal_termination(gurobi.solve(own)) and own.obj() == 10


def test_scip_where_lines_end_as_on_windows(monkeypatch):
    name, real = installed("scip_direct"), io.open

    def with_crlf(file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, **more):
        newline = "\r\n" if newline is None and mode == "w" else newline
        return real(file, mode, buffering, encoding, errors, newline, **more)

    monkeypatch.setattr(io, "open", with_crlf)
    assert ask(name, knapsack()).values == pytest.approx([1, 3])
