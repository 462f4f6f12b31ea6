"""A trade-off curve."""

import math
import random

import pyomo.environ as pyo
import pytest

from examples import point_packing
from pyomo_bilinproj import sweep
from pyomo_bilinproj.lifted.nesting import is_restriction
from pyomo_bilinproj.modeling.reader import read

from ..helpers import snapshot, unit_square


def with_a_cap():
    """The greatest x*y is (cap/2)**2, and there is no point below a cap of 0.5."""
    m = unit_square()
    m.cap = pyo.Param(initialize=1, mutable=True)
    m.limit = pyo.Constraint(expr=(0.5, m.x + m.y, None))
    m.most = pyo.Constraint(expr=m.x + m.y <= m.cap)
    m.obj = pyo.Objective(expr=m.x * m.y, sense=pyo.maximize)
    return m


def test_each_value_gets_its_optimum_and_the_model_stays():
    m = with_a_cap()
    before, curve = snapshot(m), sweep(m, m.cap, [1.5, 0.25, 1, 2], threads=1)
    assert snapshot(m) == before
    assert [p.status for p in curve.points] == ["optimal", "infeasible", "optimal", "optimal"]
    objectives = [point.objective for point in curve.points]
    assert objectives.pop(1) is None and objectives == pytest.approx([9 / 16, 1 / 4, 1], rel=1e-4)
    assert curve.points[0].plan[m.x] == pytest.approx(0.75, abs=0.01)
    assert str(curve).splitlines()[2].split()[:3] == ["0.25", "none", "none"]


def test_the_picture():
    pytest.importorskip("matplotlib")
    m = with_a_cap()
    (axes,) = sweep(m, m.cap, [2, 0.25, 1], threads=1).plot().axes
    assert list(axes.lines[0].get_ydata()[1:]) == pytest.approx([0.25, 1], rel=1e-4)
    assert [line.get_label() for line in axes.lines] == ["best plan", "bound", "infeasible"]


def test_points_and_bounds_are_monotone_where_the_gaps_stay_open():
    m = point_packing.build_model(7)
    m.width = pyo.Param(initialize=1, mutable=True)
    m.inside = pyo.Constraint(m.x.index_set(), rule=lambda m, k: m.x[k] <= m.width)
    widths = [1 - 0.001 * k for k in (3, 0, 5, 1, 4, 2)]
    points = sorted(sweep(m, m.width, widths, nodes=3, patience=0.1).points, key=lambda p: p.value)
    assert all(point.gap > 0.01 for point in points)
    for side in [p.objective for p in points], [p.bound for p in points]:
        assert side == sorted(side)


def test_nothing_carries_over_where_the_values_are_not_nested():
    m = with_a_cap()
    m.most.set_value(m.x + m.y == m.cap)
    m.obj.set_value((m.x + m.y - 1.2) ** 2)
    points = sweep(m, m.cap, [0.6, 1.2, 2], threads=1).points
    assert [p.bound for p in points] == pytest.approx([0.36, 0, 0.64], abs=1e-3)


@pytest.mark.parametrize("seed", range(60))
def test_a_restriction_has_no_point_of_its_own_and_no_better_value(seed):
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.p = pyo.Param(initialize=1, mutable=True)
    m.x = pyo.Var(range(2), bounds=lambda m, k: rng.choice([(0, 3), (-3, 0), (-3, 3)]))
    x, y, p = m.x[0], m.x[1], rng.choice([-1, 1]) * m.p
    part, where = rng.choice([p, p * x, p * x * y, p * x**2, x * y + p * y]), rng.randrange(4)
    m.row = pyo.Constraint(expr=(-1 if where == 1 else None, x - y + part * int(where < 2), 1))
    m.obj = pyo.Objective(expr=x * y + part * int(where == 2), sense=rng.choice([-1, 1]))
    if where == 3:
        x.setub(m.p / 2)
    samples = [[rng.uniform(*v.bounds) for v in (x, y)] for _ in range(300)]

    def at(value):
        m.p.value, costs = value, []
        for x.value, y.value in samples:
            is_feasible = m.row.slack() >= 0 and x.value <= x.ub
            costs.append(int(m.obj.sense) * m.obj() if is_feasible else math.inf)
        return read(m, True, 1000, math.inf).problem, costs

    first, second = at(0.5), at(1)
    for (inner, own), (outer, others) in (first, second), (second, first):
        is_nested = all(a >= b for a, b in zip(own, others))
        assert is_nested or not is_restriction(inner, outer)
    if part is p or where == 3:
        one_way = is_restriction(first[0], second[0]) or is_restriction(second[0], first[0])
        assert one_way == (where != 1)


def test_bad_input():
    m = with_a_cap()
    m.fixed, m.many = pyo.Param(initialize=1), pyo.Param([1, 2], initialize=1, mutable=True)
    for parameter, values, message in (
        (m.fixed, [1], "mutable=True"),
        (m.x, [1], "mutable=True"),
        (m.many, [1], "is indexed"),
        (with_a_cap().cap, [1], "does not belong"),
        (m.cap, [], "one or more finite numbers"),
        (m.cap, [math.nan], "one or more finite numbers"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            sweep(m, parameter, values)
