"""Seeded models of switched units, polar power flow, curves, cones and recycles, with points.

Each point is made without the package, and is feasible up to rounding. The points lie at the edges
of what is feasible, where a wrong cut shows.
"""

import itertools
import math
import random

import numpy as np
import pyomo.environ as pyo

CURVES = [
    lambda x: x**2,
    lambda x: 3 - 2 * x + 0.4 * x * x,
    lambda x: 0.1 * x**3 - 1.2 * x**2 + 4 * x,
    lambda x: pyo.sqrt(x + 0.01),
    lambda x: pyo.exp(0.3 * x) - 0.2 * x**2,
    lambda x: (x + 0.1) * pyo.log((12 - x) / (x + 0.1)),
    lambda x: 2 / (x + 1) + pyo.log(x + 1) - 0.02 * x**2,
    lambda x: pyo.sin(x) * (1 + x) + pyo.cos(2 * x),
    lambda x: x * pyo.exp(-0.4 * x),
    lambda x: (0.3 * x + 0.2) ** 4 - (0.3 * x + 0.2) ** -2,
]


def _values(points, expression):
    for point in points:
        for variable, value in point:
            variable.set_value(value, skip_validation=True)
        yield pyo.value(expression)


def _enclose(m, points, expression):
    """Add the narrowest range for the expression that keeps all points."""
    values = list(_values(points, expression))
    m.rows.add((min(values) - 1e-9, expression, max(values) + 1e-9))


def _finished(m, points):
    for variable in m.component_data_objects(pyo.Var):
        variable.value = variable.value if variable.fixed else None
    return m, points


def _in_range(rng, lower, upper):
    return rng.choice([lower, upper, rng.uniform(lower, upper), rng.uniform(lower, upper)])


def switched_units(seed, count=4, samples=30):
    """Units that run within a range or stand at an idle level, and have a curve as their cost."""
    rng, m, units = random.Random(seed), pyo.ConcreteModel(), range(count)
    big_m = rng.choice([11, 1e4, 1e7])
    m.x, m.z = pyo.Var(units, range(2), bounds=(0, 11)), pyo.Var(units, domain=pyo.Binary)
    m.rows, cost = pyo.ConstraintList(), 0
    points = [[] for _ in range(samples)]
    for k in units:
        on_value = rng.randrange(2)
        on = m.z[k] if on_value else 1 - m.z[k]
        idle, low, high = rng.choice([(0, 0), (0, 0), (0.5, 0.5), (0, 1)]), rng.uniform(1, 4), 9.0
        for x in m.x[k, :]:
            m.rows.add(x >= idle[0] + (low - idle[0]) * on)
            m.rows.add(x <= idle[1] + big_m * on)
            m.rows.add(x <= high)
        x, y = m.x[k, :]
        curve = rng.choice([-1, 1]) * rng.choice(CURVES)(x)
        cost += rng.choice([curve, m.z[k] * curve, on * curve]) + rng.uniform(0, 5) * on
        if k % 2:
            m.rows.add(x**2 + x * y + y**2 <= 300)
            cost += 0.2 * (x**2 + x * y + y**2) * int(k % 4 == 1)
        for point in points:
            is_on = rng.random() < 0.6
            point += [(v, _in_range(rng, *((low, high) if is_on else idle))) for v in (x, y)]
            point.append((m.z[k], int(is_on == on_value)))
    _enclose(m, points, sum(m.x.values()))
    m.obj = pyo.Objective(expr=cost - rng.uniform(0, 1) * sum(m.x.values()))
    return _finished(m, points)


