"""General and nonlinear constraints, as Gurobi writes them and as Gurobi evaluates them."""

import math
import random
import re
from contextlib import suppress

import pyomo.environ as pyo
import pytest

from pyomo_bilinproj import read_model

from .samples import put

gp = pytest.importorskip("gurobipy")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def tree(x, y):
    f = gp.nlfunc
    logarithms = f.log(x) * f.log2(x + 1) - f.log10(x) / f.square(y)
    waves = -f.sin(x * y) + f.cos(x) + f.tan(y) + f.tanh(x)
    return f.sqrt(x) + logarithms + f.logistic(y) + f.signpow(y, 2.5) + x**-1.5 + 2**y + waves + 3


DEFINITIONS = {
    "max": lambda m, z, x, y: m.addGenConstrMax(z, [x, y]),
    "max with a constant": lambda m, z, x, y: m.addGenConstrMax(z, [x, y], 1.5),
    "min": lambda m, z, x, y: m.addGenConstrMin(z, [x, y], -0.75),
    "abs": lambda m, z, x, y: m.addGenConstrAbs(z, y),
    "1-norm": lambda m, z, x, y: m.addGenConstrNorm(z, [x, y], 1),
    "2-norm": lambda m, z, x, y: m.addGenConstrNorm(z, [x, y], 2),
    "largest": lambda m, z, x, y: m.addGenConstrNorm(z, [x, y], math.inf),
    "pieces": lambda m, z, x, y: m.addGenConstrPWL(y, z, [-1, 0, 0.5, 1], [-1, 3, 2, 4]),
    "exp": lambda m, z, x, y: m.addGenConstrExp(y, z),
    "log": lambda m, z, x, y: m.addGenConstrLog(x, z),
    "logistic": lambda m, z, x, y: m.addGenConstrLogistic(y, z),
    "sin": lambda m, z, x, y: m.addGenConstrSin(y, z),
    "expa": lambda m, z, x, y: m.addGenConstrExpA(y, z, 2.5),
    "loga": lambda m, z, x, y: m.addGenConstrLogA(x, z, 2.5),
    "pow": lambda m, z, x, y: m.addGenConstrPow(x, z, 2.5),
    "poly": lambda m, z, x, y: m.addGenConstrPoly(y, z, [-2, 0, 1e-3, -3]),
    "nl": lambda m, z, x, y: m.addGenConstrNL(z, tree(x, y)),
    "row": lambda m, z, x, y: m.addConstr(tree(x, y) - z == -5),
}


@pytest.fixture
def model():
    if gp.gurobi.version() < (14,):
        pytest.skip("these are the constraints of Gurobi 14")
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as m:
        yield m


def with_variables(m):
    ranges = {"z(1)": (-1e3, 1e3), "x[a,b]": (0.5, 3), "y": (-1.4, 1.4)}
    return [m.addVar(*ends, name=name) for name, ends in ranges.items()]


def written(m, folder, suffix):
    m.write(str(path := folder / f"m.{suffix}"))
    return read_model(path)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("kind", DEFINITIONS)
def test_a_definition_holds_just_at_gurobis_value(model, tmp_path, kind, suffix):
    z, x, y = with_variables(model)
    DEFINITIONS[kind](model, z, x, y)
    ours = written(model, tmp_path, suffix)
    (row,) = ours.c.values()
    for x.LB, y.LB in (0.6, -1.3), (2.5, 0.25), (0.9, 1.2):
        model.update()
        x.UB, y.UB = x.LB, y.LB
        model.optimize()
        put(ours, **{v.VarName: v.X for v in (z, x, y)})
        assert row.equality and row() == pytest.approx(row.ub, abs=1e-4)
        put(ours, **{z.VarName: z.X + 1})
        assert abs(row() - row.ub) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("suffix", ["lp", "mps", "rlp", "rew"])
@pytest.mark.parametrize(("add", "logic"), [("addGenConstrAnd", all), ("addGenConstrOr", any)])
def test_logic_admits_its_truth_table(model, tmp_path, add, logic, suffix):
    result, *operands = (model.addVar(vtype="B") for _ in range(4))
    getattr(model, add)(result, operands)
    ours = written(model, tmp_path, suffix)
    for number in range(16):
        bits = [number >> k & 1 for k in range(4)]
        put(ours, **dict(zip(ours.x, bits)))
        assert all(row.slack() >= 0 for row in ours.c.values()) == (bits[0] == logic(bits[1:]))


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_a_nonlinear_objective_and_inequality(model, tmp_path, suffix):
    z, x, y = with_variables(model)
    model.setObjective(gp.nlfunc.log(x) * y - z, gp.GRB.MAXIMIZE)
    model.addConstr(gp.nlfunc.exp(x) + y * y <= z + 1)
    ours = written(model, tmp_path, suffix)
    model.optimize()
    report = pyo.SolverFactory("bilinproj").solve(ours, threads=1).report
    assert report.incumbent == pytest.approx(model.ObjVal, rel=1e-3)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda m, z, x, y: m.addGenConstrNorm(z, [x, y], 0, "g"), "norm of order 0"),
        (
            lambda m, z, x, y: m.addGenConstrPWL(x, z, [1, 2, 2, 3], [1, 2, 3, 4], "g"),
            "with a jump",
        ),
    ],
)
def test_what_rests_on_a_tolerance_is_refused(model, tmp_path, add, message, suffix):
    add(model, *with_variables(model))
    with pytest.raises(ValueError, match=rf"line \d+: .*{message}.*, in 'g'"):
        written(model, tmp_path, suffix)


def test_a_long_max_counts_with_the_size_of_its_expression(model, tmp_path):
    z, *others = model.addVars(200).values()
    model.addGenConstrMax(z, others)
    model.write(str(tmp_path / "m.lp"))
    with pytest.raises(ValueError, match="max_lifted_size"):
        read_model(tmp_path / "m.lp", max_lifted_size=2000)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_a_damaged_file_is_read_or_refused_with_a_value_error(model, tmp_path, read_as, suffix):
    variables, rng, refusals = with_variables(model), random.Random(0), 0
    for add in DEFINITIONS.values():
        add(model, *variables)
    model.write(str(tmp_path / f"whole.{suffix}"))
    pieces = re.split(r"(\S+)", (tmp_path / f"whole.{suffix}").read_text())
    for _ in range(300):
        damaged, k = pieces.copy(), rng.randrange(len(pieces) // 8, len(pieces) // 2) * 2 - 1
        damaged[k] = rng.choice(["", "0", "-1", "1e999", "(", rng.choice(pieces[1::2])])
        refusals += 1
        with suppress(ValueError):
            read_as(f"m.{suffix}", "".join(damaged))
            refusals -= 1
    assert 100 < refusals < 300
