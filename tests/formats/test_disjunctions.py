"""Semicontinuous variables and indicator constraints, against the solvers that write them."""

import os
import pickle
import random

import pytest

from . import optima
from . import test_round_trips as writers

SEEDS = range(int(os.environ.get("BILINPROJ_DISJUNCTIVE_FILES", 2)))


def random_lp(seed, with_gaps, with_indicators):
    """Zero is feasible. The variables x0 to x3 may have gaps, and x2 and x3 are integers."""
    generator = random.Random(seed)
    draw = generator.randint

    def body():
        return " ".join(f"{draw(-5, 5) or 1:+} x{k}" for k in generator.sample(range(5), 3))

    rows = [f"r{k}: {body()} <= {draw(1, 9)}" for k in range(3)]
    for k in range(5 * with_indicators):
        value, relation = k % 2, generator.choice(["<=", ">=", "="])
        rows.append(f"i{k}: b{k % 3} = {value} -> {body()} {relation} {value * draw(-6, 6)}")
    lines = [
        "Maximize\n obj: " + " ".join(f"+{draw(1, 6)} x{k}" for k in range(5)) + " +9 b0 +7 b1 -b2",
        "Subject To",
        *(f" {row}" for row in rows),
        "Bounds",
        *(f" {with_gaps * draw(2, 5)} <= x{k} <= {draw(5, 9)}" for k in range(4)),
        " -2 <= x4 <= 3\nBinaries\n b0 b1 b2\nGenerals\n x2 x3",
        *["Semi-Continuous\n x0 x1 x2 x3"] * with_gaps,
        "End\n",
    ]
    return "\n".join(lines).replace("-b2", "-1 b2")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("name", ["gurobi", "cplex", "scip", "highs"])
def test_the_optimum_is_that_of_the_solver_that_wrote_the_file(tmp_path, name, suffix, seed):
    source, target = tmp_path / "source.lp", tmp_path / f"target.{suffix}"
    # SCIP writes no semicontinuous variables, and HiGHS has no indicators.
    source.write_text(random_lp(seed, name != "scip", name != "highs"))
    getattr(writers, f"by_{name}")(str(source), str(target))
    best = getattr(optima, f"by_{name}")(target)
    assert optima.by_us(target) == pytest.approx(best, abs=1e-3)


def one_variable(suffix, lower, upper, is_integer, sense, relation, side):
    if suffix == "lp":
        lists = "Generals\n x\n" * is_integer + "Semis\n x\n"
        return (
            f"{sense}\n x\nst\n x {relation} {side}\nBounds\n {lower} <= x <= {upper}\n{lists}End"
        )
    if suffix == "mps":
        rows = f"OBJSENSE {sense}\nROWS\n N o\n {'G' if relation == '>=' else 'L'} r\n"
        bounds = f" {'SI' if is_integer else 'SC'} B x {upper}\n LO B x {lower}\n"
        return f"{rows}COLUMNS\n x o 1 r 1\nRHS\n R r {side}\nBOUNDS\n{bounds}ENDATA"
    return f"""<osil><instanceData>
    <variables><var name="x" type="{"DJ"[is_integer]}" lb="{lower}" ub="{upper}"/></variables>
    <objectives><obj maxOrMin="{sense}"><coef idx="0">1</coef></obj></objectives>
    <constraints><con {"lb" if relation == ">=" else "ub"}="{side}"/></constraints>
    <nonlinearExpressions><nl idx="0"><variable idx="0"/></nl></nonlinearExpressions>
    </instanceData></osil>"""


@pytest.mark.parametrize("suffix", ["lp", "mps", "osil"])
@pytest.mark.parametrize(
    ("case", "best"),
    [
        ((2.5, 9, False, "min", ">=", 1), 2.5),
        ((2.5, 9, True, "min", ">=", 1), 3),
        ((2.5, 9, False, "max", "<=", 2), 0),
        ((2.5, 9, False, "max", ">=", 1), 9),
        ((2.5, "inf", False, "min", ">=", 1), 2.5),
        ((-5, -2, False, "max", "<=", -1), -2),
        ((-5, -2, False, "max", "<=", 4), 0),
        ((-5, 2, False, "max", "<=", -1), -1),
        ((5, 2, False, "max", "<=", 9), 0),
    ],
)
def test_a_semicontinuous_variable_is_zero_or_within_its_bounds(tmp_path, suffix, case, best):
    (path := tmp_path / f"m.{suffix}").write_text(one_variable(suffix, *case))
    assert optima.by_us(path) == pytest.approx(best, abs=1e-5)


def test_a_missing_lower_bound_is_refused_unless_gurobi_states_it(read_as):
    text = "ROWS\n N o\nCOLUMNS\n x o 1\nBOUNDS\n{} SC B x 4\nENDATA"
    with pytest.raises(ValueError, match="line 6: the semicontinuous 'x' has no lower bound"):
        read_as("m.mps", text.format(""))
    note = "* Note: variable lower bounds are 0 unless specified otherwise\n"
    assert read_as("m.mps", text.format(note)).x["x"].bounds == (0, 4)


@pytest.mark.parametrize(
    ("row", "best"),
    [
        ("b=1->y<=3", 10),
        ("b = 0 -> y <= 3", 15),
        ("b = 1 -> 0 y >= 1", 10),
        ("b = 1 -> 0 y <= 1", 15),
    ],
)
def test_an_indicator_makes_its_variable_binary(tmp_path, row, best):
    path = tmp_path / "m.lp"
    path.write_text(f"max\n y + 5 b\nst\n {row}\nbounds\n y <= 10\n b <= 4\nend")
    assert optima.by_us(path) == pytest.approx(best)


def test_the_components_have_the_names_of_the_file_and_can_be_copied(read_as):
    m = pickle.loads(pickle.dumps(read_as("m.lp", random_lp(0, True, True)).clone()))
    assert list(m.c) == ["r0", "r1", "r2"]
    assert list(m.semicontinuous) == ["x0", "x1", "x2", "x3"]
    assert list(m.indicator) == ["b0", "b1", "b2"]
    assert [list(m.when["b0", value].c) for value in (0, 1)] == [["i0"], ["i3"]]