def fitted_curves(seed, count=3, samples=40):
    """Flows times curves of a level, as for the head of a dam, and sums of curves in rows."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    ends = [sorted(rng.uniform(0, 11) for _ in "lu") for _ in range(count)]
    m.level = pyo.Var(range(count), bounds=lambda m, k: tuple(ends[k]))
    m.flow, m.rows = pyo.Var(range(count), bounds=(-1, 3)), pyo.ConstraintList()
    variables = [*m.level.values(), *m.flow.values()]
    points = [[(v, _in_range(rng, *v.bounds)) for v in variables] for _ in range(samples)]

    def curve(k):
        return sum(rng.uniform(-2, 2) * f(m.level[k]) for f in rng.sample(CURVES, 2))

    _enclose(m, points, sum(curve(k) for k in m.level) + m.flow[0])
    _enclose(m, points, sum(variables))
    m.obj = pyo.Objective(expr=sum(m.flow[k] * curve(k) + curve(k) for k in m.level))
    return _finished(m, points)


def polar_network(seed, buses=4, samples=8, style=None):
    """AC power flow on a complete graph in polar form, written in one of several ways."""
    rng, m, nodes = random.Random(seed), pyo.ConcreteModel(), range(buses)
    style = style or ["branch", "bus", "shifted", "own angles", "switched"][seed % 5]
    lines = list(itertools.combinations(nodes, 2))
    admittance = {
        line: 1 / complex(rng.uniform(0.02, 0.1), rng.uniform(0.1, 0.3)) for line in lines
    }
    m.v, m.a = pyo.Var(nodes, bounds=(0.9, 1.1)), pyo.Var(nodes, bounds=(-1, 1))
    m.d, m.on = pyo.Var(lines, bounds=(-2, 2)), pyo.Var(lines, domain=pyo.Binary)
    m.rows, points = pyo.ConstraintList(), []
    m.a[0].fix(0)
    for _ in range(samples):
        angles = [-0.1 * j**0.5 * rng.uniform(0.9, 1.1) for j in nodes]
        point = [(m.v[j], rng.uniform(0.98, 1.02)) for j in nodes]
        point += [(m.a[j], angles[j]) for j in nodes if j]
        point += [(m.d[j, k], angles[j] - angles[k]) for j, k in lines]
        points.append(point + [(m.on[line], int(rng.random() < 0.9)) for line in lines])
    for j, k in lines:
        _enclose(m, points, m.a[j] - m.a[k])
        if style == "own angles":
            m.rows.add(m.d[j, k] == m.a[j] - m.a[k])

    def power(j, turn):
        """The active power that leaves bus j, or with a turn of 1j the reactive power."""
        v, parts = m.v, []
        for k in (k for k in nodes if k != j):
            line = min(j, k), max(j, k)
            y, d = turn * admittance[line], m.a[j] - m.a[k]
            d = (m.d[line] if j < k else -m.d[line]) if style == "own angles" else d
            wave = y.real * pyo.cos(d) + y.imag * pyo.sin(d)
            if style == "shifted":
                wave = abs(y) * pyo.cos(d - math.atan2(y.imag, y.real))
            flow = y.real * v[j] ** 2 - v[j] * v[k] * wave
            own = y.real * v[j] - v[k] * wave
            parts.append({"bus": own, "switched": m.on[line] * flow}.get(style, flow))
        return v[j] * sum(parts) if style == "bus" else sum(parts)

    for j, turn in itertools.product(nodes, (1, 1j)):
        if j:
            _enclose(m, points, power(j, turn))
    m.obj = pyo.Objective(expr=power(0, 1))
    return _finished(m, points)


def cones(seed, samples=40):
    """A norm, a rotated cone, a plain one and a hyperbola, in any orthant and without bounds."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    sign, centre = rng.choice([-1, 1]), [rng.uniform(-3, 3) for _ in range(3)]
    signed = (0, None) if sign > 0 else (None, 0)
    m.x, m.top = pyo.Var(range(3), bounds=(-5, 5)), pyo.Var(range(5), bounds=signed)
    m.norm, m.rows = pyo.Var(), pyo.ConstraintList()
    x, t, constant = list(m.x.values()), m.top, rng.choice([0, 0, 2.5])
    squares = sum(rng.uniform(0.1, 3) * (v - c) ** 2 for v, c in zip(x, centre)) + constant
    dense = x[0] ** 2 + x[0] * x[1] + 2 * x[1] ** 2 - 0.5 * x[1] * x[2] + x[2] ** 2 + constant
    m.rows.add(pyo.sqrt(dense) <= m.norm)
    m.rows.add(squares <= 3 * t[0] * t[1])
    m.rows.add(squares <= 0.5 * t[2] ** 2)
    m.rows.add(t[3] * t[4] >= 7)
    m.obj = pyo.Objective(expr=m.norm + sign * sum(rng.uniform(0.2, 2) * v for v in t.values()))
    points = []
    for _ in range(samples):
        point = [(v, rng.choice([c, c, rng.uniform(-5, 5)])) for v, c in zip(x, centre)]
        (own,), (norm,) = _values([point], squares), _values([point], dense)
        first, second = 10 ** rng.uniform(-1, 1), 10 ** rng.uniform(-1, 1)
        tops = first, own / 3 / first, math.sqrt(2 * own), second, 7 / second
        point += [(t[k], sign * top * (1 + 1e-14)) for k, top in enumerate(tops)]
        points.append([*point, (m.norm, math.sqrt(norm) * (1 + 1e-14))])
    return _finished(m, points)


