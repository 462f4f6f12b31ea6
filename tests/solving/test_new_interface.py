"""The solver in the factory of pyomo.contrib.solver."""

import io

import pyomo.environ as pyo
import pytest

from examples import pooling

from ..helpers import cut_corner, transform

interface = pytest.importorskip("pyomo_bilinproj.solving.new_interface", exc_type=ImportError)
Condition, util = interface.Condition, interface.util
LENIENT = {"raise_exception_on_nonoptimal_result": False}


def solve(model, **options):
    return interface.SolverFactory("bilinproj").solve(model, threads=1, **options)


def test_results_and_duals_of_the_users_own_constraints():
    transform(m := cut_corner())
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solve(m, abs_gap=1e-4, seed=3, tee=(log := io.StringIO()), callback=[].append)
    assert results.termination_condition is Condition.convergenceCriteriaSatisfied
    assert results.incumbent_objective == pytest.approx(9 / 16, abs=2e-4) == results.objective_bound
    assert (
        dict(m.dual) == {m.c: pytest.approx(0.75, abs=0.01)} == results.solution_loader.get_duals()
    )
    assert results.solver_log == log.getvalue() != "" and results.extra_info.report.certified
    assert hasattr(pyo.SolverFactory("bilinproj").solve(m), "report")


def test_the_loader_has_each_plan_with_its_own_duals():
    m = pooling.build_model()
    loader = solve(m, plans=3, load_solutions=False).solution_loader
    assert m.sulphur.value is None and loader.get_solution_ids() == [0, 1, 2]
    loader.solution(2).load_vars()
    assert round(m.profit()) == 400 and loader.get_vars()[m.sulphur] == pytest.approx(3)
    prices = [loader.solution(k).get_duals([m.demand["Y"]])[m.demand["Y"]] for k in (0, 2)]
    assert prices == pytest.approx([0, 2], abs=1e-4)
    with pytest.raises(ValueError, match="The solutions are"):
        loader.solution(3).get_vars()
    m.demand["X"].set_value(m.pooled["X"] <= -5)
    with pytest.raises(util.NoDualsError, match="has changed"):
        loader.solution(1).get_duals()


def test_a_limit_raises_unless_told_not_to_and_the_object_goes_on():
    m, solver = pooling.build_model(), interface.SolverFactory("bilinproj")
    solver.config.callback = (seen := []).append
    with pytest.raises(util.NoOptimalSolutionError):
        solver.solve(m, time_limit=0)
    results = solver.solve(m, solver_options={"solution_limit": 1}, **LENIENT)
    assert results.solution_status is interface.SolutionStatus.feasible
    assert solver.solve(m).extra_info.report.reused == "tree" and seen


def test_an_infeasible_model_has_nothing_to_load():
    m = cut_corner()
    m.more = pyo.Constraint(expr=m.x * m.y >= 0.7)
    with pytest.raises(util.NoFeasibleSolutionError):
        solve(m, **LENIENT)
    results = solve(m, load_solutions=False, **LENIENT)
    assert results.termination_condition is Condition.provenInfeasible
    with pytest.raises(util.NoSolutionError):
        results.solution_loader.load_vars()
