"""cutoff='search': the points that it finds, and those that it must not claim."""

import pyomo.environ as pyo
import pytest
from pyomo import network
from pyomo.gdp import Disjunction

from examples import disjunctive, point_packing, pooling, water_network
from pyomo_bilinproj.engine.workers.ray import RayWorker
from pyomo_bilinproj.reductions.judge import ReducedJudge
from pyomo_bilinproj.writing.block import NewBlock

from ..helpers import assert_survives, cut_corner, snapshot, transform, unit_square


def reformulated():
    model = disjunctive.build_model()
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    return model


def assert_feasible(model):
    """To the tolerance that the manual promises."""
    for row in model.component_data_objects(pyo.Constraint, active=True):
        terms = sum(abs(pyo.value(term)) for term in getattr(row.body, "args", ()))
        assert row.slack() >= -1e-6 * max(1, abs(row()), min(terms / 100, 10)), row.name


CASES = [
    (pooling.build_model, 600),
    (water_network.build_model, 90),
    (point_packing.build_model, 0.5),
    (reformulated, 10),
]


@pytest.mark.parametrize(("build", "best"), CASES)
def test_the_best_point_is_left_in_the_variables_and_is_the_cutoff(build, best):
    model = build()
    report = transform(model, cutoff="search")
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    assert report.cutoff == report.incumbent == objective() == pytest.approx(best, rel=1e-5)
    assert_feasible(model)
    assert_survives(model, [(v, v.value) for v in model.component_data_objects(pyo.Var)])


@pytest.mark.parametrize(("build", "best"), CASES)
def test_a_pyomo_solver_as_the_local_one(build, best):
    pytest.importorskip("pyomo_pounce")
    model, solver = build(), pyo.SolverFactory("pounce")
    solver.options["bound_relax_factor"] = 0
    report = transform(model, cutoff="search", local_solver=solver, patience=2)
    assert report.incumbent == pytest.approx(best, rel=1e-4)
    assert_feasible(model)


def test_a_local_solver_that_fails_or_is_missing():
    class Failing:
        def available(self):
            return True

        def solve(self, model):
            raise RuntimeError

    assert "local solver failed" in str(
        transform(cut_corner(), cutoff="search", local_solver=Failing())
    )
    with pytest.raises(ValueError, match="'nowhere' is not available"):
        transform(cut_corner(), cutoff="search", local_solver="nowhere")


def test_it_is_seeded():
    models = [point_packing.build_model(6) for _ in range(2)]
    for model in models:
        transform(model, cutoff="search")
    assert snapshot(models[0]) == snapshot(models[1])


def test_the_users_point_is_not_replaced_by_a_worse_one():
    m = cut_corner()
    m.z = pyo.Var(bounds=(0, 1), initialize=0.123456)
    # A needle that no relaxation sees.
    m.obj.expr += pyo.Expr_if(abs(m.z - 0.123456) <= 1e-9, 1, 0)
    m.x.value = m.y.value = 0.7
    assert transform(m, cutoff="search").incumbent >= 1.49
    assert m.z.value == 0.123456


def test_zero_over_zero_is_not_a_solution():
    m = unit_square()
    m.share = pyo.Var(bounds=(0, 10))
    m.order = pyo.Constraint(expr=m.x <= 0.5 * m.y)
    m.ratio = pyo.Constraint(expr=m.share == m.x / m.y)
    m.obj = pyo.Objective(expr=m.share - m.y, sense=pyo.maximize)
    assert 0.49 < transform(m, cutoff="search").incumbent <= 0.5 + 1e-5
    assert_feasible(m)


def disjunction(m):
    m.mode = Disjunction(expr=[[m.x <= 0.1], [m.y <= 0.1]])


def arc(m):
    m.source, m.sink = network.Port(initialize={"f": m.x}), network.Port(initialize={"f": m.y})
    m.arc = network.Arc(source=m.source, destination=m.sink)


def unreachable(m):
    m.odd = pyo.Constraint(expr=pyo.floor(m.x) >= 5)


@pytest.mark.parametrize(
    ("add", "name"), [(disjunction, "mode"), (arc, "arc"), (unreachable, "odd")]
)
def test_without_a_checked_point_nothing_is_claimed(add, name):
    m = cut_corner()
    add(m)
    report = transform(m, cutoff="search")
    assert (report.incumbent, report.cutoff, m.x.value) == (None, None, None)
    assert f"'{name}'" in report.search_failure
    assert "No cutoff" in str(report)
    assert_survives(m, [(m.x, 0), (m.y, 0)])


def test_without_an_objective_any_feasible_point_will_do():
    m = unit_square()
    m.c = pyo.Constraint(expr=m.x * m.y == 0.3)
    assert transform(m, cutoff="search").cutoff is None
    assert m.c() == pytest.approx(0.3)
    assert_survives(m, [(m.x, 1), (m.y, 0.3)])


def test_values_are_rolled_back_after_an_error(monkeypatch):
    m = cut_corner()
    monkeypatch.setattr(NewBlock, "attach", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        transform(m, cutoff="search")
    assert m.x.value is None


def test_a_point_for_a_block_must_fit_the_model_around_it():
    m = unit_square()
    m.outer = pyo.Constraint(expr=m.x <= 0.5)
    m.b = pyo.Block()
    m.b.c = pyo.Constraint(expr=m.x + m.y <= 1.5)
    m.b.obj = pyo.Objective(expr=-m.x * m.y)
    m.x.value, m.y.value = 0.5, 1
    assert transform(m.b, cutoff="search").incumbent == -0.5
    assert_survives(m.b, [(m.x, 0.5), (m.y, 1)])


def test_logic_within_a_disjunct_cannot_be_checked():
    m = cut_corner()
    disjunction(m)
    first = m.mode.disjuncts[0]
    first.never = pyo.LogicalConstraint(expr=~first.indicator_var)
    assert "never' cannot be checked" in transform(m, cutoff="search").search_failure


def test_a_local_solver_object_moves_no_variable_of_the_users():
    class Moving:
        def available(self):
            return True

        def solve(self, model):
            for variable in model.component_data_objects(pyo.Var):
                variable.value = variable.ub

    m = cut_corner()
    m.z = pyo.Var(bounds=(0.1, 3), initialize=1)
    m.hidden = pyo.Constraint(expr=pyo.Expr_if(m.z >= 2, 1, m.z) <= 0.5)
    assert transform(m, cutoff="search", local_solver=Moving(), patience=1).incumbent is None
    assert m.z.value == 1


def test_a_model_that_is_feasible_only_by_tolerance_does_not_make_any_point_optimal():
    m = cut_corner()
    m.z = pyo.Var(bounds=(0, 1), initialize=1)
    m.almost = pyo.Constraint(expr=m.z >= 1 + 1e-7)
    m.x.value = m.y.value = 0.1
    assert transform(m, cutoff="search").bound >= 9 / 16


def test_no_direction_is_checked_for_a_ray_after_the_time_limit(monkeypatch):
    m, calls = pyo.ConcreteModel(), []
    m.x = pyo.Var(range(6), initialize=0)
    m.obj = pyo.Objective(expr=sum(m.x[k] ** 3 * m.x[k + 1] for k in range(5)))
    look = RayWorker.job

    def late(worker):
        calls.append("looked")
        worker.facts.deadline.stop()
        look(worker)

    monkeypatch.setattr(RayWorker, "job", late)
    monkeypatch.setattr(ReducedJudge, "is_ray", lambda *_: calls.append("checked"))
    pyo.SolverFactory("bilinproj").solve(m, threads=1, time_limit=20)
    assert set(calls) == {"looked"}
