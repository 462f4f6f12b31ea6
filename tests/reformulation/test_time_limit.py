"""The time limit holds at every moment, and the work grows with the model, not with its square."""

import itertools
import os
import random
import sys
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

from pyomo_bilinproj import get_report
from pyomo_bilinproj.cuts.balances import BalanceRows
from pyomo_bilinproj.explanation.conflict import find_conflict
from pyomo_bilinproj.lifted.structure import find_structure
from pyomo_bilinproj.modeling.cloning import clone
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.modeling.walker import OutOfTime
from pyomo_bilinproj.reformulation.reformulation import Reformulation
from pyomo_bilinproj.runtime.deadline import Deadline
from pyomo_bilinproj.tightening import cases

from ..helpers import XF, snapshot, unit_square

SIZE_LIMIT = 10**7
# The deadline expires at each reading of the clock for Disjunctions, and at fewer for the rest.
STRIDE = int(os.environ.get("BILINPROJ_CLOCK_STRIDE", 13))


def disjunctions(m, n):
    m.d = Disjunction(range(n), rule=lambda m, k: [[m.x[k] <= 0.5], [m.x[k + 1] * m.x[k] <= 0.5]])


def logic(m, n):
    m.Y, m.y = pyo.BooleanVar(range(n + 1)), pyo.Var(domain=pyo.Binary)
    m.Y[0].associate_binary_var(m.y)
    m.rule = pyo.LogicalConstraint(range(n), rule=lambda m, k: ~m.Y[k] & ~m.Y[k + 1])
    m.limit = pyo.Constraint(expr=m.x[0] <= 0.5 + m.y)


def sos_and_complementarity(m, n):
    m.s = pyo.SOSConstraint(range(n), rule=lambda m, k: [m.x[k], m.x[k + 1]], sos=2)
    m.c = Complementarity(range(n), rule=lambda m, k: complements(m.x[k] <= 0.5, m.x[k + 1] >= 0))


def steps(m, n):
    m.f = PiecewiseLinearFunction(points=[0, 0.5, 1], function=lambda x: x * x)
    m.c = pyo.Constraint(
        range(n),
        rule=lambda m, k: pyo.Expr_if(m.x[k] > 0.5, 2, m.f(m.x[k])) <= pyo.ceil(m.x[k + 1]),
    )


KINDS = pytest.mark.parametrize("kind", [disjunctions, logic, sos_and_complementarity, steps])


