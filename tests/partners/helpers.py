import random

import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults, TerminationCondition

from pyomo_bilinproj.modeling.quiet import quietly
from pyomo_bilinproj.partners.messages import Request
from pyomo_bilinproj.partners.table import find_partner


def installed(name):
    if "pounce" in name:
        pytest.importorskip("pyomo_pounce")
    with quietly():
        if not pyo.SolverFactory(name).available(exception_flag=False):
            pytest.skip(f"no {name}")
    return name


def request_for(m, seconds=20.0, **more):
    variables = list(m.component_data_objects(pyo.Var))
    return Request(m, variables, int(m.obj.sense), seconds, 1e-4, **more)


def ask(solver, m, seconds=20.0, options=None, **more):
    return find_partner(solver, options or {}).solve(request_for(m, seconds, **more))


class Recorder:
    """Stands in for one of Pyomo's oldest interfaces, and ends as it is told to."""

    def __init__(self, name, version=None, condition="other", fill=lambda model, results: None):
        self.name, self.options, self.calls = name, {}, []
        self.version, self._condition, self._fill = lambda: version, condition, fill

    def available(self, exception_flag=True):
        return True

    def solve(self, model, **arguments):
        self.calls.append(arguments)
        results = SolverResults()
        results.solver.termination_condition = TerminationCondition[self._condition]
        self._fill(model, results)
        return results


def knapsack():
    """The optimum is 10, at n = 3 and x = 1. That of the relaxation is 11.25."""
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(bounds=(0, 1)), pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.c = pyo.Constraint(expr=2 * m.n + m.x <= 7.5)
    m.obj = pyo.Objective(expr=3 * m.n + m.x, sense=pyo.maximize)
    return m


def market_split():
    """No solver finishes this in minutes."""
    m, draw = pyo.ConcreteModel(), random.Random(1).randint
    m.x = pyo.Var(range(50), domain=pyo.Binary)
    m.miss, m.rows = pyo.Var(range(6), [1, -1], bounds=(0, 3000)), pyo.ConstraintList()
    for k in range(6):
        sizes = [draw(0, 99) for _ in m.x]
        load = sum(size * x for size, x in zip(sizes, m.x.values()))
        m.rows.add(load + m.miss[k, 1] - m.miss[k, -1] == sum(sizes) // 2)
    m.obj = pyo.Objective(expr=sum(m.miss.values()))
    return m
