"""Whatever the partner does, the user gets the best that we hold, and is told."""

import math
import os
import signal
import threading
import time

import highspy
import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults
from pyomo.opt import TerminationCondition as Condition

from examples import point_packing
from pyomo_bilinproj.partners.table import find_partner

from ..helpers import cut_corner
from .test_solver import WEAK, solve


class Mock:
    options = ()

    def __init__(self, act, name="baron"):
        """The default name is that of a global solver without a head start."""
        self.act, self.name, self.calls = act, name, []

    def available(self, exception_flag=True):
        return True

    def solve(self, model, **arguments):
        self.calls.append((model.x.value, arguments))
        results = SolverResults()
        results.solver.termination_condition = self.act(model, results.problem)
        return results


def with_partner(act, name="baron", **options):
    m, partner = cut_corner(), Mock(act, name)
    results = solve(m, solver=partner, **WEAK | options)
    assert len(partner.calls) == 1
    assert m.obj() == results.problem.lower_bound == pytest.approx(9 / 16, rel=1e-4)
    assert (m.x.bounds, m.component("bilinear_projection")) == ((0, 1), None)
    return results, partner


def test_it_gets_the_start_the_time_left_and_its_options():
    results, partner = with_partner(
        lambda *_: Condition.optimal, time_limit=50, solver_options={"a": 1}
    )
    ((start, arguments),) = partner.calls
    assert (start, arguments["options"]["a"]) == (pytest.approx(0.75, abs=0.01), 1)
    assert 0 < arguments["timelimit"] == arguments["options"]["MaxTime"] < 50
    assert pyo.check_optimal_termination(results)


def claims(x, bound=None):
    def act(model, problem):
        model.x.value = model.y.value = x
        problem.upper_bound = bound
        return Condition.optimal

    return act


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda *_: 1 / 0, "baron failed (ZeroDivisionError"),
        (lambda *_: Condition.infeasible, "baron finds nothing within a cutoff"),
        (lambda *_: Condition.unbounded, "although it has a certified bound"),
        (claims(math.nan), "refused, as"),
        (claims(0.5), "baron finds nothing within a cutoff"),
        (claims(0.9), "refused, as 'c' is violated"),
    ],
)
def test_a_crash_or_a_false_claim(act, message, caplog):
    results, _ = with_partner(act)
    assert results.solver.termination_condition == Condition.feasible
    assert message in results.solver.message in caplog.text
    assert results.problem.upper_bound > 1.0001 * 9 / 16


def stops(condition):
    def act(model, problem):
        model.x.value = model.y.value = 0.75
        problem.lower_bound = problem.upper_bound = 9 / 16
        return condition

    return act


@pytest.mark.parametrize(
    ("name", "act"),
    [
        ("baron", stops(Condition.maxTimeLimit)),
        ("baron", stops(Condition.minFunctionValue)),
        ("uno", stops(Condition.optimal)),
        ("scipy.minimize", stops(Condition.optimal)),
        ("uno", lambda *_: Condition.infeasible),
        ("ipopt", lambda *_: Condition.infeasible),
    ],
)
def test_a_word_that_proves_nothing(name, act):
    results, _ = with_partner(act, name)
    assert results.solver.termination_condition == Condition.feasible
    assert results.problem.upper_bound > 1.0001 * 9 / 16


def test_a_local_optimum_needs_a_point():
    results, _ = with_partner(claims(0.75), "ipopt")
    assert results.solver.termination_condition == Condition.locallyOptimal
    results, _ = with_partner(claims(math.nan), "ipopt")
    assert results.solver.termination_condition == Condition.feasible


def test_a_point_that_misses_the_tolerance_is_repaired():
    results, _ = with_partner(claims(0.75 + 4e-6))
    assert pyo.check_optimal_termination(results)


@pytest.mark.parametrize("act", [claims(0.5), lambda *_: Condition.infeasible])
def test_a_false_claim_from_the_head_start_is_put_to_the_test(act):
    m, partner = cut_corner(), Mock(act, "cplex")
    results = solve(m, solver=partner, time_limit=50)
    assert (m.obj(), results.report.certified) == (pytest.approx(9 / 16, rel=1e-4), True)
    assert "cplex is contradicted" in results.solver.message
    assert len(partner.calls) == 1


@pytest.mark.parametrize(
    ("name", "options"), [("cplex", {"optimalitytarget": 2}), ("gurobi", {"optimalityTarget": 1})]
)
def test_an_option_can_make_a_solver_local(name, options):
    assert find_partner(Mock(None, name), {}).is_global
    assert not find_partner(Mock(None, name), options).is_global


@pytest.mark.skipif(os.name != "posix", reason="needs the alarm signal")
def test_an_overrun():
    results, _ = with_partner(lambda *_: time.sleep(100), time_limit=1.5)
    assert results.solver.termination_condition == Condition.maxTimeLimit
    assert "overran" in results.solver.message
    assert signal.getsignal(signal.SIGALRM) == signal.SIG_DFL


def test_ctrl_c_in_the_partner():
    def interrupt(*_):
        raise KeyboardInterrupt

    assert with_partner(interrupt)[0].solver.termination_condition == Condition.userInterrupt


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_in_our_turn(monkeypatch, ctrl_c):
    m, runs = point_packing.build_model(10), []

    class Interrupting(highspy.Highs):
        def run(self):
            runs.append(None)
            if len(runs) == 400:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            return super().run()

    monkeypatch.setattr(highspy, "Highs", Interrupting)
    # A worker process would inherit the count, and send the signal to itself.
    results = solve(m, time_limit=60, threads=1)
    assert results.solver.termination_condition == Condition.userInterrupt
    assert results.problem.lower_bound == m.spread() > 0


def test_no_partner_is_called_when_our_bound_meets_the_incumbent():
    partner = Mock(lambda *_: 1 / 0)
    assert pyo.check_optimal_termination(solve(cut_corner(), solver=partner))
    assert not partner.calls