def model_of(kind, n=1):
    """For n = 1 the optimum is 0.5, and x = (0.5, 1) attains it."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n + 1), bounds=(0, 1))
    kind(m, n)
    m.obj = pyo.Objective(expr=m.x[0] * m.x[1], sense=pyo.maximize)
    return m


class Clock:
    """Stands still, and jumps past any limit at one reading. Then it runs fast."""

    def __init__(self, monkeypatch):
        self.start(-1)
        monkeypatch.setattr(time, "monotonic", self.read)

    def start(self, jump):
        self.jump, self.readings = jump, 0

    def read(self):
        self.readings += 1
        return 1e4 * self.late

    @property
    def late(self):
        return max(self.readings - self.jump, 0) if self.jump >= 0 else 0

    def moments(self, stride):
        """One run for each reading, until a run ends before its jump."""
        for jump in itertools.count(1, stride):
            self.start(jump)
            yield
            assert self.late < 150
            if not self.late:
                return


@KINDS
def test_the_solver_ends_well_at_any_moment(kind, monkeypatch):
    clock, m = Clock(monkeypatch), model_of(kind)
    before, statuses = snapshot(m), set()
    for _ in clock.moments(1 if kind is disjunctions else STRIDE):
        solver = pyo.SolverFactory("bilinproj")
        report = solver.solve(m, time_limit=100, threads=1, load_solutions=False).report
        assert report.bound is None or report.bound >= 0.5 - 1e-6
        assert report.incumbent is None or report.incumbent <= 0.5 + 1e-5
        statuses.add(report.status)
    assert statuses == {"time_limit", "optimal"} and snapshot(m) == before


@KINDS
def test_the_transformation_ends_well_at_any_moment(kind, monkeypatch):
    clock, m = Clock(monkeypatch), model_of(kind)
    before = snapshot(m)
    for _ in clock.moments(1 if kind is disjunctions else STRIDE):
        token = XF.apply_to(m, time_limit=100, terms="all")
        assert m.x[0].lb <= 0.5 <= m.x[0].ub and m.x[1].ub == 1
        assert (get_report(m).bound or 1) >= 0.5
        XF.apply_to(m, reverse=token)
    assert snapshot(m) == before


def test_a_conflict_is_right_or_missing_at_any_moment(monkeypatch):
    clock, m = Clock(monkeypatch), unit_square()
    m.either = Disjunction(expr=[[m.x >= 2], [m.y >= 2]])
    m.spare = pyo.Constraint(expr=m.x * m.y <= 1)
    needed, found = {"either", *(d.constraint[1].name for d in m.either.disjuncts)}, []
    for _ in clock.moments(STRIDE**2 // 2 + 1):
        found.append(conflict := find_conflict(m, SIZE_LIMIT, Deadline(100)))
        assert conflict is None or needed <= set(conflict.constraints)
        assert conflict is None or [b.side for b in conflict.bounds].count("upper") == 2
    assert found[0] is None and found[-1].minimal


def calls_between_readings(work, monkeypatch):
    """The calls of Python functions on this thread, before each reading of the clock and after."""
    counts = [0]

    def count(frame, event, argument):
        counts[-1] += event == "call"

    monkeypatch.setattr(time, "monotonic", lambda: counts.append(0) or 0.0)
    sys.setprofile(count)
    try:
        work()
    finally:
        sys.setprofile(None)
    return counts


@KINDS
def test_a_reformulation_is_linear_and_reads_the_clock_throughout(kind, monkeypatch):
    def counts(n):
        m = model_of(kind, n)
        return calls_between_readings(
            lambda: Reformulation(m, SIZE_LIMIT, Deadline(-1), Deadline()), monkeypatch
        )

    few, many = counts(12), counts(48)
    assert sum(many) < 4.2 * sum(few) and max(many) < sum(many) / 10


def test_a_case_is_propagated_only_with_its_neighbours(monkeypatch):
    m, widths, propagate = model_of(disjunctions, 60), [], cases.propagate
    m.chain = pyo.Constraint(range(60), rule=lambda m, k: m.x[k] + m.x[k + 1] <= 1.9)
    monkeypatch.setattr(
        cases, "propagate", lambda p, *rest: widths.append(p.width) or propagate(p, *rest)
    )
    Reformulation(m, SIZE_LIMIT, Deadline(), Deadline())
    assert np.median(widths) < max(widths) / 4


def test_a_long_chain_of_equalities_is_followed_once(monkeypatch):
    def calls(n):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(range(n), bounds=(0, n)), pyo.Var(bounds=(0, 1))
        m.chain = pyo.Constraint(range(1, n), rule=lambda m, k: m.x[k] == m.x[k - 1] + 1)
        m.obj = pyo.Objective(expr=sum(m.x[k] * m.y for k in range(0, n, 2)))
        problem, found = read(m, True, SIZE_LIMIT, np.inf).problem, []
        structure = find_structure(problem)
        counts = calls_between_readings(
            lambda: found.extend(BalanceRows.new_products(problem, structure)), monkeypatch
        )
        assert len(found) == n // 2 - 1
        return sum(counts)

    assert calls(800) < 4.2 * calls(200)


def recurrence(m, steps):
    """Equals x. As a tree it has 2**steps nodes."""
    e = m.x
    for _ in range(steps):
        e = 0.5 * e + 0.25 * e + 0.25 * m.x
    return e


def test_a_deep_expression_is_cloned_wherever_it_is_kept():
    m = unit_square()
    m.c, m.kept = pyo.Constraint(expr=recurrence(m, 1000) <= 1), {"state": [recurrence(m, 1000)]}
    copy = clone(m)[0]
    assert copy.kept["state"][0].args[-1].args[1] is copy.x is not m.x
    assert read(copy, True, SIZE_LIMIT, np.inf).columns[0].source is copy.x


def test_a_deep_expression_without_a_derivative_is_named_briefly():
    m = unit_square()
    m.obj = pyo.Objective(expr=pyo.ceil(recurrence(m, 60)) + m.y)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    report = pyo.SolverFactory("bilinproj").solve(m, threads=1).report
    assert "ceil(...) has no known derivative" in report.notes[0]


def test_a_clone_stops_at_any_moment(monkeypatch):
    clock, m = Clock(monkeypatch), model_of(disjunctions, 30)
    for jump in itertools.count():
        clock.start(jump)
        try:
            copy = clone(m, Deadline(100))[0]
        except OutOfTime:
            assert clock.late < 30
        else:
            break
    assert jump > 10 and not clock.late and snapshot(copy) == snapshot(m)


def test_a_deep_expression_passes_through_solver_and_transformation():
    m = unit_square()
    e = recurrence(m, 100)
    m.either = Disjunction(expr=[[pyo.sqrt(e) <= 0.5], [pyo.floor(2 * e) >= 3]])
    m.obj = pyo.Objective(expr=e * m.y, sense=pyo.maximize)
    copy = XF.create_using(m, terms="all")
    assert copy.x.ub < 0.9
    report = pyo.SolverFactory("bilinproj").solve(copy, threads=1).report
    assert report.incumbent == pytest.approx(0.25, rel=1e-3)


@KINDS
def test_the_state_of_random_stays(kind):
    m = model_of(kind, 2)
    for name in "bilinear_projection", "reformulated", "disjunctive_rows", "sos_links", "margin":
        m.add_component(name, pyo.Param(initialize=1))
    before = random.getstate()
    XF.apply_to(m)
    pyo.SolverFactory("bilinproj").solve(m, threads=1)
    assert random.getstate() == before
