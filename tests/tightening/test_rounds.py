"""What the rounds prove, which terms they take, and how limits and cutoffs end them."""

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import InfeasibleConstraintException

from benchmarks.pooling import multi_period_pooling
from examples import point_packing, pooling
from pyomo_bilinproj import tuning
from pyomo_bilinproj.tightening import tightener

from ..helpers import (
    added_rows,
    assert_survives,
    cut_corner,
    loose_model,
    snapshot,
    transform,
    unit_square,
)


def test_obbt_finds_bounds_that_propagation_cannot():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.diamond = pyo.Constraint([-1, 1], [-1, 1], rule=lambda m, a, b: a * m.x + b * m.y <= 2)
    m.obj = pyo.Objective(expr=m.x * m.y)
    report = transform(m)
    assert report.bound_initial is None
    assert report.bound == pytest.approx(-1, abs=1e-5)
    assert m.x.bounds == m.y.bounds == pytest.approx((-2, 2), abs=1e-5)


def test_an_unbounded_term_is_skipped_and_its_variable_named():
    m = cut_corner()
    m.z = pyo.Var(bounds=(0, None))
    m.d = pyo.Constraint(expr=m.z * m.x + m.z * m.y >= 0.1)
    report = transform(m)
    assert report.skipped == {"unbounded": 2}
    assert [(b.variable, b.side, b.terms) for b in report.needs_bounds] == [("z", "upper", 2)]
    assert "z has no upper bound, so 2 products cannot be relaxed" in str(report)


def test_integer_bounds_are_rounded():
    m = loose_model()
    m.x.domain = pyo.Integers
    m.c.set_value(2 * m.x + m.y <= 7.5)
    transform(m)
    assert m.x.bounds == (0, 3)


def test_a_binary_factor_is_relaxed_but_not_projected():
    m = cut_corner()
    m.x.domain = pyo.Binary
    report = transform(m, terms="all")
    assert (report.skipped, report.rows) == ({"binary": 1}, ())
    # The row shrinks to x/2 + y <= 1, and the case x = 1 then shows that x*y <= x/2.
    assert (report.bound_initial, report.bound) == pytest.approx((2 / 3, 1 / 2))


@pytest.mark.parametrize(
    "convex",
    [
        lambda x, y: x**2 + x * y + y**2 <= 1,
        lambda x, y: -((x - 2 * y) ** 2) >= -0.5,
        lambda x, y: x * (2 * x + y) + y * y <= 1,
        lambda x, y: (x + y) * (x + 2 * y) + y**2 <= 1,
    ],
)
def test_a_convex_model_gets_no_row(convex):
    m = cut_corner()
    m.obj.set_value(m.x + 2 * m.y)
    m.convex = pyo.Constraint(expr=convex(m.x, m.y))
    report = transform(m, terms="all", effort="aggressive")
    assert all(term.skipped == "convex" for term in report.terms)
    assert not added_rows(m)


def test_a_rotated_cone_counts_as_convex():
    m = cut_corner()
    m.z = pyo.Var()
    m.cone = pyo.Constraint(expr=m.z**2 <= m.x * m.y)
    m.obj.set_value(m.z)
    assert transform(m, terms="all").skipped == {"convex": 1}


def test_gradient_cuts_bound_a_convex_objective_without_a_box():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.obj = pyo.Objective(expr=m.x**2 + 1.5 * m.x * m.y + m.y**2 - 3.5 * m.x - 3.5 * m.y)
    assert -3.6 < transform(m, effort="aggressive").bound <= -3.5


def test_terms_are_ordered_by_occurrences_then_area():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3, 4], bounds=lambda m, i: (0, i))
    m.c = pyo.Constraint(expr=m.x[1] * m.x[2] + m.x[1] * m.x[3] + m.x[3] * m.x[4] <= 99)
    m.d = pyo.Constraint(expr=m.x[1] * m.x[2] <= 99)
    found = [(term.x, term.y, term.occurrences) for term in transform(m).terms]
    assert found == [("x[1]", "x[2]", 2), ("x[3]", "x[4]", 1), ("x[1]", "x[3]", 1)]


def test_more_rounds_give_a_better_bound():
    first, later = (transform(point_packing.build_model(), terms="all", rounds=k) for k in (1, 4))
    assert (first.rounds, later.rounds > 1) == (1, True)
    assert later.bound < first.bound


def test_useful_terms_take_fewer_lps_and_the_same_ones_each_time():
    everything = transform(multi_period_pooling(100), terms="all", rounds=1)
    models = [multi_period_pooling(100) for _ in range(2)]
    reports = [transform(model, rounds=1) for model in models]
    assert reports[0].lp_iterations == reports[1].lp_iterations < everything.lp_iterations
    assert snapshot(models[0]) == snapshot(models[1])


def test_no_row_is_written_when_the_bound_does_not_move():
    m = cut_corner()
    m.obj.sense = pyo.minimize
    assert transform(m).rows == ()


def test_independent_parts_add_up():
    m = pyo.ConcreteModel()
    m.copy = pyo.Block(range(400), rule=lambda b, i: cut_corner())
    for block in m.copy.values():
        block.obj.deactivate()
    m.obj = pyo.Objective(expr=7 + sum(b.x * b.y for b in m.copy.values()), sense=pyo.maximize)
    report = transform(m, terms="all")
    assert report.bound_initial == pytest.approx(7 + 400 * 3 / 4)
    assert report.bound == pytest.approx(7 + 400 * 9 / 16)
    assert_survives(m, [(v, 0.75) for v in m.component_data_objects(pyo.Var)])
    assert len(m.bilinear_projection.product_bounds) == 400


