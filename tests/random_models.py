"""Seeded random models that are built around known feasible points."""

import math
import random

import pyomo.environ as pyo

_FUNCTIONS = [
    *(abs, pyo.exp, pyo.log, pyo.log10, pyo.sqrt, pyo.sin, pyo.cos, pyo.tan),
    *(pyo.asin, pyo.acos, pyo.atan, pyo.sinh, pyo.cosh, pyo.tanh),
    *(pyo.asinh, pyo.acosh, pyo.atanh, pyo.floor, lambda e: 2.5**e, lambda e: 0.3**e),
]
_EXPONENTS = [2, 2, 2, 3, 4, 5, 0.5, 1.5, 0.3, -1, -2, -3, -0.5]


def _defined(expression):
    try:
        value = pyo.value(expression, exception=False)
    except (ArithmeticError, ValueError, TypeError):
        return False
    return isinstance(value, int | float) and math.isfinite(value) and abs(value) < 1e40


def _tree(rng, leaves, depth, scale):
    if depth == 0:
        return rng.choice(leaves)
    for _ in range(20):
        a, b = (_tree(rng, leaves, rng.randrange(depth), scale) for _ in range(2))
        c = rng.choice([-1, 1]) * scale()
        node = rng.choice(
            [
                *[lambda a, b, c: a * b] * 4,
                lambda a, b, c: a + c * b,
                lambda a, b, c: a - b,
                lambda a, b, c: (a + c) * (b - c),
                lambda a, b, c: a / b,
                lambda a, b, c: c / a,
                lambda a, b, c: abs(a) ** b if c > 0 else a**b,
                *[lambda a, b, c: a ** rng.choice(_EXPONENTS)] * 2,
                *[lambda a, b, c: rng.choice(_FUNCTIONS)(a)] * 3,
            ]
        )(a, b, c)
        if _defined(node):
            return node
    return rng.choice(leaves)


def expression_model(seed):
    """Random expression trees, with scales from 1e-6 to 1e9, and the point that satisfies them."""
    rng = random.Random(seed)
    low, high = rng.choice([(-1, 1), (-1, 1), (-2, 3), (-6, 9), (-6, -3), (5, 9)])

    def scale():
        return 10 ** rng.uniform(low, high)

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(rng.randint(2, 5)))
    for x in m.x.values():
        x.value = rng.choice([-1, 0, 1, 1, 1, 1]) * scale()
        if rng.random() < 0.15:
            x.domain, x.value = pyo.Integers, float(round(x.value))
        below, above = (rng.choice([0, None, *[scale()] * 6]) for _ in range(2))
        x.setlb(None if below is None else x.value - below)
        x.setub(None if above is None else x.value + above)
    leaves = list(m.x.values())

    def body(depth):
        terms = [_tree(rng, leaves, depth, scale) for _ in range(rng.randint(1, 3))]
        if depth and rng.random() < 0.5:
            leaves.append(terms[0])
        return sum(rng.choice([-1, 1]) * rng.choice([1, scale()]) * term for term in terms)

    m.c = pyo.ConstraintList()
    for depth in [0] * rng.randint(0, 3) + [rng.randint(1, 3) for _ in range(rng.randint(1, 4))]:
        e = body(depth)
        at, room = pyo.value(e), rng.choice([0, 0, rng.random()]) * scale()
        m.c.add(rng.choice([e == at, e <= at + room, e >= at - room, (at - room, e, at + room)]))
    cost = body(2) + m.x[0] * m.x[1]
    m.obj = pyo.Objective(expr=cost, sense=rng.choice([pyo.minimize, pyo.maximize]))
    return m, [(x, x.value) for x in m.x.values()]


def quadratic_model(seed, size=4, samples=12):
    """A quadratic model whose rows are tight at some of many points, all of them feasible."""
    rng = random.Random(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=lambda m, i: (rng.uniform(-3, 1), rng.uniform(2, 6)))
    xs = list(m.x.values())
    points = [[(x, rng.uniform(*x.bounds)) for x in xs] for _ in range(samples)]

    def body(products):
        linear = sum(rng.uniform(-2, 2) * x for x in rng.sample(xs, rng.randint(2, size)))
        return linear + sum(
            rng.uniform(-1, 1) * rng.choice(xs) * rng.choice(xs) for _ in range(products)
        )

    def at(point, expression):
        for x, value in point:
            x.value = value
        return pyo.value(expression)

    m.c = pyo.ConstraintList()
    for e in map(body, [0, 0, 0, 0, 2, 3]):
        m.c.add(e <= max(at(point, e) for point in points))
    m.obj = pyo.Objective(
        expr=body(2 * size) + xs[0] * xs[1], sense=rng.choice([pyo.minimize, pyo.maximize])
    )
    return m, points


def mixed_model(seed):
    """A small feasible model: quadratic, with some integers, equalities and functions."""
    rng = random.Random(-seed - 1)
    m, points = quadratic_model(seed, size=rng.randint(2, 5), samples=rng.choice([1, 4]))
    for x, value in points[0]:
        x.value = value
    xs = list(m.x.values())
    if rng.random() < 0.5:
        m.n = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, rng.choice([1, 4])), initialize=1)
        row = m.n[0] * xs[0] + rng.uniform(-2, 2) * m.n[1] * xs[1] + m.n[0] * m.n[1]
        m.c.add(row <= pyo.value(row) + rng.random())
        m.obj.expr += sum(rng.uniform(-3, 3) * n * rng.choice(xs) for n in m.n.values())
    if rng.random() < 0.4:
        row = xs[0] * xs[1] + rng.uniform(-2, 2) * xs[-1]
        m.c.add(row == pyo.value(row))
    if rng.random() < 0.4:
        a, b = rng.sample(xs, 2)
        m.obj.expr += rng.choice(
            [pyo.exp(a / 3) * b, pyo.log(a + 4) * b, b / (a + 4), pyo.sqrt(a + 4)]
        )
    for variable in m.component_data_objects(pyo.Var):
        variable.value = None
    return m
