"""Values and rays at a jump, and the user's tolerance in the reformulation."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from .test_steps import IF, maximize, solve


@pytest.mark.parametrize(("unit", "offset"), [(1e-6, 0), (1e-9, 0), (1, 1e6)])
@pytest.mark.parametrize("step", ["floor", "ceil"])
def test_the_value_is_that_of_the_loaded_point_however_small_the_jump(step, unit, offset):
    def cost(a, b, rounded):
        sign = 1 if step == "floor" else -1
        return offset + sign * unit * (rounded(0.1 * a + 0.7 * b) - 0.11 * a - 0.69 * b)

    m = pyo.ConcreteModel()
    m.a, m.b = (pyo.Var(domain=pyo.Integers, bounds=(0, 5)) for _ in range(2))
    m.obj = pyo.Objective(expr=cost(m.a, m.b, getattr(pyo, step)))
    best = min(cost(a, b, getattr(math, step)) for a in range(6) for b in range(6))
    report = solve(m)
    assert report.incumbent == pytest.approx(m.obj(), rel=1e-12, abs=0)
    assert report.bound <= best + 1e-6 * unit
    assert m.obj() <= best + 1e-4 * abs(best)


def test_the_value_is_that_of_the_point_after_its_move_to_the_open_side():
    m = maximize(lambda m: IF(m.x <= 3, m.x, 20 - m.x))
    assert solve(m).incumbent == m.obj() < 17


def without_a_limit_on_y(*parts):
    m = maximize(*parts)
    m.y.setub(None)
    return m


ON_A_TIE = {
    "floor": (lambda m: m.y * pyo.floor(0.1 * (m.n + 1) / 0.4) <= 5, lambda m: m.n + 1 >= 4),
    "ceil": (lambda m: m.y * (3 - pyo.ceil(m.x + m.n)) <= 5, lambda m: m.x + m.n <= 2),
    "if": (lambda m: IF(m.x + m.n < 2, 0, m.y) <= 5, lambda m: m.x + m.n >= 2),
}


@pytest.mark.parametrize("partner", [None, "scip_direct"])
@pytest.mark.parametrize("name", ON_A_TIE)
def test_no_ray_rests_on_a_tie(name, partner):
    report = solve(without_a_limit_on_y(lambda m: m.y, *ON_A_TIE[name]), partner, time_limit=1)
    assert report.status not in ("unbounded", "infeasible_or_unbounded", "infeasible")
    assert report.incumbent is None or report.incumbent <= 5 + 1e-4


@pytest.mark.parametrize(
    "parts",
    [
        (lambda m: m.y, lambda m: m.y * pyo.floor(m.x) <= 5),
        (lambda m: m.y, lambda m: IF(m.x > 3, 0, m.y) <= 5),
        (lambda m: pyo.floor(m.y),),
    ],
)
def test_a_ray_beside_a_jump_is_found(parts):
    assert solve(without_a_limit_on_y(*parts), time_limit=5).status == "unbounded"


def with_measured_shares(objective, share):
    m = maximize(objective)
    m.share = pyo.Var(range(3), bounds=(0, 1))
    m.measured = pyo.Constraint(range(3), rule=lambda m, k: m.share[k] == share)
    m.whole = pyo.Constraint(expr=sum(m.share.values()) == 1)
    m.need = pyo.Constraint(expr=m.y <= 3 * m.share[0])
    return m


@pytest.mark.parametrize(
    ("best", "objective"),
    [
        (11, lambda m: m.y + m.x),
        (18, lambda m: m.y + IF(m.x <= 3, m.x, 20 - m.x)),
        (6, lambda m: m.y + 2 * pyo.floor(m.x / 2) - m.x / 2),
    ],
)
def test_the_users_tolerance_reaches_the_reformulation(best, objective):
    m = with_measured_shares(objective, 0.3333)
    m.either = Disjunction(expr=[[m.x >= 2], [m.x == 0]])
    assert solve(m.clone()).status == "infeasible"
    report = solve(m, feasibility_tolerance=1e-3, time_limit=5)
    assert report.incumbent == pytest.approx(best, abs=0.05) and report.bound >= best
    assert report.incumbent == pytest.approx(m.obj(), rel=1e-12)


def test_the_users_tolerance_reaches_into_the_disjuncts():
    m = with_measured_shares(lambda m: m.y + m.x, 0.3333)
    m.whole.deactivate()
    m.either = Disjunction(expr=[[m.whole.expr, m.x <= size] for size in (2, 4)])
    report = solve(m, feasibility_tolerance=1e-3, time_limit=5)
    assert (report.status, report.incumbent) == ("optimal", pytest.approx(5, abs=0.05))


def test_rounded_data_does_not_keep_a_point_from_the_open_side():
    m = with_measured_shares(lambda m: m.y + IF(m.x <= 3, m.x, 20 - m.x), 0.33333333)
    report = solve(m, time_limit=5)
    assert (report.status, report.incumbent) == ("optimal", pytest.approx(18, rel=1e-5))
