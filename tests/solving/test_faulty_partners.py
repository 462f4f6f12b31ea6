"""Whatever the partner does, the user gets the best that we hold, and is told."""

import os
import signal
import sys
import threading
import time

import highspy
import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults
from pyomo.opt import TerminationCondition as Condition

from examples import point_packing
from pyomo_bilinproj.partners.plain import Answer, Partner, Share
from pyomo_bilinproj.partners.watchdog import Child, PartnerFailure
from pyomo_bilinproj.solving.turns import Turns

from ..helpers import cut_corner
from .test_solver import WEAK, solve


class Mock:
    name, options = "mock", ()

    def __init__(self, act):
        self.act, self.calls = act, []

    def available(self, exception_flag=True):
        return True

    def solve(self, model, **arguments):
        self.calls.append((model.x.value, arguments))
        results = SolverResults()
        results.solver.termination_condition = self.act(model, results.problem)
        return results


def with_partner(act, **options):
    m, partner = cut_corner(), Mock(act)
    results = solve(m, solver=partner, **WEAK | options)
    assert len(partner.calls) == 1
    assert m.obj() == results.problem.lower_bound == pytest.approx(9 / 16, rel=1e-4)
    assert (m.x.bounds, m.component("bilinear_projection")) == ((0, 1), None)
    return results, partner


def test_it_gets_the_start_the_time_left_and_its_options_and_infeasible_means_optimal():
    results, partner = with_partner(
        lambda *_: Condition.infeasible, time_limit=50, solver_options={"a": 1}
    )
    ((start, arguments),) = partner.calls
    assert (start, arguments["options"]) == (pytest.approx(0.75, abs=0.01), {"a": 1})
    assert 0 < arguments["timelimit"] < 50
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
        (lambda *_: 1 / 0, "mock failed (ZeroDivisionError"),
        (claims(0.9), "refused, as 'c' is violated"),
        (claims(0.5), "mock is contradicted by a feasible point"),
        (claims(0.75, bound=0.3), "mock is contradicted by a feasible point"),
    ],
)
def test_a_crash_or_a_false_claim(act, message, caplog):
    results, _ = with_partner(act)
    assert results.solver.termination_condition == Condition.feasible
    assert message in results.solver.message in caplog.text
    assert results.problem.upper_bound > 1.0001 * 9 / 16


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
    results = solve(m, time_limit=60)
    assert results.solver.termination_condition == Condition.userInterrupt
    assert results.problem.lower_bound == m.spread() > 0


def test_no_partner_is_called_when_our_bound_meets_the_incumbent():
    partner = Mock(lambda *_: 1 / 0)
    assert pyo.check_optimal_termination(solve(cut_corner(), solver=partner))
    assert not partner.calls


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda _: os._exit(11), "crashed"),
        (lambda _: time.sleep(100), "overran"),
        (lambda _: 1 / 0, "ZeroDiv"),
    ],
)
def test_a_child_process_that_fails(work, message):
    with pytest.raises(PartnerFailure, match=message):
        Child(work).ask(None, 0)


def test_a_child_keeps_its_state_between_questions():
    seen = []
    child = Child(lambda question: seen.append(question) or (os.getpid(), len(seen)))
    (process, one), (_, two) = (child.ask(k, 10)[0] for k in "ab")
    child.close()
    assert (one, two) == (1, 2)
    if sys.platform == "linux":
        with pytest.raises(ProcessLookupError):
            os.kill(process, 0)


class Resuming(Partner):
    """Its bound on the area follows a list."""

    share = Share((1, 1), (1, 1), (10, 1))
    can_resume = True

    def solve(self, request):
        return Answer("none", 9 / 16 + self.solver.pop(0), [0.75, 0.75])


def test_a_head_start_lasts_while_the_gap_falls_fast():
    gaps = [8, 4, 1, 0.9, 0.1]
    turns = Turns(
        cut_corner(), Resuming(gaps, "", True, {}), {"time_limit": 60, "rel_gap": 1e-4}, 1
    )
    turns.run()
    assert (gaps, turns.standing.is_optimal) == ([0.1], True)
