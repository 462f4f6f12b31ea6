"""A partner in a child process: points cross, either side can end the solve, and none is left."""

import math
import multiprocessing
import os
import signal
import threading
import time

import pyomo.environ as pyo
import pytest

from benchmarks.pooling import multi_period_pooling
from examples import point_packing, pooling
from pyomo_bilinproj import Status, tuning
from pyomo_bilinproj.engine.stall import GapHistory
from pyomo_bilinproj.engine.workers.root import RootWorker
from pyomo_bilinproj.engine.workers.search import SearchWorker
from pyomo_bilinproj.partners.messages import Reply, Request
from pyomo_bilinproj.partners.partner import GlobalPartner
from pyomo_bilinproj.partners.table import find_partner
from pyomo_bilinproj.processes import child as processes
from pyomo_bilinproj.solving.threads import Threads, share_threads

from ..helpers import ROOT, cut_corner, is_alive, snapshot, wait_until
from .test_solver import WEAK, available, solve

needs_fork = pytest.mark.skipif(not processes.CAN_FORK, reason="needs fork")


@pytest.fixture(autouse=True)
def children(monkeypatch):
    """The ids of all child processes of a test, none of which may outlive it."""
    pids, start = [], processes.Child.__init__

    def recording(self, *arguments, **keywords):
        start(self, *arguments, **keywords)
        pids.append(self.pid)

    monkeypatch.setattr(processes.Child, "__init__", recording)
    yield pids
    assert not any(map(is_alive, pids))


@pytest.fixture
def scripted(monkeypatch):
    """Solves with a partner whose run is the given function of the request."""

    def solve_with(run, model=None, reports=True, seconds_first=0, **options):
        monkeypatch.setattr(tuning, "HEAD_START", seconds_first)

        class Scripted(GlobalPartner):
            takes_slices = reports

            def run(self, request):
                return run(request)

        partner = Scripted(None, "mock", True, {})
        monkeypatch.setattr("pyomo_bilinproj.solving.solver.find_partner", lambda *_: partner)
        options = {"solver": "mock", "time_limit": 60, "threads": 2} | options
        return solve(cut_corner() if model is None else model, **options).report

    if not processes.CAN_FORK:
        pytest.skip("needs fork")
    return solve_with


def for_ever(request):
    request.exchange.tell()
    time.sleep(1000)


@pytest.mark.parametrize("name", ["scip_direct", "gurobi_direct"])
def test_a_partner_finishes_in_a_child_and_the_model_stays(name, either_start, children):
    m = pooling.build_model()
    m.unused = pyo.Expression(rule=lambda m: 1)
    best = solve(m.clone()).report.incumbent
    before = snapshot(m)
    results = solve(m, solver=available(name), threads=2, load_solutions=False, **WEAK)
    assert (results.report.status, results.report.notes) == (Status.OPTIMAL, ())
    assert results.report.incumbent == pytest.approx(best, rel=2e-4)
    assert children and snapshot(m) == before


class Offering:
    """An exchange that has one point to give."""

    def __init__(self, values, value):
        self.point, self.bounds, self.points = (values, value), [], []

    def is_due(self):
        return True

    def tell(self, bound=-math.inf, values=()):
        self.bounds.append(bound)
        self.points += [list(values)] if values else []

    def take(self):
        point, self.point = self.point, None
        return point


@pytest.mark.parametrize("is_linear", [True, False])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("scip_direct", {"limits/totalnodes": 9, "nlp/disable": True}),
        ("gurobi_direct", {"NodeLimit": 30, "Heuristics": 0}),
    ],
)
def test_the_solvers_callbacks_take_our_point_and_tell_of_their_own(name, options, is_linear):
    m = point_packing.build_model(9)
    m.extra = pyo.Var(bounds=(0, 1), initialize=1)
    m.spread.expr += 3 + (m.extra if is_linear else m.extra * m.extra)
    for k in m.x:
        m.x[k].value, m.y[k].value = k // 3 / 2, k % 3 / 2
    m.squared_distance.value, best = 0.25, 4.25
    variables = list(m.component_data_objects(pyo.Var))
    point = [v.value for v in variables]
    for variable in variables:
        variable.value = None
    exchange = Offering(point, -best)
    request = Request(m, variables, -1, 60, 1e-4, threads=1, exchange=exchange)
    reply = find_partner(available(name), options).solve(request)
    assert any(told == pytest.approx(point, abs=1e-7) for told in exchange.points)
    assert -math.inf < max(exchange.bounds) <= reply.dual_bound + 1e-6 <= -best


