"""Seeded models of the kinds that have a family of cuts of their own, with feasible points."""

import cmath
import itertools
import random

import numpy as np
import pyomo.environ as pyo


def _as_points(rows):
    return [[(variable, float(value)) for variable, value in point] for point in rows]


def treatment_network(seed, in_fractions=False, units=3, samples=6):
    """Two waste streams pass treatment units, so that the mix that leaves is clean enough.

    The model has concentrations, or loads and split fractions. Its points are random routings.
    """
    rng = np.random.default_rng(seed)
    supply, dirt = rng.integers(20, 60, 2).astype(float), rng.integers(100, 400, 2).astype(float)
    kept, U, TO = rng.choice([0.05, 0.2, 0.5], units), range(units), range(units + 1)
    routings = []
    for _ in range(30 * samples):
        split = rng.dirichlet(np.full(units + 1, 0.5), units + 2)
        fresh = split[units:] * supply[:, None]
        flow = np.linalg.solve(np.eye(units) - split[:units, :units].T, fresh.sum(axis=0)[:units])
        passing = split[:units] * kept[:, None]
        load = np.linalg.solve(np.eye(units) - passing[:, :units].T, (dirt @ fresh)[:units])
        routings.append(
            (split, fresh, flow, load, dirt @ fresh[:, units] + load @ passing[:, units])
        )
    # Only the cleanest routings stay, so that the limit forces treatment.
    routings = sorted(routings, key=lambda routing: routing[-1])[:samples]
    limit = max(routing[-1] for routing in routings) * (1 + 1e-9)
    largest = 2 * max(routing[2].max() for routing in routings)
    most = [max(1.001 * r[3][u] / r[2][u] for r in routings) for u in U]

    m = pyo.ConcreteModel()
    m.flow, m.branch = pyo.Var(U, bounds=(0, largest)), pyo.Var(U, TO, bounds=(0, largest))
    m.fresh, m.c = pyo.Var(range(2), TO, bounds=(0, 100)), pyo.ConstraintList()
    if in_fractions:
        m.mass, m.share = pyo.Var(U, bounds=(0, 100 * largest)), pyo.Var(U, TO, bounds=(0, 1))
        m.carried = pyo.Var(U, TO, bounds=(0, 100 * largest))
    else:
        m.inlet = pyo.Var(U, bounds=lambda m, u: (0, most[u]))
        m.outlet = pyo.Var(U, bounds=(0, 400))

    def arriving(v):
        treated = (m.carried[u, v] if in_fractions else m.outlet[u] * m.branch[u, v] for u in U)
        return sum(float(dirt[s]) * m.fresh[s, v] for s in range(2)) + sum(treated)

    for s in range(2):
        m.c.add(sum(m.fresh[s, :]) == supply[s])
    for u in U:
        m.c.add(sum(m.fresh[:, u]) + sum(m.branch[:, u]) == m.flow[u])
        if in_fractions:
            m.c.add(sum(m.share[u, :]) == 1)
            m.c.add(m.mass[u] == kept[u] * arriving(u))
            m.c.add(arriving(u) <= most[u] * m.flow[u])
            for v in TO:
                m.c.add(m.branch[u, v] == m.flow[u] * m.share[u, v])
                m.c.add(m.carried[u, v] == m.mass[u] * m.share[u, v])
        else:
            m.c.add(sum(m.branch[u, :]) == m.flow[u])
            m.c.add(m.inlet[u] * m.flow[u] == arriving(u))
            m.c.add(m.outlet[u] == kept[u] * m.inlet[u])
    m.c.add(arriving(units) <= limit)
    m.obj = pyo.Objective(expr=sum(m.flow.values()))

    def point(split, fresh, flow, load, _):
        values = [(m.flow, flow), (m.fresh, fresh), (m.branch, split[:units] * flow[:, None])]
        if in_fractions:
            carried = split[:units] * (kept * load)[:, None]
            values += [(m.mass, kept * load), (m.share, split[:units]), (m.carried, carried)]
        else:
            values += [(m.inlet, load / flow), (m.outlet, kept * load / flow)]
        return [pair for var, array in values for pair in zip(var.values(), np.ravel(array))]

    return m, _as_points(point(*routing) for routing in routings)


def power_network(seed, buses=4, samples=6):
    """AC power flow on a ring in rectangular form, with the parts of each voltage in any order."""
    rng = random.Random(seed)
    B = range(buses)
    admittance = {
        (j, (j + 1) % buses): 1 / complex(rng.uniform(0.02, 0.1), rng.uniform(0.1, 0.3)) for j in B
    }
    admittance |= {(k, j): y for (j, k), y in admittance.items()}
    m = pyo.ConcreteModel()
    m.v = pyo.Var(B, range(2), bounds=(-1.1, 1.1))
    real = [rng.randrange(2) for _ in B]
    e, f = [m.v[j, real[j]] for j in B], [m.v[j, 1 - real[j]] for j in B]
    drawn = [
        [cmath.rect(rng.uniform(0.98, 1.02), -0.1 * (j > 0) * rng.uniform(0.9, 1.1)) for j in B]
        for _ in range(samples)
    ]
    points = [
        [pair for j, z in enumerate(zs) for pair in ((e[j], z.real), (f[j], z.imag))]
        for zs in drawn
    ]

    def power(j):
        parts = []
        for (start, k), y in admittance.items():
            if start == j:
                c = e[j] ** 2 + f[j] ** 2 - e[j] * e[k] - f[j] * f[k]
                s = e[j] * f[k] - f[j] * e[k]
                parts.append((y.real * c + y.imag * s, y.real * s - y.imag * c))
        return map(sum, zip(*parts))

    def values(expression):
        for point in points:
            for variable, value in point:
                variable.value = value
            yield pyo.value(expression)

    m.c = pyo.ConstraintList()
    for j in B:
        m.c.add((0.9, e[j] ** 2 + f[j] ** 2, 1.1))
        for part in power(j) if j else ():
            m.c.add((min(values(part)) - 1e-9, part, max(values(part)) + 1e-9))
    m.obj = pyo.Objective(expr=next(power(0)))
    for variable in m.v.values():
        variable.value = None
    return m, points


