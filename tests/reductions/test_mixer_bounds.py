"""When the bounds on the qualities of mixers are kept. Their validity is tested with the cuts."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.reductions.mixer_bounds import mixer_bounds
from pyomo_bilinproj.runtime.deadline import Deadline


@pytest.mark.parametrize(("others", "is_kept"), [(0, True), (2, True), (20, False)])
def test_they_are_dropped_if_nearly_all_unbounded_factors_stay_so(others, is_kept):
    m = pyo.ConcreteModel()
    m.feed = pyo.Var([20, 80], bounds=(0, 10))
    m.flow = pyo.Var(bounds=(0, 20))
    m.quality = pyo.Var(within=pyo.NonNegativeReals)
    m.balance = pyo.Constraint(expr=m.flow == sum(m.feed.values()))
    m.mixing = pyo.Constraint(expr=m.flow * m.quality == sum(k * f for k, f in m.feed.items()))
    m.free = pyo.Var(range(others), range(2))
    m.cost = pyo.Objective(expr=m.flow + sum(m.free[k, 0] * m.free[k, 1] for k in range(others)))
    with np.errstate(all="ignore"):
        link = mixer_bounds(read(m, True, 10**6, math.inf).problem, Deadline(), False)
    assert (link is not None) == is_kept
