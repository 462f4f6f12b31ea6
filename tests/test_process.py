"""After a call, the process is as it was: HiGHS's scheduler, threads, and Pyomo's visitors."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import highspy
import pyomo.core.expr.visitor as pyomo_visitor
import pyomo.environ as pyo
import pytest

from benchmarks.pooling import multi_period_pooling
from pyomo_bilinproj.runtime.deadline import Deadline

from .helpers import ROOT, loose_model, snapshot, transform

THREADS = """
from concurrent.futures import ThreadPoolExecutor
import highspy, pyomo_bilinproj
from tests.helpers import cut_corner, transform

def solve(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVar(0, 1)
    return highs.run() == highspy.HighsStatus.kOk

with ThreadPoolExecutor(1) as pool:
    assert not {used_before} or (solve(3) and pool.submit(solve, 3).result())
    assert transform(cut_corner(), executor=pool).bound < 0.6
    pyomo_bilinproj.relax(cut_corner())
    assert solve(3) and pool.submit(solve, 3).result()
"""


@pytest.mark.parametrize("used_before", [False, True])
def test_the_users_highs_takes_its_own_number_of_threads(used_before):
    code = THREADS.format(used_before=used_before)
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, timeout=100).returncode == 0


def test_no_thread_is_left(monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    before = set(threading.enumerate())
    transform(loose_model(), workers=2, tee=True)
    assert set(threading.enumerate()) <= before


def test_pyomos_shared_visitors_are_not_used(monkeypatch):
    for name in "identify_variables", "identify_mutable_parameters":
        monkeypatch.setattr(getattr(pyomo_visitor, name), "visitor", "broken", raising=False)
    m = loose_model()
    m.p = pyo.Param(initialize=2, mutable=True)
    m.d = pyo.Constraint(expr=pyo.floor(m.x * m.p) <= 2 * m.p)
    m.x.value = m.y.value = 2
    assert transform(m, cutoff="incumbent").status == "optimal"


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_stops_the_lps(monkeypatch, ctrl_c):
    model, runs = multi_period_pooling(200), []
    before = snapshot(model)

    class Interrupting(highspy.Highs):
        def run(self):
            runs.append(None)
            if len(runs) == 3:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
                time.sleep(0.5)
            return super().run()

    monkeypatch.setattr(highspy, "Highs", Interrupting)
    with pytest.raises(KeyboardInterrupt):
        transform(model, terms="all")
    assert len(runs) < 10
    assert snapshot(model) == before


def test_a_deadline_runs_on_while_its_task_waits_in_a_queue(monkeypatch):
    sent = pickle.dumps(Deadline().within(100))
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now + 101)
    assert pickle.loads(sent).passed
    monkeypatch.setattr(time, "time", lambda: now - 1000)
    assert 50 < pickle.loads(sent).seconds_left <= 100
