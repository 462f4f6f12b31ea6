"""Files that the solvers and Pyomo really write, against SCIP's reading of the same files."""

import random
import shutil
from pathlib import Path

import pyomo.environ as pyo
import pytest

from benchmarks import formats
from pyomo_bilinproj import read_model, read_osil
from pyomo_bilinproj.formats.output import write_model

from ..helpers import optimum
from .optima import QUIET
from .samples import FOLDER


def random_model(seed, is_quadratic):
    """A bounded model in which zero is feasible, with each kind of variable, row and set."""
    generator = random.Random(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(7), bounds=lambda *_: (-generator.randint(0, 3), generator.randint(1, 4)))
    m.x[0].domain, m.x[1].domain = pyo.Binary, pyo.Integers
    m.x[2].bounds = None, None

    def body(products):
        linear = sum(generator.randint(-8, 8) / 4 * x for x in m.x.values())
        pairs = [generator.choices([0, 1, 3, 4, 5, 6], k=2) for _ in range(products)]
        return linear + sum(generator.choice([-1.5, 1, 2]) * m.x[i] * m.x[j] for i, j in pairs)

    m.c = pyo.ConstraintList()
    m.c.add((-2, m.x[2] + m.x[3], 3))
    m.c.add(body(0) == 0)
    m.c.add(body(3 * is_quadratic) <= 2)
    m.c.add(body(3 * is_quadratic) >= -1)
    if is_quadratic:
        m.set = pyo.SOSConstraint(var=m.x, index=[4, 5, 6], sos=1 + seed % 2)
    m.obj = pyo.Objective(expr=body(4) + 2.5, sense=(pyo.minimize, pyo.maximize)[seed % 2])
    return m


def scip_with(name):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(name)
    return scip


def by_scip(source, target):
    scip_with(source).writeProblem(target, verbose=False)


def by_gurobi(source, target):
    pytest.importorskip("gurobipy").read(source).write(target)


def by_cplex(source, target):
    pytest.importorskip("cplex").Cplex(source).write(target)


def by_highs(source, target):
    highs = pytest.importorskip("highspy").Highs()
    highs.silent()
    highs.readModel(source)
    highs.writeModel(target)


WRITERS = [(w, s) for w in (None, by_scip, by_gurobi, by_cplex, by_highs) for s in ("lp", "mps")]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("writer", "suffix"), [*WRITERS, (None, "nl"), (by_scip, "nl")])
def test_the_optimum_is_that_of_scips_reader(tmp_path, writer, suffix, seed):
    # HiGHS has no quadratic rows or sets, and SCIP writes no sets to NL files.
    model = random_model(seed, is_quadratic=writer is not by_highs)
    if (writer, suffix) == (by_scip, "nl"):
        model.del_component("set")
    source, target = str(tmp_path / "source.lp"), str(tmp_path / f"target.{suffix}")
    write_model(model, Path(source if writer else target))
    if writer:
        writer(source, target)
    scip = scip_with(target)
    scip.optimize()
    read = read_model(target)
    assert optimum(read, options=QUIET) == pytest.approx(scip.getObjVal(), abs=1e-4)
    assert sum(v.is_integer() for v in read.x.values()) == 2


def test_the_benchmark_passes_the_sample(tmp_path, capsys):
    shutil.copy(FOLDER / "small.osil", tmp_path)
    assert formats.main([str(tmp_path)]) == 0
    assert capsys.readouterr().out.endswith(".nl: 1 same\n.lp: 1 same\n.mps: 1 same\n")


@pytest.mark.parametrize("suffix", formats.FORMATS)
def test_the_benchmark_sees_each_kind_of_difference(tmp_path, suffix):
    model = read_osil(FOLDER / "small.osil")
    copy = formats.round_trip(model, tmp_path / f"m{suffix}")
    model.x["x"].setub(9)
    model.obj.expr += 1e-4 * model.x["x"]
    row = model.c["range"]
    row.set_value((row.lb, row.body + 1e-4, row.ub))
    expected = {"the bounds or domain of x[x]", "the objective", "the row c[range]"}
    assert set(formats.differences(model, copy)) == expected
