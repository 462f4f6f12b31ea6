"""Random models that are mostly definitions, each with a point that is feasible in rationals."""

import math
import random
from fractions import Fraction

import pyomo.environ as pyo


def below(x):
    return float(x) if float(x) <= x else math.nextafter(float(x), -math.inf)


def above(x):
    return -below(-x)


def plant(seed, spread=0, with_quotients=False):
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
    if with_quotients:
        divisors = [variable(Fraction(rng.randint(2, 9)), False) for _ in range(2)]
        for z in divisors:
            z.bounds = 1, rng.choice([10, 1e4])
        m.c.add(divisors[0] - rng.choice([20, 1e6]) * binary <= float(point[id(divisors[0])]))
        # The columns that presolve replaces come right after the binary.
        aliases = known[6:11]
        for factors in rng.sample(aliases, 2), [rng.choice(aliases), known[0]], [binary]:
            top, value = math.prod(factors), math.prod(point[id(x)] for x in factors)
            for z in rng.sample(divisors, rng.randint(1, 2)):
                m.c.add(top / z <= above(value / point[id(z)] + rng.choice([0, 1])))
                m.obj.expr += number() * top / z
    return m, point


def splitters(seed, digits=None):
    """Plants that split their feed in two stages, and also state balances that the shares imply.

    The shares are rounded to `digits`. Without digits, the result is the twin that was meant: it
    has exact shares and lacks the redundant rows, so that any solver finds its optimum.
    """
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x, m.c, profit = pyo.VarList(), pyo.ConstraintList(), 0

    def variable(upper=None, domain=pyo.NonNegativeReals):
        x = m.x.add()
        x.domain, x.bounds = domain, (0, upper)
        return x

    def flow():
        unit = rng.choice([1, 1, 1, 1e-3, 1e3])
        return unit * variable(rng.choice([None, None, 1e8 / unit]))

    def redundant(relation):
        digits and m.c.add(relation)

    def split(feed):
        weights = rng.choice([[1, 1, 1], [1, 2, 4], [2, 2, 2, 1], [1, 1, 4], [1, 5, 7], [9, 1, 1]])
        lines = [round(w / sum(weights), digits or 17) * feed for w in weights]
        if rng.random() < 0.8:
            parts, lines = lines, [flow() for _ in lines]
            for line, part in zip(lines, parts):
                m.c.add(line == part)
        return lines

    for _ in range(3):
        feed, size, grade = flow(), rng.choice([3, 10, 20]), variable(1)
        first = split(feed)
        last = split(first[0]) + first[1:]
        total, kind = sum(rng.choice([first, last])), rng.randrange(5)
        purge, price = flow(), variable(2)
        m.c.add(purge * price <= 0), m.c.add(purge <= 1)
        sign = rng.choice([1, -1])
        relations = total == feed, total == feed, total >= feed, total <= feed
        redundant([*relations, total + sign * purge == feed][kind])
        built = variable(1, pyo.Binary)
        m.c.add(feed <= rng.choice([size, 1e4]) * built)
        m.c.add(feed == size if rng.random() < 0.1 else feed <= size)
        sold = last[-1] / (1 + grade) if rng.random() < 0.3 else last[-1]
        profit += last[0] * (1 + grade) + sold + price
        profit -= rng.uniform(0, 2) * grade + rng.uniform(0, 1) * built
    m.obj = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m