def test_limits_keep_what_is_proved():
    stopped = transform(multi_period_pooling(200), terms="all", iteration_limit=50)
    assert stopped.status == "iteration_limit"
    assert stopped.bound is not None
    assert "limit" in stopped.skipped
    model = loose_model()
    assert transform(model, time_limit=0).status == "time_limit"
    assert model.x.ub == 10


def test_a_cutoff_tightens_and_keeps_the_better_points():
    m = loose_model()
    report = transform(m, cutoff=3)
    assert m.x.bounds == pytest.approx((1, 3), abs=1e-4)
    assert_survives(m, [(m.x, 1), (m.y, 3)])
    assert (report.status, report.cutoff) == ("completed", 3)


def test_an_optimal_incumbent_is_proved_so():
    m = cut_corner()
    m.x.value, m.y.value = 0.75, 0.7500005
    assert transform(m, cutoff="incumbent").status == "optimal"
    assert_survives(m, [(m.x, 0.75), (m.y, 0.7500005)])
    m.x.value, m.y.value = 0.7, 0.7
    assert transform(m, cutoff="incumbent").status == "completed"


@pytest.mark.parametrize(
    ("x", "message"),
    [(None, "'x' has no value"), (0.9, "'c' is violated"), (-1, "'x' is violated")],
)
def test_an_incumbent_must_be_feasible(x, message):
    m = cut_corner()
    m.x.set_value(x, skip_validation=True)
    m.y.value = 0.9
    with pytest.raises(ValueError, match=message):
        transform(m, cutoff="incumbent")


def test_infeasibility_blames_the_cutoff_only_if_it_is_the_cause():
    m = pooling.build_model()
    before = snapshot(m)
    with pytest.raises(InfeasibleConstraintException, match="cutoff 2000"):
        transform(m, cutoff=2000)
    assert snapshot(m) == before
    m = cut_corner()
    m.impossible = pyo.Constraint(expr=m.x * m.y >= 0.6)
    with pytest.raises(InfeasibleConstraintException, match="is infeasible"):
        transform(m, cutoff=0.1)


def test_a_farkas_ray_proves_what_propagation_cannot():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    m.cycle = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] >= m.x[(i + 1) % 3] + 1)
    m.obj = pyo.Objective(expr=m.x[0] * m.x[1])
    with pytest.raises(InfeasibleConstraintException, match="even a relaxation"):
        transform(m)


@pytest.mark.parametrize("excess", [0, 1e-12, 5e-7])
def test_a_single_point_stays_feasible_up_to_the_solvers_tolerance(excess):
    m = unit_square()
    m.c = pyo.Constraint(expr=m.x + m.y <= 0.6)
    m.d = pyo.Constraint(expr=m.x * m.y >= 0.09 + excess)
    transform(m, effort="aggressive")
    assert_survives(m, [(m.x, 0.3), (m.y, 0.3)])
    assert m.x.ub - m.x.lb < 0.01


def test_a_bound_that_starts_flat_is_not_given_up():
    """Each line of a ring loses (e_i - e_j)^2, which is not negative; McCormick says it can be."""
    m, count = pyo.ConcreteModel(), 12
    m.e = pyo.Var(range(count), bounds=(-1, 1))
    m.square = pyo.Var(range(count), bounds=(0.9, 1))
    m.flow = pyo.Var(range(count), bounds=(-2, 2))
    m.supply = pyo.Var(bounds=(0, 100))
    m.rows = pyo.ConstraintList()
    for i in range(count):
        m.rows.add(m.square[i] == m.e[i] ** 2)
        m.rows.add(m.flow[i] == m.e[i] * m.e[(i + 1) % count])
    m.rows.add(m.supply == 1 + 10 * sum(m.square[i] - m.flow[i] for i in range(count)))
    m.obj = pyo.Objective(expr=m.supply)
    report = transform(m)
    assert report.bound_obbt < 1e-6
    assert 0.9 < report.bound <= 1


def test_terms_that_a_limit_left_open_say_so():
    report = transform(multi_period_pooling(400), effort="fast")
    assert "not needed" not in report.skipped
    assert "budget of LPs ran out" in report.details()
    solved = cut_corner()
    solved.obj.sense = pyo.minimize
    assert transform(solved).skipped == {"not needed": 1}


def test_early_rows_are_withdrawn_even_if_lazy_rows_were_dropped_meanwhile(monkeypatch):
    solve = tightener.Tightener._solve

    def solve_and_drop(self):
        solve(self)
        if self.bound_initial > -float("inf") and self.bound_obbt is None:
            self.relaxation._age[:] = 0
            self.relaxation.drop_idle_cuts(0)

    monkeypatch.setattr(tuning, "PRODUCTS_FOR_LAZY_ROWS", 0)
    monkeypatch.setattr(tightener, "_WORTH_EARLY_ROWS", 1e9)
    monkeypatch.setattr(tightener.Tightener, "_solve", solve_and_drop)
    report = transform(multi_period_pooling(60), rounds=1)
    assert report.status == "completed" and report.bound >= report.bound_initial