def recycles(seed, units=3, samples=30, style=None):
    """Treatment units without bounds on their concentrations, of which some remove nothing.

    Some points have empty units, or units that pass water round among themselves, at a
    concentration that is far above that of any source.
    """
    rng, m, own = random.Random(seed), pyo.ConcreteModel(), range(units)
    style = style or ["totals", "inflows", "outflows", "loads"][seed % 4]
    dirt = [rng.choice([20, 35.5, 300]), rng.choice([64, 80.3, 150])]
    kept = [rng.choice([1, 1, 1, 0.5, 0.3]) for _ in own]
    targets = range(units + 1)
    m.fresh = pyo.Var(range(2), targets, bounds=(0, 16))
    m.pipe, m.total = pyo.Var(own, targets, bounds=(0, 1e3)), pyo.Var(own, bounds=(0, 1e4))
    m.inlet, m.outlet = (pyo.Var(own, bounds=(rng.choice([0, None]), None)) for _ in "io")
    m.carried, m.rows = pyo.Var(own, targets), pyo.ConstraintList()

    def arriving(v):
        treated = (m.carried[u, v] if style == "loads" else m.outlet[u] * m.pipe[u, v] for u in own)
        return sum(dirt[s] * m.fresh[s, v] for s in range(2)) + sum(treated)

    for u in own:
        inflow, outflow = sum(m.fresh[:, u]) + sum(m.pipe[:, u]), sum(m.pipe[u, :])
        m.pipe[u, u].fix(0)
        m.rows.add(inflow == m.total[u])
        m.rows.add(outflow == m.total[u])
        passing = {"inflows": inflow, "outflows": outflow}.get(style, m.total[u])
        m.rows.add(m.inlet[u] * passing == arriving(u))
        m.rows.add(m.outlet[u] == kept[u] * m.inlet[u])
        for v in targets:
            m.rows.add(m.carried[u, v] == (m.outlet[u] * m.pipe[u, v] if style == "loads" else 0))
    m.obj = pyo.Objective(expr=rng.choice([-1, 1]) * arriving(units) + sum(m.total.values()))

    points = []
    for _ in range(samples):
        idle = [u for u in own if rng.random() < 0.5]
        fresh = np.array(
            [[rng.choice([0, 0, 4, 16]) * (v not in idle) for v in targets] for _ in "01"]
        )
        fresh[rng.randrange(2)] *= rng.choice([0, 1])
        split = np.array(
            [[rng.choice([0.0, 1.0, 3.0]) * (v not in [u, *idle]) for v in targets] for u in own]
        )
        split[:, units] += 0.25
        split /= split.sum(axis=1, keepdims=True)
        flow = np.linalg.solve(np.eye(units) - split[:, :units].T, fresh.sum(axis=0)[:units])
        passing = split[:, :units] * np.array(kept)[:, None]
        load = np.linalg.solve(np.eye(units) - passing.T, (dirt @ fresh)[:units])
        flow[flow < 1e-9] = 0
        inlet = np.where(flow > 0, load / np.maximum(flow, 1e-9), rng.choice([0, 4096]))
        pipes = split * flow[:, None]
        if len(loop := [u for u in idle if kept[u] == 1]) > 1:
            pipes[loop, np.roll(loop, 1)], flow[loop], inlet[loop] = 8, 8, rng.choice([0, 4096])
        loads = pipes * (inlet * kept)[:, None] * (style == "loads")
        values = (m.fresh, fresh), (m.pipe, pipes), (m.total, flow), (m.carried, loads)
        values += (m.inlet, inlet), (m.outlet, inlet * kept)
        points.append([p for v, x in values for p in zip(v.values(), map(float, np.ravel(x)))])
    _enclose(m, points, sum(m.fresh.values()))
    return _finished(m, points)


def relu_network(seed, width=3, layers=2, samples=60):
    """A neural network whose neurons are products that must be zero, without bounds on them."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    sign = rng.choice([-1, 1])
    m.x, m.rows = pyo.Var(range(2), bounds=(-2, 2)), pyo.ConstraintList()
    m.before = pyo.Var(range(layers), range(width))
    m.after = pyo.Var(range(layers), range(width), bounds=(0, None) if sign > 0 else (None, 0))
    points = [[(v, _in_range(rng, -2, 2)) for v in m.x.values()] for _ in range(samples)]
    last = list(m.x.values())
    for i in range(layers):
        for j in range(width):
            total = rng.gauss(0, 1) + sum(rng.gauss(0, 1) * v for v in last)
            before, after = m.before[i, j], m.after[i, j]
            m.rows.add(before == total)
            m.rows.add(sign * after - before >= 0)
            m.rows.add(sign * after * (sign * after - before) <= 0)
            for point, value in zip(points, list(_values(points, total))):
                point += [(before, value), (after, sign * max(value, 0.0))]
        last = list(m.after[i, :])
    m.obj = pyo.Objective(expr=sum(rng.gauss(0, 1) * v for v in last))
    return _finished(m, points)
