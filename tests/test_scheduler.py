"""The scheduler by itself, with fake workers, and the pausing of jobs."""

import math
from collections import Counter

import numpy as np
import pytest

from pyomo_bilinproj import tuning
from pyomo_bilinproj.gaps import share_closed
from pyomo_bilinproj.runtime.budget import Budget
from pyomo_bilinproj.runtime.deadline import Deadline
from pyomo_bilinproj.runtime.scheduler import Bid, Scheduler
from pyomo_bilinproj.runtime.turn import Slice, Turn


def share_out(scheduler, bids, seconds, cost=lambda name: 0.1, rate=lambda name: 0.0):
    """Each fake worker's share of these seconds. It closes `rate` of the gap in each second."""
    spent = Counter()
    while spent.total() < seconds:
        name = scheduler.choose(bids)
        scheduler.charge(name, bids, cost(name), rate(name) * cost(name))
        spent[name] += cost(name)
    return {name: spent[name] / spent.total() for name in bids}


def test_workers_that_find_nothing_share_the_time_by_their_floors_whatever_their_steps():
    bids = {"a": Bid(), "b": Bid(), "c": Bid(share=2)}
    shares = share_out(Scheduler(), bids, 200, cost={"a": 0.01, "b": 2.0, "c": 0.3}.get)
    assert shares == pytest.approx({"a": 0.25, "b": 0.25, "c": 0.5}, abs=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_no_worker_starves_and_the_one_that_gains_most_gets_most(seed):
    rng = np.random.default_rng(seed)
    rates = dict(enumerate([0.0, 0.0, *10 ** rng.uniform(-4, -2, 2), 10 ** rng.uniform(-1, 3)]))
    costs = dict(enumerate(rng.uniform(0.01, 0.2, 5)))
    shares = share_out(Scheduler(), dict.fromkeys(rates, Bid()), 50, costs.get, rates.get)
    assert min(shares.values()) >= 0.9 * tuning.FLOOR / (5 * tuning.FLOOR + 3)
    assert max(shares, key=shares.get) == 4


def test_a_worker_that_stops_gaining_gives_the_time_back():
    scheduler, bids = Scheduler(), {"lucky": Bid(), "steady": Bid()}
    assert share_out(scheduler, bids, 5, rate=lambda name: name == "lucky")["lucky"] > 0.8
    share_out(scheduler, bids, 200)
    assert share_out(scheduler, bids, 20)["lucky"] < 0.56


def test_a_worker_that_has_stalled_falls_to_its_floor_at_once():
    scheduler = Scheduler()
    share_out(scheduler, {"lucky": Bid(), "steady": Bid()}, 20, rate=lambda name: name == "lucky")
    shares = share_out(scheduler, {"lucky": Bid(is_needed=False), "steady": Bid()}, 5)
    assert shares["lucky"] == pytest.approx(0.5, abs=0.03)


def test_a_worker_without_a_bid_saves_nothing_up():
    scheduler = Scheduler()
    share_out(scheduler, {"early": Bid()}, 100)
    shares = share_out(scheduler, {"early": Bid(), "late": Bid()}, 2)
    assert shares["late"] == pytest.approx(0.5, abs=0.06)


def test_advances_order_the_opening_and_are_paid_back():
    scheduler, bids = Scheduler(), {"a": Bid(advance=-1), "b": Bid(), "c": Bid(advance=1)}
    assert share_out(scheduler, bids, 0.9)["c"] == 1
    assert share_out(scheduler, dict.fromkeys(bids, Bid()), 1)["c"] == 0


def test_a_run_ends_when_no_worker_is_needed_and_a_worker_without_a_share_comes_last():
    scheduler, helper, last = Scheduler(), Bid(is_needed=False), Bid(share=0)
    assert scheduler.choose({"helper": helper}) is None
    assert scheduler.choose({"helper": helper, "last": last}) == "last"
    shares = share_out(scheduler, {"helper": helper, "last": last, "main": Bid()}, 10)
    assert shares == pytest.approx({"helper": 0.5, "last": 0, "main": 0.5}, abs=0.02)


@pytest.mark.parametrize(
    ("numbers", "share"),
    [
        ((0, 10, 10), 0),
        ((0, math.inf, 10), 0.1),
        ((8, 10, 9), 0.5),
        ((-1000, 10, 9), 0.1),
        ((0, 10, 10, 0, 2), 0.2),
        ((5, 10, 10, 0, 2), 0.1),
        ((-math.inf, 10, 10, -math.inf, 2), 1),
        ((2, 10, 10, -math.inf, 2), 0),
    ],
)
def test_the_gain_of_a_step_is_its_share_of_the_gap(numbers, share):
    assert share_closed(*numbers) == pytest.approx(share)


def counting(turn, done):
    def job():
        budget = Budget(turn.within(math.inf))
        while len(done) < 10 and not budget.out_of_time:
            done.append(len(done))
            budget.charge(1.0)

    return job


def test_a_job_keeps_to_each_slice_and_goes_on_where_it_was():
    turn, done, counts = Turn(Deadline()), [], []
    while not counts or turn.is_paused:
        turn.run(counting(turn, done), Slice(4))
        counts.append(len(done))
    assert (counts, done, turn.ticks) == ([4, 8, 10], list(range(10)), 10)


def test_a_paused_job_is_ended_as_by_a_time_limit_and_the_next_one_runs():
    turn, done = Turn(Deadline()), []
    turn.run(counting(turn, done), Slice(math.inf, until=0.0))
    turn.end_job()
    assert (len(done), turn.is_paused, turn.passed) == (1, False, False)
    with pytest.raises(ZeroDivisionError):
        turn.run(lambda: 1 / 0, Slice(1))
