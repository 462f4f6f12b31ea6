"""Random models that are mostly definitions, each with a point that is feasible in rationals."""

import math
import random
from fractions import Fraction

import pyomo.environ as pyo


def below(x):
    return float(x) if float(x) <= x else math.nextafter(float(x), -math.inf)


def above(x):
    return -below(-x)


def plant(seed, spread=0):
    """The model and the point, by the variables' ids. Units differ by up to 10**spread."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x, m.c, point, known = pyo.VarList(), pyo.ConstraintList(), {}, []

    def number():
        return rng.choice([1, -1]) * rng.choice([1, 1, 2, 0.1, 0.3, 1 / 3, 7.7, 0.999])

    def unit():
        return 10.0 ** rng.randint(-spread, spread)

    def variable(value, is_bounded):
        x, reach = m.x.add(), abs(value) + Fraction(1, 10)
        if is_bounded:
            x.setlb(below(value - reach * rng.choice([0, 1, 2])))
            x.setub(above(value + reach * rng.choice([0, 1, 1, 2])))
        point[id(x)] = value
        known.append(x)
        return x

    def sum_of(size, products=0):
        parts = [(number() * unit(), [x]) for x in rng.sample(known, size)]
        pairs = {tuple(sorted(rng.sample(range(len(known)), 2))) for _ in range(products)}
        parts += [(number(), [known[k] for k in pair]) for pair in sorted(pairs)]
        value = sum(Fraction(a) * math.prod(point[id(x)] for x in xs) for a, xs in parts)
        return sum(a * math.prod(xs) for a, xs in parts), value

    for _ in range(4):
        variable(Fraction(number() * unit()), True)
    fixed = variable(Fraction(number()), False)
    fixed.setlb(float(point[id(fixed)])), fixed.setub(float(point[id(fixed)]))
    binary = m.x.add()
    binary.domain, point[id(binary)] = pyo.Binary, Fraction(rng.randint(0, 1))
    known.append(binary)
    for size, products in [(1, 0)] * 5 + [(2, 0), (3, 0), (1, 1), (1, 2)]:
        (body, value), constant, pivot = sum_of(size, products), rng.choice([0, number()]), number()
        defined = variable((value + Fraction(constant)) / Fraction(pivot), rng.random() < 0.5)
        m.c.add(pivot * defined - body == constant)
    for size, products in (1, 0), (2, 0), (2, 1), (1, 2):
        body, value = sum_of(size, products)
        m.c.add(body <= above(value + rng.choice([0, 0, 1, 10**6])))
        if rng.random() < 0.5:
            m.c.add(-2 * body <= above(-2 * value + rng.choice([0, 1])))
    body, value = sum_of(2)
    spare = variable(Fraction(1), True)
    m.c.add(body + spare <= above(value + 1))
    known.pop()
    m.obj = pyo.Objective(expr=sum_of(3, 3)[0])
    return m, point
