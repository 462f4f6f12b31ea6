"""What to relax, and by how much."""

import json
import math
import random

import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pyomo.gdp import Disjunction

from pyomo_bilinproj import least_relaxation
from pyomo_bilinproj.cli import main

from ..helpers import snapshot, transform


def garden(area=36):
    """A fence of 20 encloses at most 25. For 36 it must be 24 long."""
    m = pyo.ConcreteModel()
    m.side = pyo.Var(range(2), bounds=(0, 8))
    m.fence = pyo.Constraint(expr=2 * (m.side[0] + m.side[1]) <= 20)
    m.area = pyo.Constraint(expr=m.side[0] * m.side[1] >= area)
    m.cost = pyo.Objective(expr=m.side[0] + 2 * m.side[1])
    return m


def relaxed(m, limits, **options):
    before = snapshot(m)
    found = least_relaxation(m, limits, threads=1, **options)
    assert snapshot(m) == before
    return found


def needed(found):
    return {(a.name, a.side): pytest.approx(a.needed, rel=1e-3) for a in found.amounts}


def test_the_amount_its_bound_and_a_plan_that_needs_just_that():
    m = garden()
    found = relaxed(m, m.area)
    assert needed(found) == {("area", "lower"): 25}
    assert found.can_be_met is False and 10.99 <= found.bound <= found.total
    assert "cannot be met" in str(found) and "area: reduce the lower limit by 11" in str(found)
    found.plan.load()
    assert m.fence.slack() >= -1e-6 and m.area.body() == pytest.approx(25, rel=1e-3)
    assert found.plan.objective == pytest.approx(m.cost())


def test_weights_decide_which_limit_gives_way():
    m = garden()
    assert needed(relaxed(m, [m.area, m.fence])) == {("fence", "upper"): 24}
    assert needed(relaxed(m, {"area": 1, "fence": 5})) == {("area", "lower"): 25}
    assert needed(relaxed(m, ComponentMap([(m.area, 1), (m.fence, 5)]))) == {("area", "lower"): 25}
    shares = relaxed(m, ["area", "fence"], relative=True)
    assert shares.total == pytest.approx(4 / 20, rel=1e-3)


@pytest.mark.parametrize("limits", ["side", "side[*]", "s*e:upper", "side[1]"])
def test_bounds_by_name(limits):
    m = garden(72)
    m.fence.deactivate()
    assert relaxed(m, limits).total == pytest.approx(
        1 if "1" in limits else 2 * 72**0.5 - 16, abs=1e-3
    )


def test_a_bound_of_zero_stays_unless_its_side_is_named():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.low = pyo.Constraint(expr=m.x == -2)
    helpless = relaxed(m, m.x)
    assert (helpless.bound, helpless.plan, helpless.can_be_met) == (math.inf, None, False)
    assert "does not help" in str(helpless) and "'low'" in str(helpless)
    assert needed(relaxed(m, (m.x, "lower"))) == {("x", "lower"): -2}
    assert needed(relaxed(m, m.low)) == {("low", "upper"): 0}


def test_limits_that_can_just_be_met_need_nothing():
    found = relaxed(garden(25), ["area", "fence"])
    assert (found.can_be_met, found.total, found.bound, found.amounts) == (True, 0, 0, ())


def test_no_time_gives_no_verdict():
    found = relaxed(garden(), "area", time_limit=0)
    assert found.can_be_met is None and "not proved" in str(found)


def test_the_bounds_of_an_earlier_transformation_do_not_count():
    m = garden(24)
    transform(m, terms="all")
    m.area.set_value(m.side[0] * m.side[1] >= 49)
    assert needed(relaxed(m, "fence")) == {("fence", "upper"): 28}


def test_a_limit_inside_a_disjunct():
    m = garden(16)
    m.shape = Disjunction(expr=[[m.side[0] <= 1], [m.side[1] <= 1.5]])
    found = relaxed(m, "shape_disjuncts[*].constraint")
    assert found.total == pytest.approx(0.5, abs=1e-3) and "[1]" in found.amounts[0].name


@pytest.mark.parametrize("seed", range(12))
def test_the_verdict_in_odd_units_and_beside_a_big_m(seed):
    """The most that the plant can make is known, so the shortfall is too."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    unit, shortfall = 10.0 ** rng.randint(-2, 5), rng.choice([0, 0.05, 3])
    m.x, m.y = pyo.Var(bounds=(0, 1e3 * unit)), pyo.Var(bounds=(0, 1e3))
    m.on = pyo.Var(domain=pyo.Binary)
    m.switch = pyo.Constraint(expr=m.x <= rng.choice([10, 1e6]) * unit * m.on)
    m.budget = pyo.Constraint(expr=m.x / unit + m.y + 2 * m.on <= 10)
    m.demand = pyo.Constraint(expr=m.x * m.y >= (16 + shortfall) * unit)
    found = relaxed(m, m.demand)
    assert found.can_be_met is (shortfall == 0)
    assert found.bound <= shortfall * unit and found.total == pytest.approx(
        shortfall * unit, rel=0.02
    )


@pytest.mark.parametrize(
    ("limits", "options", "message"),
    [
        ("hedge", {}, "no active constraint and no free variable named 'hedge'"),
        ([], {}, "No limit is named"),
        ({"area": 0}, {}, "weight of 'area' must be a positive number"),
        ("area:upper", {}, "'area' has no upper"),
        ([3], {}, "A limit is a Constraint"),
        ("area", {"cutoff": 3}, "does not take the solver's option 'cutoff'"),
    ],
)
def test_bad_input(limits, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        least_relaxation(garden(), limits, **options)


def test_an_infeasible_solve_leads_to_it_and_its_conflict_names_the_limits():
    m = garden()
    results = pyo.SolverFactory("bilinproj").solve(m, threads=1)
    assert "least_relaxation" in results.solver.message and "least_relaxation" in str(
        results.report
    )
    assert relaxed(m, list(results.report.conflict.groups)).total == pytest.approx(4, rel=1e-3)


def test_from_the_shell(tmp_path, capsys):
    model, solution = tmp_path / "garden.lp", tmp_path / "plan.json"
    model.write_text(
        "min\n x + y\nst\n fence: 2 x + 2 y <= 20\n area: [ x * y ] >= 36\n"
        "bounds\n x <= 8\n y <= 8\nend\n"
    )
    assert main([str(model), "--solve"]) == 3 and "--relax NAME" in capsys.readouterr().out
    flags = ["--relax", "*area*", "--relax", "*fence*=5", "--solution", str(solution)]
    assert main([str(model), *flags]) == 0
    assert "from 36 to 25" in capsys.readouterr().out
    plan = json.loads(solution.read_text())
    assert plan["status"] == "relaxed" and plan["objective"] == pytest.approx(10, rel=1e-3)