@pytest.mark.parametrize("threads", [1, 2])
def test_its_bound_and_our_point_close_the_gap(scripted, threads):
    def run(request):
        request.exchange.tell()
        while (point := request.exchange.take()) is None or point[1] > -0.56249:
            time.sleep(0.01)
        request.exchange.tell(-9 / 16)
        time.sleep(1000)

    report = scripted(run, threads=threads, **WEAK)
    assert (report.status, report.found_by, report.proved_by) == (Status.OPTIMAL, "search", "mock")


@pytest.mark.parametrize("threads", [1, 2])
def test_its_point_and_our_bound_close_the_gap(scripted, threads, monkeypatch):
    def run(request):
        request.exchange.tell(values=[0.75, 0.75])
        time.sleep(1000)

    monkeypatch.setattr("pyomo_bilinproj.primal.workspace.Workspace.offer", lambda *_: False)
    report = scripted(run, threads=threads)
    assert (report.status, report.found_by, report.certified) == (Status.OPTIMAL, "mock", True)


def test_a_false_bound_on_the_way_is_not_believed_for_long(scripted):
    def run(request):
        request.exchange.tell(-0.25, [0.5, 0.5])
        time.sleep(1000)

    report = scripted(run, threads=1)
    assert report.incumbent == pytest.approx(9 / 16, rel=1e-4) and report.bound >= 9 / 16
    assert any("contradicted" in note for note in report.notes)


def test_a_solver_without_callbacks_starts_again_with_our_point(scripted):
    def run(request):
        if math.isinf(request.cutoff):
            time.sleep(1000)
        return Reply(Status.OPTIMAL, -9 / 16, [v.value for v in request.variables])

    report = scripted(run, reports=False, **WEAK)
    assert (report.status, report.proved_by) == (Status.OPTIMAL, "mock")


def test_on_one_thread_the_partner_never_begins_a_model_that_the_engine_finds_easy(scripted):
    report = scripted(lambda request: os._exit(1), threads=1, seconds_first=50)
    assert (report.status, report.certified, report.notes) == (Status.OPTIMAL, True, ())


def test_a_crash_costs_only_the_partner(scripted):
    report = scripted(lambda request: os.kill(os.getpid(), signal.SIGKILL), threads=1)
    assert (report.status, report.notes) == (Status.OPTIMAL, ("mock crashed",))


def test_a_solver_that_refuses_to_run_in_a_child_takes_turns(scripted):
    parent = os.getpid()

    def run(request):
        assert os.getpid() == parent, "not licensed"
        return Reply(Status.OPTIMAL, -9 / 16, [0.75, 0.75])

    report = scripted(run, **WEAK)
    assert (report.status, report.proved_by, report.notes) == (Status.OPTIMAL, "mock", ())


def test_a_partner_that_hangs_is_stopped_at_the_limit(scripted):
    report = scripted(lambda request: time.sleep(1000), reports=False, time_limit=1, **WEAK)
    assert report.status == Status.TIME_LIMIT and "overran" in report.notes[0]


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_leaves_a_point_and_no_process(scripted, threads, ctrl_c, monkeypatch, children):
    def interrupted(search, budget, step=SearchWorker.step):
        ticks = step(search, budget)
        if search.facts.incumbent:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return ticks

    monkeypatch.setattr(SearchWorker, "step", interrupted)
    report = scripted(for_ever, threads=threads, **WEAK)
    assert (report.status, report.found_by, len(children)) == (Status.INTERRUPTED, "search", 1)