def box_quadratic(seed, size=6, domain=pyo.Reals):
    """A sum of products over a box. Its points are all corners, among which is the optimum."""
    rng = random.Random(seed)
    ends = [
        (0, 1) if domain is pyo.Binary else (low := rng.uniform(-3, 3), low + rng.uniform(1, 4))
        for _ in range(size)
    ]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), domain=domain, bounds=lambda m, k: ends[k])
    centred = [m.x[k] - sum(ends[k]) / 2 for k in m.x]
    m.obj = pyo.Objective(
        expr=sum(rng.choice([-1, 1, 2]) * a * b for a, b in itertools.combinations(centred, 2))
    )
    return m, _as_points(zip(m.x.values(), corner) for corner in itertools.product(*ends))


def in_random_units(model, points, seed):
    """The model with each variable and row times a power of ten, and the points that go with it."""
    rng, model.scaling_factor = random.Random(seed), pyo.Suffix()
    for part in model.component_data_objects((pyo.Var, pyo.Constraint)):
        if part.ctype is pyo.Constraint or part.is_continuous():
            model.scaling_factor[part] = 10.0 ** rng.randint(-6, 6)
    points = [[(v, x * model.scaling_factor.get(v, 1)) for v, x in point] for point in points]
    pyo.TransformationFactory("core.scale_model").apply_to(model, rename=False)
    del model.scaling_factor, model.component_scaling_factor_map
    return model, points


def switched_pools(seed, count=4, big_m=None, chained=False, samples=6):
    """A pool in each scenario or period, whose outflows are on only if they meet a limit.

    Scenarios share a contract and a capacity. Periods are `chained` by a stock of the first feed.
    The points use few feeds or none, so they lie on the edges of what is feasible.
    """
    rng, m = random.Random(seed), pyo.ConcreteModel()
    feeds, outs, kinds = range(3), range(2), range(2)
    m.contract, m.capacity = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 30))

    def part(b, k):
        b.level = {(f, q): round(rng.uniform(-1, 6), 2) for f in feeds for q in kinds}
        b.limit = [round(rng.uniform(1.5, 4), 2) for _ in outs]
        b.feed, b.out = pyo.Var(feeds, bounds=(0, 10)), pyo.Var(outs, bounds=(0, big_m or 12))
        b.quality, b.on = pyo.Var(kinds, bounds=(-1, 6)), pyo.Var(outs, domain=pyo.Binary)
        b.stock, b.rows = pyo.Var(bounds=(0, 20)), pyo.ConstraintList()
        b.rows.add(sum(b.feed.values()) == sum(b.out.values()))
        for q in kinds:
            load = sum(b.level[f, q] * b.feed[f] for f in feeds)
            b.rows.add(load == sum(b.quality[q] * b.out[j] for j in outs))
        for j in outs:
            b.rows.add(b.out[j] <= (big_m or 12) * b.on[j])
            b.rows.add(b.quality[j] <= b.limit[j] + (big_m or 5) * (1 - b.on[j]))
            b.rows.add(b.quality[1 - j] * b.out[j] <= 30)
        if chained:
            b.rows.add(b.stock <= (m.part[k - 1].stock if k else 0) + 4 - b.feed[0])
        else:
            b.rows.add(b.feed[0] <= 10 * m.contract)
            b.rows.add(sum(b.out.values()) <= m.capacity)
        b.cost = sum(rng.uniform(1, 3) * (7 - b.level[f, 0]) * b.feed[f] for f in feeds) / 3
        b.cost += sum(rng.uniform(1, 6) * b.on[j] - rng.uniform(3, 7) * b.out[j] for j in outs)

    m.part = pyo.Block(range(count), rule=part)
    m.obj = pyo.Objective(
        expr=count * (3 * m.contract + 0.5 * m.capacity) + sum(b.cost for b in m.part.values())
    )
    points = []
    for _ in range(samples):
        point, totals = [], []
        for b in m.part.values():
            flows = [rng.choice([0, 0, 1, rng.uniform(0, 1.6)]) for _ in feeds]
            loads = [sum(b.level[f, q] * flows[f] for f in feeds) for q in kinds]
            quality = [load / sum(flows) if any(flows) else rng.choice([-1, 6]) for load in loads]
            on = [quality[j] <= b.limit[j] and rng.random() < 0.8 for j in outs]
            flows = [flow * any(on) for flow in flows]
            shares = [on[j] * rng.choice([1, 2]) for j in outs]
            out = [sum(flows) * share / (sum(shares) or 1) for share in shares]
            own = (b.feed, flows), (b.quality, quality), (b.on, on), (b.out, out)
            point += [(b.stock, 0), *(pair for v, x in own for pair in zip(v.values(), x))]
            totals.append(sum(out))
        points.append([*point, (m.contract, 1), (m.capacity, max(totals))])
    return m, _as_points(points)
