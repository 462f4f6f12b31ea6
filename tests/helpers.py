"""Small models and checks that many tests share."""

import io
import time
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_bilinproj
from pyomo_bilinproj.engine.workers.milp import ConvexQpWorker, MilpWorker
from pyomo_bilinproj.engine.workers.root import RootWorker
from pyomo_bilinproj.engine.workers.search import SearchWorker
from pyomo_bilinproj.lp.highs import doubt_of_milp_bounds

ROOT = Path(__file__).parent.parent
XF = pyo.TransformationFactory("core.bilinear_projection")
needs_a_sound_highs = pytest.mark.skipif(
    doubt_of_milp_bounds() is not None, reason="the MILP bounds of this HiGHS are not used"
)


def transform(model, **options):
    XF.apply_to(model, **options)
    return pyomo_bilinproj.get_report(model)


def idle_engine(monkeypatch):
    """No worker of the engine bids, so a partner is on its own."""
    for kind in MilpWorker, ConvexQpWorker, RootWorker, SearchWorker:
        monkeypatch.setattr(kind, "bid", lambda self: None)


def unit_square(block=None):
    m = pyo.ConcreteModel() if block is None else block
    m.x = pyo.Var(bounds=(0, 1))
    m.y = pyo.Var(bounds=(0, 1))
    return m


def cut_corner(block=None):
    """The paper's example: the greatest x*y is 9/16, and McCormick says 3/4."""
    m = unit_square(block)
    m.c = pyo.Constraint(expr=m.x + m.y <= 1.5)
    m.obj = pyo.Objective(expr=m.x * m.y, sense=pyo.maximize)
    return m


def loose_model():
    """Its bounds can be tightened from 10 to 4, and the greatest x*y is 4."""
    m = cut_corner()
    m.x.setub(10)
    m.y.setub(10)
    m.c.set_value(m.x + m.y <= 4)
    return m


def snapshot(model):
    text = io.StringIO()
    model.pprint(ostream=text)
    return text.getvalue()


def added_rows(model):
    return list(model.bilinear_projection.component_data_objects(pyo.Constraint))


def assert_survives(model, point):
    """No tolerance on bounds; on rows, only the rounding of evaluating them."""
    for variable, value in point:
        variable.set_value(value, skip_validation=True)
        assert variable.lb is None or variable.lb <= value, variable.name
        assert variable.ub is None or value <= variable.ub, variable.name
    for row in added_rows(model):
        terms = row.body.args if isinstance(row.body, pyo.expr.SumExpression) else [row.body]
        rounding = 1e-15 * sum(abs(pyo.value(term)) for term in terms)
        assert row.slack() >= -rounding, f"{row.name}: {row.expr}"


def solver(name):
    """The solver, or a skipped test."""
    pytest.importorskip({"scip_direct": "pyscipopt", "gurobi_direct": "gurobipy"}[name])
    if name not in pyo.SolverFactory:
        pytest.skip(f"this Pyomo has no {name}")
    return pyo.SolverFactory(name)


def optimum(model, name="scip_direct", **arguments):
    pyo.assert_optimal_termination(solver(name).solve(model, **arguments))
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


def is_alive(pid):
    """A process that only waits to be reaped is not."""
    psutil = pytest.importorskip("psutil")
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
