"""The solver inside frameworks that call a Pyomo solver many times."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from ..helpers import cut_corner, unit_square


def test_pyros():
    pyros = pytest.importorskip("pyomo.contrib.pyros")
    m = cut_corner()
    m.total = pyo.Param(initialize=1.5, mutable=True)
    m.c.set_value(m.x + m.y <= m.total)
    solver = pyo.SolverFactory("bilinproj", rel_gap=1e-6)
    results = pyo.SolverFactory("pyros").solve(
        m,
        first_stage_variables=[m.x, m.y],
        second_stage_variables=[],
        uncertain_params=[m.total],
        uncertainty_set=pyros.BoxSet([(1.2, 1.8)]),
        local_solver=solver,
        global_solver=solver,
        objective_focus=pyros.ObjectiveType.worst_case,
        solve_master_globally=True,
        time_limit=60,
    )
    assert results.pyros_termination_condition == pyros.pyrosTerminationCondition.robust_optimal
    assert m.obj() == pytest.approx(0.6**2, rel=1e-4)


@pytest.mark.parametrize("algorithm", ["loa", "gloa", "lbb", "enumerate"])
def test_gdpopt(algorithm):
    m = cut_corner()
    m.mode = Disjunction(expr=[[m.x <= 0.2], [m.y <= 0.4], [m.x * m.y >= 0.9]])
    solvers = dict.fromkeys(["nlp_solver", "minlp_solver", "mip_solver"], "bilinproj")
    solver = pyo.SolverFactory(f"gdpopt.{algorithm}")
    results = solver.solve(
        m, time_limit=60, **{k: v for k, v in solvers.items() if k in solver.CONFIG}
    )
    # LOA claims no optimum of a model that it does not know to be convex.
    assert algorithm == "loa" or pyo.check_optimal_termination(results)
    assert m.obj() == pytest.approx(0.4, rel=1e-3)


def test_progressive_hedging():
    hedging = pytest.importorskip("mpisppy.opt.ph")
    from mpisppy.utils.sputils import attach_root_node

    def scenario(name):
        m = unit_square()
        m.c = pyo.Constraint(expr=m.x + m.y <= float(name))
        m.obj = pyo.Objective(expr=-m.x * m.y)
        attach_root_node(m, 0, [m.x])
        m._mpisppy_probability = 0.5
        return m

    options = dict.fromkeys(["verbose", "display_progress", "display_timing"], False)
    options |= {
        "solver_name": "bilinproj",
        "PHIterLimit": 20,
        "defaultPHrho": 2,
        "convthresh": 1e-3,
    }
    options |= {f"iter{k}_solver_options": {"rel_gap": 1e-6} for k in "0k"}
    _, expected, _ = hedging.PH(options, ["0.8", "1.2"], scenario).ph_main()
    # The mean of x * (total - x) is x * (1 - x), which is greatest at a half.
    assert expected == pytest.approx(-0.25, abs=5e-3)
