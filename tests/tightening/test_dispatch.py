"""Threads and executors give sound results, and losing a worker loses only its LPs."""

import os
import pickle
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest

from ..helpers import XF, assert_survives, snapshot, transform
from ..random_models import quadratic_model

ONE_ROUND = {"terms": "all", "rounds": 1}


def checked(**options):
    model, points = quadratic_model(3, size=8)
    report = transform(model, **ONE_ROUND, **options)
    for point in points:
        assert_survives(model, point)
    return report


class Inline(Executor):
    """Runs tasks at once, through pickle, and fails those that `loses` picks."""

    def __init__(self, loses=lambda number: False):
        self.loses, self.payloads = loses, []

    def submit(self, function, *arguments):
        future = Future()
        self.payloads.append(len(arguments[1]) if isinstance(arguments[1], bytes) else 0)
        if self.loses(len(self.payloads)):
            future.set_exception(ConnectionError("worker lost"))
        else:
            future.set_result(function(*pickle.loads(pickle.dumps(arguments))))
        return future


def test_threads_find_the_same_bound_and_are_deterministic():
    assert checked(workers=3).bound == pytest.approx(checked().bound, rel=1e-3)
    models = [quadratic_model(3, size=8)[0] for _ in range(2)]
    for model in models:
        transform(model, workers=3)
    assert snapshot(models[0]) == snapshot(models[1])


def test_each_worker_gets_the_relaxation_once_a_round():
    executor = Inline()
    report = checked(executor=executor, workers=2)
    assert [size > 0 for size in executor.payloads] == [True, True, False, False]
    assert report.lp_solves > 20


def test_a_lost_worker_costs_only_its_tightenings(caplog):
    whole = checked(executor=Inline(), workers=2)
    halved = checked(executor=Inline(lambda number: number == 4), workers=2)
    assert 0 < halved.effectiveness <= whole.effectiveness
    assert halved.lp_solves < whole.lp_solves
    assert "lost" in caplog.text


def test_a_broken_pool_is_done_without():
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        assert pool.submit(os._exit, 1).exception()
        assert checked(executor=pool).effectiveness > 0


def test_a_worker_that_never_answers_does_not_outlast_the_time_limit():
    class Silent(Executor):
        def submit(self, *_):
            return Future()

    assert checked(executor=Silent(), time_limit=0.5).status == "time_limit"


def test_create_using_takes_an_executor():
    with ThreadPoolExecutor(2) as pool:
        clone = XF.create_using(quadratic_model(3)[0], executor=pool, **ONE_ROUND)
    assert len(clone.bilinear_projection.projections) > 0


def test_a_real_dask_cluster(caplog):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        report = checked(executor=client.get_executor())
    assert report.bound == pytest.approx(checked().bound, rel=1e-3)
    assert "going on without" not in caplog.text
