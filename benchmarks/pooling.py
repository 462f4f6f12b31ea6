"""Generated multi-period pooling models of any size."""

from __future__ import annotations

import random

import pyomo.environ as pyo

FEEDS, POOLS, PRODUCTS, QUALITIES = range(4), range(2), range(4), range(2)
# Each pool's qualities multiply its outflows and its stock.
TERMS_PER_PERIOD = len(POOLS) * len(QUALITIES) * (len(PRODUCTS) + 1)


def multi_period_pooling(terms: int, linked: bool = True) -> pyo.ConcreteModel:
    """Pools carry stock into the next period if `linked`; otherwise the periods are independent."""
    rng = random.Random(0)
    periods = range(terms // TERMS_PER_PERIOD)
    content = {(i, q): rng.uniform(1, 4) for i in FEEDS for q in QUALITIES}
    m = pyo.ConcreteModel("multi-period pooling")
    m.feed = pyo.Var(periods, FEEDS, POOLS, bounds=(0, 100))
    m.out = pyo.Var(periods, POOLS, PRODUCTS, bounds=(0, 200))
    m.stock = pyo.Var(periods, POOLS, bounds=(0, 50))
    m.quality = pyo.Var(periods, POOLS, QUALITIES, bounds=(1, 4))
    m.rows = pyo.ConstraintList()
    for t in periods:
        carried = linked and t > 0
        for p in POOLS:
            leaving = [m.stock[t, p], *(m.out[t, p, j] for j in PRODUCTS)]
            stock = m.stock[t - 1, p] if carried else 0
            m.rows.add(stock + sum(m.feed[t, i, p] for i in FEEDS) == sum(leaving))
            for q in QUALITIES:
                held = m.quality[t - 1, p, q] * stock if carried else 0
                entering = held + sum(content[i, q] * m.feed[t, i, p] for i in FEEDS)
                m.rows.add(entering == sum(m.quality[t, p, q] * flow for flow in leaving))
        for j in PRODUCTS:
            made = sum(m.out[t, p, j] for p in POOLS)
            m.rows.add(made <= rng.uniform(50, 200))
            for q in QUALITIES:
                mixed = sum(m.quality[t, p, q] * m.out[t, p, j] for p in POOLS)
                m.rows.add(mixed <= rng.uniform(2, 3.2) * made)
    costs = sum(
        (rng.uniform(12, 16) - sum(content[i, q] for q in QUALITIES)) * m.feed[t, i, p]
        for t, i, p in m.feed
    )
    m.obj = pyo.Objective(expr=costs - sum(rng.uniform(9, 15) * flow for flow in m.out.values()))
    return m


def scheduled_pooling(terms: int) -> pyo.ConcreteModel:
    """The linked model, in which a pool is either filled or drawn in a period, in whole batches."""
    m, rng = multi_period_pooling(terms), random.Random(1)
    m.fills = pyo.Var(m.stock.index_set(), domain=pyo.Binary)
    m.ships = pyo.Var(m.out.index_set(), domain=pyo.Binary)
    for (t, _, p), feed in m.feed.items():
        m.rows.add(feed <= 100 * m.fills[t, p])
    for (t, p, j), out in m.out.items():
        m.rows.add(m.ships[t, p, j] <= 1 - m.fills[t, p])
        m.rows.add(out <= 50 * m.ships[t, p, j])
        m.rows.add(out >= rng.uniform(10, 30) * m.ships[t, p, j])
    m.obj.set_value(m.obj.expr + 15 * sum(m.ships.values()))
    return m
