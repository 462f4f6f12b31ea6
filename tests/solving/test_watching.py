"""The callback, the limits that end a solve early, the seed, and the log's stream."""

import io
import logging
import threading

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct

from examples import disjunctive, point_packing, pooling

from ..helpers import snapshot, solver, transform


def solve(model, **options):
    return pyo.SolverFactory("bilinproj").solve(model, **{"threads": 1} | options)


def idle_pooling():
    m = pooling.build_model()
    for variable in m.component_data_objects(pyo.Var):
        variable.value = variable.lb
    return m


@pytest.mark.parametrize("partner", [None, "scip_direct"])
def test_each_incumbent_comes_once_with_its_values_and_a_valid_bound(partner):
    m, seen = idle_pooling(), []
    partner and solver(partner)
    transform(m)
    solve(m, solver=partner, callback=lambda plan: seen.append((plan, threading.current_thread())))
    values = [plan.objective for plan, _ in seen]
    assert values == sorted(set(values)) and (values[0], round(values[-1])) == (0, 600)
    for plan, thread in seen:
        plan.load()
        assert m.profit() == pytest.approx(plan.objective) and plan[m.sulphur] == m.sulphur.value
        assert thread is threading.current_thread() and (plan.bound or 600) >= 600 - 1e-4


def test_the_callback_stops_the_solve_only_by_true():
    m = idle_pooling()
    results = solve(m, callback=lambda plan: plan.objective == 0)
    assert (results.solver.termination_condition, m.profit()) == ("userInterrupt", 0)
    assert solve(m, callback=lambda plan: io.StringIO().write("text")).report.status == "optimal"


def test_an_error_in_the_callback_loses_nothing(caplog):
    m, calls = idle_pooling(), []
    results = solve(m, callback=lambda plan: calls.append(plan) or 1 / 0)
    assert (results.report.status, round(m.profit())) == ("optimal", 600) and len(calls) > 1
    assert "ZeroDivisionError" in results.solver.message and caplog.text.count("Traceback") == 1


def test_a_plan_of_a_disjunctive_model_is_in_the_users_own_variables():
    m, seen = disjunctive.build_model(), []
    solve(m, callback=seen.append)
    disjuncts = list(m.component_data_objects(Disjunct))
    assert [seen[-1][d.indicator_var] for d in disjuncts] == [d.indicator_var() for d in disjuncts]
    assert {variable.model() for variable in seen[-1].values} == {m}


def test_the_solution_limit_counts_what_is_found_and_not_the_start():
    m, seen = idle_pooling(), []
    results = solve(m, solution_limit=1, callback=seen.append)
    assert (results.report.status, results.solver.termination_condition) == (
        "solution_limit",
        "feasible",
    )
    assert m.profit() == pytest.approx(seen[-1].objective) and m.profit() > 0


@pytest.mark.parametrize("unit", [1, 1e-7])
def test_an_absolute_gap_ends_the_solve_in_the_users_units(unit):
    m = point_packing.build_model(7)
    objective = next(m.component_data_objects(pyo.Objective))
    objective.expr = unit * objective.expr
    report = solve(m, abs_gap=0.3 * unit, nodes=300).report
    assert report.status == "optimal" and 0.01 < (report.bound - report.incumbent) / unit <= 0.3


def test_a_seed_repeats_a_run_and_another_changes_it():
    def point(seed):
        solve(m := point_packing.build_model(5), seed=seed, nodes=1, effort="fast")
        return snapshot(m)

    assert point(1) == point(1) != point(2)


def test_tee_takes_streams_and_loggers(capsys, caplog):
    stream, logger = io.StringIO(), logging.getLogger("users.log")
    with caplog.at_level(logging.INFO, logger.name):
        solve(pooling.build_model(), tee=[stream, logger])
    assert "Status: optimal" in stream.getvalue() and "Status: optimal" in caplog.text
    transform(pooling.build_model(), tee=(stream := io.StringIO()))
    assert "Objective bound" in stream.getvalue() and capsys.readouterr().out == ""


@pytest.mark.parametrize(
    "option",
    [{"callback": 3}, {"abs_gap": -1}, {"seed": 0.5}, {"plans": 0}, {"tee": "log.txt"}],
)
def test_a_bad_value_is_named(option):
    with pytest.raises(ValueError, match=f"Bad option '{next(iter(option))}'"):
        solve(pooling.build_model(), **option)
