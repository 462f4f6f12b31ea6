import math
import random
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.reductions.quality_bounds import quality_bounds
from pyomo_bilinproj.runtime.deadline import Deadline

from ..helpers import optimum


def network(seed, flaws=0.0, spread=0):
    """Pools that feed later ones, and a point that is feasible in rationals, by the variables' ids.

    An idle pool has a huge quality. A flaw is an outflow or a load that the balance does not cover.
    """
    rng, m, point = random.Random(seed), pyo.ConcreteModel(), {}
    m.flow, m.quality, m.c = pyo.VarList(), pyo.VarList(), pyo.ConstraintList()
    m.flows_of = {}

    def flow(value, most=100):
        variable = m.flow.add()
        variable.bounds, point[id(variable)] = (0, most), Fraction(value)
        return variable

    streams = []
    for _ in range(5):
        is_idle, quality = rng.random() < 0.3, m.quality.add()
        levels = [rng.uniform(0.1, 3) * 10.0 ** rng.randint(-spread, spread) for _ in range(2)]
        feeds = [(flow(rng.randint(0, 5) * (not is_idle)), level) for level in levels]
        feeds += [streams.pop(rng.randrange(len(streams))) for _ in range(min(len(streams), 1))]
        size = sum(point[id(x)] for x, _ in feeds)
        load = sum(point[id(x)] * Fraction(point.get(id(q), q)) for x, q in feeds)
        total, extra = flow(size), 0
        if rng.random() < flaws and size:
            extra = rng.choice([1000, flow(1000, 1000)])
            load += 1000
        quality.setlb(0)
        point[id(quality)] = load / size if size else Fraction(10**12)
        m.c.add(total == sum(x for x, _ in feeds))
        m.c.add(total * quality == sum(x * q for x, q in feeds) + extra)
        outflows = [flow(size / 3), flow(2 * size / 3)]
        m.c.add(sum(outflows) == total)
        outflows += [flow(1)] if rng.random() < flaws else []
        streams += [(x, quality) for x in outflows]
        m.flows_of[id(quality)] = [total, *outflows]
    costs = sum(rng.uniform(-2, 1) * x for x in m.flow.values())
    m.obj = pyo.Objective(expr=costs + sum(x * q for x, q in streams))
    return m, point


@np.errstate(all="ignore")
def bounds_in(model):
    reading = read(model, True, 10**6, math.inf)
    link = quality_bounds(reading.problem, Deadline())
    upper = (link.reduced if link else reading.problem).upper.tolist()
    return {id(c.source): u for c, u in zip(reading.columns, upper) if c.kind == "variable"}


@pytest.mark.parametrize("spread", [0, 4])
def test_a_quality_beyond_its_bound_has_no_flow(spread):
    lowered = 0
    for seed in range(100):
        model, point = network(seed, flaws=0.15, spread=spread)
        upper = bounds_in(model)
        for quality in (id(q) for q in model.quality.values() if point[id(q)] > upper[id(q)]):
            assert not any(point[id(x)] for x in model.flows_of[quality]), seed
            lowered += 1
    assert lowered > 20


def test_the_bounds_pass_down_the_network_and_are_those_of_the_sources():
    model = network(0)[0]
    upper = bounds_in(model)
    assert all(0.1 < upper[id(q)] <= 3 for q in model.quality.values())


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_is_that_of_scip_with_declared_bounds(seed):
    model, bounded = network(seed)[0], network(seed)[0]
    bounded.quality.setub(3)
    report = pyo.SolverFactory("bilinproj").solve(model, threads=1, time_limit=20).report
    assert report.status == "optimal"
    assert report.incumbent == pytest.approx(optimum(bounded), rel=2e-4, abs=1e-5)
