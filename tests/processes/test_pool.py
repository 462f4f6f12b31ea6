"""A worker that dies costs one task, and workers that keep dying end the pool."""

import os
import signal
import time
from concurrent.futures import BrokenExecutor

import pyomo.environ as pyo
import pytest

from pyomo_bilinproj.processes import child, pool
from pyomo_bilinproj.processes.pool import ChildPool

pytestmark = pytest.mark.skipif(not child.CAN_FORK, reason="needs fork to start workers quickly")


@pytest.fixture
def started(monkeypatch):
    """The workers in the order of their start. Replacements are forks too, which saves seconds."""
    workers = []

    def start(job, *_):
        workers.append(child.Child(job))
        return workers[-1]

    monkeypatch.setattr(pool, "Child", start)
    return workers


def test_the_tasks_that_wait_behind_a_death_go_to_a_new_worker():
    with ChildPool(1) as workers:
        first = workers.submit(os.getpid).result(60)
        fatal, *others = workers.submit(os._exit, 1), *(workers.submit(os.getpid) for _ in range(3))
        assert "died" in str(fatal.exception(60))
        (second,) = {future.result(60) for future in others}
    assert second not in (first, os.getpid())


def test_a_worker_that_is_killed_while_idle_costs_no_task(started):
    with ChildPool(1) as workers:
        os.kill(workers.submit(os.getpid).result(60), signal.SIGKILL)
        started[0].channel.close()
        started[0].channel.join(60)
        assert workers.submit(os.getpid).result(60) == started[1].pid


def test_a_task_that_cannot_be_sent_costs_no_worker(started):
    with ChildPool(1) as workers:
        assert "pickle" in str(workers.submit(lambda: 1).exception(60))
        assert workers.submit(os.getpid).result(60) == started[0].pid


def test_only_deaths_in_a_row_end_the_pool(started):
    with ChildPool(1) as workers:
        for number in range(4):
            assert "died" in str(workers.submit(os._exit, 1).exception(60))
            assert workers.submit(abs, -number).result(60) == number
        workers.submit(time.sleep, 0.1)
        errors = [f.exception(60) for f in [workers.submit(os._exit, 1) for _ in range(20)]]
        assert [isinstance(error, BrokenExecutor) for error in errors] == [False] * 3 + [True] * 17
        with pytest.raises(BrokenExecutor, match="3 worker processes died in a row"):
            workers.submit(abs, 1)
    assert len(started) == 4 + 3


class DeadlyPool(ChildPool):
    """The first jobs of the tree kill their workers."""

    def __init__(self, deaths):
        super().__init__(2)
        self.deaths_left = deaths

    def submit(self, function, *arguments):
        if "branching" in function.__module__ and self.deaths_left:
            self.deaths_left -= 1
            return super().submit(os._exit, 1)
        return super().submit(function, *arguments)


@pytest.mark.parametrize("deaths", [2, 1000])
def test_the_nodes_of_a_dead_worker_stay_in_the_bound(started, caplog, deaths):
    # Of the 10 edges among 5 points a cut holds at most 6, and the relaxation allows more.
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=(0, 1))
    edges = [(m.x[i], m.x[j]) for i in range(5) for j in range(i)]
    m.cut = pyo.Objective(expr=sum(a + b - 2 * a * b for a, b in edges), sense=pyo.maximize)
    with DeadlyPool(deaths) as workers:
        options = {"executor": workers, "workers": 2, "effort": "fast", "presolve": False}
        report = pyo.SolverFactory("bilinproj").solve(m, **options).report
    assert (report.status, report.bound) == ("optimal", pytest.approx(6, rel=2e-4))
    assert 2 <= caplog.text.count("was lost") <= min(deaths, 5) and len(started) <= 6
