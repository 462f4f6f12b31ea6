"""The optimum of a model file by each solver's own reader."""

import pyomo.environ as pyo
import pytest

from pyomo_bilinproj import read_model

# On Windows, scip_direct waits for ever once the log has filled its pipe.
QUIET = {"display/verblevel": 0}


def by_scip(path):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    return scip.getObjVal()


def by_gurobi(path):
    gurobi = pytest.importorskip("gurobipy").read(str(path))
    gurobi.optimize()
    return gurobi.ObjVal


def by_cplex(path):
    cplex = pytest.importorskip("cplex").Cplex(str(path))
    cplex.solve()
    return cplex.solution.get_objective_value()


def by_highs(path):
    highs = pytest.importorskip("highspy").Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    assert highs.getModelStatus().name == "kOptimal"
    return highs.getObjectiveValue()


def by_us(path):
    results = pyo.SolverFactory("bilinproj").solve(read_model(path), threads=1, rel_gap=1e-6)
    pyo.assert_optimal_termination(results)
    return results.report.incumbent
