"""The MILP relaxation keeps every feasible point, and its bound stays a claim."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from pyomo_bilinproj import Status, tuning
from pyomo_bilinproj.lifted.intervals import Box, propagate
from pyomo_bilinproj.lifted.polygons import Polygons
from pyomo_bilinproj.lifted.problem import Problem
from pyomo_bilinproj.lifted.rows import Rows
from pyomo_bilinproj.lp.milp import MilpLimits, solve_milp
from pyomo_bilinproj.lp.safe_bound import Program
from pyomo_bilinproj.milp import stage
from pyomo_bilinproj.milp.encoding import Encoding
from pyomo_bilinproj.milp.refinement import Refinement
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.primal.restrictions import estimators
from pyomo_bilinproj.primal.terms import Terms
from pyomo_bilinproj.runtime.budget import Budget
from pyomo_bilinproj.runtime.deadline import Deadline
from pyomo_bilinproj.runtime.lp_thread import on_own_thread

from ..helpers import cut_corner, needs_a_sound_highs, transform, unit_square


def relaxed(model) -> tuple[Problem, Program]:
    problem = read(model, True, 10**6, math.inf).problem
    box = Box(problem.lower, problem.upper)
    propagate(problem, box, Deadline())
    rows = Rows.stack([problem.rows, estimators(problem, box)])
    return problem, Program(rows, box.lower, box.upper)


def range_of(column, encoding, fixed):
    """The least and the greatest value of a column with some others fixed, by SciPy's LP solver."""
    program = encoding.program
    rows, _ = program.rows.one_sided()
    matrix = np.zeros((len(rows), len(program.lower)))
    matrix[rows.row, rows.column] = rows.value
    bounds = np.column_stack([program.lower, program.upper])
    for k, value in fixed.items():
        bounds[k] = value
    costs = np.eye(len(bounds))[column]
    least, most = (linprog(sign * costs, -matrix, -rows.lower, bounds=bounds) for sign in (1, -1))
    assert least.success and most.success
    return least.fun, -most.fun


@pytest.mark.parametrize("seed", range(6))
def test_each_feasible_point_extends_and_integer_factors_are_exact(seed):
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.n = pyo.Var(bounds=(-3, 7), within=pyo.Integers)
    m.x, m.y = pyo.Var(bounds=(-2, 3)), pyo.Var(bounds=(1, 4))
    m.obj = pyo.Objective(expr=m.n * m.x + m.n**2 + m.x * m.y + pyo.sin(m.y) + m.x**2)
    with np.errstate(all="ignore"):
        problem, program = relaxed(m)
        terms, free = Terms(problem), problem.arguments
        point = random.uniform(program.lower, program.upper)
        point[problem.integer] = point[problem.integer].round()
        point[terms.w] = terms.values(point)
        continuous = free[~problem.integer[free]]
        splits = {k: random.uniform(program.lower[k], program.upper[k], 3) for k in continuous}
        encoding = Encoding(problem, program, splits)
    fixed = dict(zip(encoding.integer, encoding.integers_at(point))) | {k: point[k] for k in free}
    assert encoding.is_exact.sum() == 2
    for w in terms.w:
        least, most = range_of(w, encoding, fixed)
        assert least - 1e-7 <= point[w] <= most + 1e-7
        assert most - least < 1e-7 or not encoding.is_exact[w]


@pytest.mark.parametrize("split", [0, 1])
@np.errstate(all="ignore")
def test_a_piece_gets_the_range_that_the_polygon_leaves_it(split):
    m = unit_square()
    m.obj = pyo.Objective(expr=m.x * m.y)
    problem, program = relaxed(m)
    factors, w = problem.products.factors[0], problem.products.w[0]
    polygons = Polygons(problem.products)
    polygons.halfplanes[0, 0] = 1, 2, 2

    def range_at(point, polygons):
        encoding = Encoding(problem, program, {factors[split]: [0.3, 0.6]}, polygons)
        x = np.zeros(problem.width)
        x[factors] = point
        fixed = dict(zip(encoding.integer, encoding.integers_at(x))) | dict(zip(factors, point))
        return range_of(w, encoding, fixed)

    gains = []
    for point in np.random.default_rng(0).uniform(0, 1, (30, 2)):
        if point @ (1, 2) <= 2:
            least, most = range_at(point, polygons)
            assert least - 1e-9 <= point.prod() <= most + 1e-9
            gains.append(np.ptp(range_at(point, None)) - (most - least))
    assert min(gains) > -1e-9 and max(gains) > 0.01


