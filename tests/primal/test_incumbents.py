"""Which of the points that pass the check may be the incumbent."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.primal.incumbents import Incumbents
from pyomo_bilinproj.primal.point import SEARCH, Point
from pyomo_bilinproj.runtime.deadline import Deadline
from pyomo_bilinproj.runtime.task import Task, Unobserved
from pyomo_bilinproj.tuning import EFFORTS


@pytest.mark.parametrize(
    ("size", "unit", "leads"),
    [(1e3, 1.0, True), (1e10, 1.0, False), (1e10, 2.0**-33, True), (1e20, 2.0**-33, False)],
)
def test_a_huge_value_may_not_hide_a_violation(size, unit, leads):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.same = pyo.Constraint(expr=m.x == m.y)
    problem = replace(read(m, True, 100, math.inf).problem, scale=np.full(2, unit))
    incumbents, task = Incumbents(), Task(EFFORTS["fast"], Deadline(), Unobserved(), None, 1, None)
    incumbents.reset(problem, None, task, [], -math.inf)
    point = Point(np.array([size, size * (1 + 1e-5)]), 0.0, (), SEARCH)
    assert incumbents.consider(point, "any") is leads
