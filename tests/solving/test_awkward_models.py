"""Random models of every fate, whose answer is known by enumeration, with each partner."""

import itertools
import math
import os
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from pyomo_bilinproj import Status

from ..helpers import idle_engine
from .test_solver import available, solve

MODELS, SEEDS_PER_TEST = int(os.environ.get("BILINPROJ_AWKWARD_MODELS", 20)), 20
# Status codes of linprog.
INFEASIBLE, UNBOUNDED = 2, 3


def awkward_model(seed):
    """A model and its optimum for minimising: inf if it is infeasible, -inf if it is unbounded.

    Each product has a factor among a few small integers n, so each choice of those leaves an LP in
    the continuous x. On half of the seeds the products are in the objective only, as CPLEX needs.
    """
    rng = random.Random(seed)
    integers, width, height = rng.randint(1, 3), rng.randint(1, 3), rng.randint(1, 4)
    ranges = [
        range(low := rng.choice([0, 0, -2]), low + rng.choice([2, 2, 4])) for _ in range(integers)
    ]
    bounds = [(rng.choice([0, 0, -3, None]), rng.choice([5, 2, 1e4, None])) for _ in range(width)]
    # Row r is sum(form[r, i, j] * (1, n)[i] * (1, x)[j]), and the last row is the objective.
    form = np.array([rng.choice([0, 0, 1, -1, 2, -3, 0.5]) for _ in range(5 * 4 * 4)]).reshape(
        5, 4, 4
    )
    form = form[: height + 1, : integers + 1, : width + 1]
    form[:, 0, 1] += form[:, 0, 1] == 0
    form[:-1, 1:, 1:] *= seed % 2
    is_equality = np.array([rng.random() < 0.2 for _ in range(height)])

    m = pyo.ConcreteModel()
    m.n = pyo.Var(
        range(integers), domain=pyo.Integers, bounds=lambda m, i: (ranges[i][0], ranges[i][-1])
    )
    m.x = pyo.Var(range(width), bounds=lambda m, j: bounds[j])
    left, right = [1, *m.n.values()], [1, *m.x.values()]
    bodies = [
        sum(float(c) * left[i] * right[j] for (i, j), c in np.ndenumerate(row) if c) for row in form
    ]
    m.c = pyo.ConstraintList()
    for body, equality in zip(bodies, is_equality):
        m.c.add(body == 0 if equality else body <= 0)
    sense = rng.choice([1, -1])
    m.obj = pyo.Objective(expr=sense * bodies[-1], sense=sense)

    best, points = math.inf, []
    for n in itertools.product(*ranges):
        rows = np.tensordot(form, (1, *n), axes=(1, 0))
        parts = [rows[:-1][kind] for kind in (~is_equality, is_equality)]
        data = [side for part in parts for side in (part[:, 1:], -part[:, 0])]
        if linprog(np.zeros(width), *data, bounds).status == INFEASIBLE:
            continue
        lp = linprog(rows[-1, 1:], *data, bounds, options={"presolve": False})
        lp = lp if lp.status in (0, UNBOUNDED) else linprog(rows[-1, 1:], *data, bounds)
        assert lp.status in (0, UNBOUNDED)
        best = min(best, -math.inf if lp.status else lp.fun + rows[-1, 0])
        points += [] if lp.status else [(*n, *lp.x)]
    noise = [rng.uniform(-2, 2) for _ in range(integers + width)]
    for variable, value in zip(left[1:] + right[1:], rng.choice([(), noise, *points[:2]])):
        variable.set_value(float(value), skip_validation=True)
    return m, best, rng.choice([20, 20, 20, 0.07, 0.15])


@pytest.mark.parametrize("seed", [837, 919])
def test_a_ray_is_found_although_the_partners_point_is_all_but_infinite(seed):
    m, best, _ = awkward_model(seed)
    report = solve(m, solver=available("scip_direct"), time_limit=10).report
    assert (best, report.status) == (-math.inf, Status.UNBOUNDED)


@pytest.mark.parametrize("name", [None, "scip_direct", "gurobi_direct", "cplex_direct"])
@pytest.mark.parametrize("first", range(0, MODELS, SEEDS_PER_TEST))
def test_the_verdict_agrees_with_enumeration(first, name):
    for seed in range(first, first + SEEDS_PER_TEST):
        m, best, seconds = awkward_model(seed)
        report = solve(m, solver=name and available(name), time_limit=seconds, threads=1).report
        print("seed", seed, name, seconds, report.status, "of", best)
        sense, margin = int(m.obj.sense), 2e-4 * max(1, abs(best) if math.isfinite(best) else 1)
        assert report.bound is None or sense * report.bound <= best + margin
        if report.incumbent is not None:
            assert best - margin <= sense * report.incumbent == pytest.approx(sense * m.obj())
            # Far out on an unbounded model, the stated tolerance grows with the terms.
            size = max(abs(x.value or 0) for x in m.x.values())
            assert all(row.slack() >= -1e-5 - 1e-10 * size for row in m.c.values())
        if report.status == Status.OPTIMAL:
            assert sense * m.obj() == pytest.approx(best, abs=margin)
        truthful = {
            math.inf: {Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED},
            -math.inf: {Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED},
        }.get(best, {Status.OPTIMAL})
        if seconds < 1:
            truthful.add(Status.TIME_LIMIT)
        if not all(x.has_lb() and x.has_ub() for x in m.x.values()):
            truthful.add(Status.NEEDS_BOUNDS)
        assert report.status in truthful


def test_an_unbounded_relaxation_in_cplex_decides_nothing(monkeypatch):
    # As when the time runs out before the engine's first bound.
    idle_engine(monkeypatch)
    m, best, _ = awkward_model(332)
    report = solve(m, solver=available("cplex_direct"), time_limit=5).report
    assert math.isfinite(best) and report.status == Status.COMPLETED