@needs_a_sound_highs
def test_refinement_drives_the_bound_to_the_optimum_and_never_past_it():
    m = cut_corner()
    m.on = pyo.Var(within=pyo.Binary)
    m.switch = pyo.Constraint(expr=m.x <= m.on)

    def bounds():
        (problem, program), refinement = relaxed(m), Refinement()
        for _ in range(18):
            encoding = refinement.encode(problem, program)
            arguments = encoding.program, problem.costs, encoding.integer, Budget(Deadline())
            result = solve_milp(*arguments, MilpLimits(1000, 1e-6))
            yield result.bound
            refinement.cut_off(problem, encoding, result.points[0][: problem.width])

    found = on_own_thread(lambda: list(bounds()), Deadline())
    assert found[0] == pytest.approx(-3 / 4)
    assert -9 / 16 - 5e-3 < found[-1] <= max(found) <= -9 / 16


WIDTHS, DEMANDS, ROLL = (33, 41, 29), (9, 7, 11), 150


def trim_loss():
    m = pyo.ConcreteModel()
    m.cuts = pyo.Var(range(3), range(2), bounds=(0, 4), within=pyo.Integers)
    m.rolls = pyo.Var(range(2), bounds=(0, 9), within=pyo.Integers)
    m.rows = pyo.ConstraintList()
    for j in range(2):
        m.rows.add(sum(width * m.cuts[i, j] for i, width in enumerate(WIDTHS)) <= ROLL)
    for i, demand in enumerate(DEMANDS):
        m.rows.add(sum(m.rolls[j] * m.cuts[i, j] for j in range(2)) >= demand)
    m.obj = pyo.Objective(expr=100 + m.rolls[0] + 1.3 * m.rolls[1])
    return m


def least_trim_loss():
    patterns = [p for p in itertools.product(range(5), repeat=3) if np.dot(p, WIDTHS) <= ROLL]
    first, second = np.array(patterns)[:, None], np.array(patterns)[None]
    return min(
        100 + a + 1.3 * b
        for a, b in itertools.product(range(10), repeat=2)
        if (a * first + b * second >= DEMANDS).all(axis=2).any()
    )


@pytest.fixture
def stage_goes_first(monkeypatch):
    monkeypatch.setattr(tuning, "DELAY_OF_A_MILP", -math.inf)


@needs_a_sound_highs
@pytest.mark.parametrize("constant", [0, -200])
def test_a_solve_that_rests_on_the_stage_says_so(stage_goes_first, constant):
    model = trim_loss()
    model.obj.expr += constant
    report = pyo.SolverFactory("bilinproj").solve(model).report
    assert (report.status, report.proved_by, report.certified) == (
        Status.OPTIMAL,
        "HiGHS's MILP",
        False,
    )
    assert report.incumbent == pytest.approx(least_trim_loss() + constant)
    assert report.bound <= report.incumbent


@pytest.mark.parametrize("has_points", [False, True])
def test_a_false_bound_is_not_believed(stage_goes_first, monkeypatch, has_points):
    def lying(*arguments):
        result = solve_milp(*arguments)
        return replace(result, bound=200.0, points=result.points * has_points)

    monkeypatch.setattr(stage, "solve_milp", lying)
    report = pyo.SolverFactory("bilinproj").solve(trim_loss()).report
    assert (report.status, report.certified) == (Status.OPTIMAL, True)
    assert report.incumbent == pytest.approx(least_trim_loss())


def test_the_transformation_never_runs_the_stage(stage_goes_first, monkeypatch):
    monkeypatch.setattr(stage, "solve_milp", lambda *_: pytest.fail("the stage ran"))
    report = transform(trim_loss(), cutoff="search", nodes=math.inf)
    assert report.incumbent == pytest.approx(least_trim_loss())


def test_a_coefficient_that_highs_drops_voids_its_bound():
    rows = Rows.at_least(np.array([[0, 1]]), np.array([[1.0, 1e-11]]), np.array([1.0]))
    program = Program(rows, np.zeros(2), np.array([1.0, np.inf]))
    arguments = program, (np.array([0]), np.array([1.0])), np.array([0]), Budget(Deadline())
    # The optimum is 0, with the second column at 1e11.
    assert on_own_thread(lambda: solve_milp(*arguments, MilpLimits(10, 0.0)), Deadline()).bound <= 0