def test_an_error_in_the_engine_leaves_no_process(scripted, monkeypatch, children):
    monkeypatch.setattr(RootWorker, "job", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        scripted(for_ever)
    assert children


def solve_a_pooling_model(name):
    report = solve(pooling.build_model(), solver=name, threads=3, **WEAK).report
    return report.status, report.proved_by, report.notes


def test_inside_a_users_pool():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        found = pool.apply(solve_a_pooling_model, [available("scip_direct")])
    assert found == (Status.OPTIMAL, "scip_direct", ())


IN_A_KERNEL = """
import pyomo.environ as pyo, pyomo_bilinproj.processes.child as child
from examples import pooling

for child.CAN_FORK in {child.CAN_FORK, False}:
    m = pooling.build_model()
    m.rule = pyo.Expression(rule=lambda m: 1)
    options = {"threads": 2, "nodes": 1, "terms": "none", "effort": "fast", "tee": True}
    report = pyo.SolverFactory("bilinproj").solve(m, solver="scip_direct", **options).report
    assert (report.status, report.proved_by, report.notes) == ("optimal", "scip_direct", ())
"""


def test_in_jupyter():
    available("scip_direct")
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(IN_A_KERNEL)])
    nbclient.execute(notebook, cwd=str(ROOT), timeout=120)
    assert "proved by scip_direct" in "".join(o.get("text", "") for o in notebook.cells[0].outputs)


def test_spare_threads_go_to_the_search_and_the_tree(either_start, children, monkeypatch, caplog):
    monkeypatch.setattr(tuning, "TICKS_BEFORE_OTHER_PROCESSES", 0)
    report = solve(point_packing.build_model(5), threads=2).report
    assert (report.status, report.bound) == (Status.OPTIMAL, pytest.approx(0.5, rel=2e-4))
    assert len(children) == 2 and not caplog.text


def test_an_easy_model_starts_no_process(children):
    assert solve(multi_period_pooling(20), threads=4).report.status == Status.OPTIMAL
    assert not children


@needs_fork
@pytest.mark.parametrize(
    ("name", "as_object", "threads", "expected"),
    [
        ("scip_direct", False, 1, Threads(1, 1, is_race=True, takes_slices=True)),
        ("scip_direct", False, 6, Threads(5, 1, is_race=True)),
        ("gurobi_direct", False, 6, Threads(1, 5, is_race=True)),
        ("gurobi_direct", True, 6, Threads(6, 6)),
        ("cplex_direct", False, 1, Threads(1, 1)),
    ],
)
def test_threads_are_one_budget(name, as_object, threads, expected):
    solver = pyo.SolverFactory(available(name)) if as_object else available(name)
    assert share_threads(threads, find_partner(solver, {})) == expected


@pytest.mark.parametrize(("rate", "has_stalled"), [(0.5, False), (0.97, True), (1, True)])
def test_a_gap_has_stalled_if_it_would_outlast_a_few_windows(rate, has_stalled):
    history = GapHistory()
    for k in range(10):
        history.record(1.0, rate**k)
    assert history.has_stalled(0.0) == has_stalled
    assert not history.has_stalled(20.0)


def test_a_partner_that_settles_the_model_ends_a_long_job(scripted, monkeypatch, tmp_path):
    def ends(request):
        wait_until((tmp_path / "begun").exists)
        return Reply(Status.OPTIMAL, -9 / 16, [0.75, 0.75])

    def long_job(worker):
        (tmp_path / "begun").touch()
        wait_until(lambda: worker.turn.spend(1.0) or worker.turn.passed, 20)

    monkeypatch.setattr(RootWorker, "_do_a_round", long_job)
    report = scripted(ends)
    assert (report.status, report.proved_by) == (Status.OPTIMAL, "mock")


def test_its_infeasible_waits_for_our_search_and_is_named_as_its_word(
    scripted, monkeypatch, without_programs
):
    def refuses(request):
        return Reply(Status.INFEASIBLE)

    assert scripted(refuses).status == Status.OPTIMAL
    monkeypatch.setattr("pyomo_bilinproj.primal.workspace.Workspace.offer", lambda *_: None)
    report = scripted(refuses, point_packing.build_model(6))
    assert (report.status, report.proved_by) == (Status.INFEASIBLE, "mock")
    assert "only the word of mock" in str(report)
    assert sum(row.calls for row in report.statistics if row.name == "multistart") >= 20
