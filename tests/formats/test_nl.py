import math

import pyomo.environ as pyo
import pytest

from pyomo_bilinproj import read_model

from ..helpers import optimum
from .optima import QUIET
from .samples import TEXTS, assert_is_small, binary_nl, put

TEXT = TEXTS["nl"]
FUNCTIONS = "sqrt exp log log10 floor ceil sin cos tan sinh cosh tanh asin acos atan asinh atanh"


@pytest.fixture(autouse=True)
def names_beside(tmp_path):
    for suffix in ("col", "row"):
        (tmp_path / f"m.{suffix}").write_text(TEXTS[suffix], encoding="utf-8")


def with_row(expression):
    """The sample, with this nonlinear part in the row `limit`."""
    return TEXT.replace("C1\nn0", "C1\n" + "\n".join(expression.split()))


@pytest.mark.parametrize("order", "<>")
def test_the_binary_form_is_read_as_scip_reads_it(read_as, tmp_path, order):
    assert_is_small(read_as("m.nl", binary_nl(TEXT, order)))
    # SCIP takes the weights only from an integer suffix.
    text = TEXT.replace("S4 3 ref\n0 0.5\n1 -2.5", "S0 3 ref\n0 2\n1 1")
    m = read_as("m.nl", binary_nl(text, order))
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "m.nl"))
    scip.optimize()
    assert optimum(m, options=QUIET) == pytest.approx(scip.getObjVal(), rel=1e-5)


def test_initial_values_and_positions_for_names(read_as):
    m = read_as("unnamed.nl", TEXT)
    assert {k: v.value for k, v in m.x.items()} == {0: None, 1: -3, 2: None, 3: None}


def test_names_of_another_model_are_refused(read_as, tmp_path):
    (tmp_path / "m.col").write_text("x\ny\n")
    with pytest.raises(ValueError, match=r"m\.col: 2 names are listed, but m\.nl needs 4"):
        read_as("m.nl", TEXT)


def test_all_that_pyomo_writes_keeps_its_value_and_domain(tmp_path):
    m = pyo.ConcreteModel()
    groups = ["both", "rows", "objective", "linear"]
    m.real = pyo.Var(groups, initialize=0.3)
    m.whole = pyo.Var(groups, domain=pyo.Integers, initialize=2)
    x = m.real["both"]
    m.shared = pyo.Expression(expr=x * m.whole["both"] + 2 * m.real["linear"] + 1)
    bodies = [getattr(pyo, name)(x) for name in FUNCTIONS.split()]
    bodies += [pyo.acosh(x + 1), abs(x - 1), 2**x, m.real["rows"] / m.whole["rows"], m.shared**2]
    conditions = [x <= 0.2, x >= 0.2, x == 0.3, x < 0.3, pyo.inequality(0, x, 0.1)]
    bodies += [pyo.Expr_if(IF=condition, THEN=x, ELSE=-x) for condition in conditions]
    m.rows = pyo.Constraint(range(len(bodies)), rule=lambda _, k: bodies[k] <= 9)
    product = m.real["objective"] * m.whole["objective"]
    m.cost = pyo.Objective(expr=pyo.exp(m.shared) + product + m.whole["linear"])
    m.write(str(tmp_path / "all.nl"), io_options={"symbolic_solver_labels": True})
    read = read_model(tmp_path / "all.nl")
    domains = {v.name: v.is_integer() for v in m.component_data_objects(pyo.Var)}
    assert {name: v.is_integer() for name, v in read.x.items()} == domains
    slacks = {row.name: row.uslack() for row in m.rows.values()}
    assert {name: row.uslack() for name, row in read.c.items()} == pytest.approx(slacks)
    assert read.obj() == pytest.approx(m.cost())


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("o11 3 v0 v1 n1", -3),
        ("o12 2 v0 v1", 2),
        ("o35 o29 v0 v1 n4 n5", 4),
        ("o35 o28 n1 n2 v0 v1", -3),
        ("o44 o13 n1.5", math.e),
        ("o76 v0 n3", 8),
        ("o77 v1", 9),
        ("o78 n3 v0", 9),
        ("o15 " * 3000 + "v1", 3),
    ],
    ids=range(9),
)
def test_operators_that_pyomo_does_not_write(read_as, expression, expected):
    m = read_as("m.nl", with_row(expression))
    put(m, x=2, y=-3, k=5)
    assert m.c["limit"]() == pytest.approx(9 + expected)


def test_defined_variables_cannot_double_past_the_limit(read_as):
    chain = "".join(f"V{k + 1} 0 0\no2\nv{k}\nv{k}\n" for k in range(4, 64))
    text = TEXT.replace(" 1 0 0 0 0", " 61 0 0 0 0").replace("C0\n", chain + "C0\n")
    with pytest.raises(ValueError, match="once defined variables"):
        read_as("m.nl", text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace(" 4 3 1", " 4000000000 3 1"), "2: .*raise max_lifted_size"),
        (TEXT.replace(" 4 3 1", " 4000000 3 1"), "2: the file is too short"),
        (TEXT.replace(" 4 3 1", " 4 3 2"), "2: several objectives"),
        (TEXT.replace(" 4 3 1 0 1", " 4 3 1 0 1 1"), "2: logical constraints"),
        (TEXT.replace(" 1 1 0 0 0", " 2 1 0 0 0"), "7: the counts"),
        (TEXT.replace("S0 3", "F0 1 -1 steam\nS0 3"), "11: the external function 'steam'"),
        (TEXT.replace("sosno", "sos"), "11: the suffix 'sos'"),
        (with_row("o48 v0 v1"), r"38: the operator o48 \(atan2\) is not supported, in 'limit'"),
        (with_row("v5"), "38: the variable v5 is not defined"),
        (with_row("o3 v0 n0"), "40: '/' cannot be evaluated"),
        (with_row("o5 n-1 n0.5"), r"40: '\^' cannot be evaluated"),
        (with_row("o23 v0 v1"), "40: a comparison"),
        (with_row("o35 v0 v0 v1"), "41: 'if' has a comparison for a number, or the reverse"),
        (with_row("o11 2 v0 o0 v1 n1e20"), "43: a number beyond"),
        (TEXT.replace("C2", "C1"), "39: the segment C1 appears twice"),
        (TEXT.replace("4 0.5", "5 1 0"), "56: the variables of complementarity"),
        (TEXT.replace("1 4\n4", "1 4 5\n4"), "55: expected the end of the line, found '5'"),
    ],
    ids=range(17),
)
def test_what_cannot_be_read_is_named_with_its_line(read_as, text, message):
    with pytest.raises(ValueError, match=rf"m\.nl, line {message}"):
        read_as("m.nl", text)


def test_a_binary_file_is_refused_with_the_byte(read_as):
    with pytest.raises(ValueError, match=r"m\.nl: at byte \d+: the file ends too early"):
        read_as("m.nl", binary_nl(TEXT)[:-3])


@pytest.mark.parametrize(
    ("bounds", "slope", "best"),
    [
        ((0, None), 1, 1),
        ((2, None), 1, 2),
        ((None, 0), 1, 0),
        ((-3, 0.5), 1, 0.5),
        ((-3, 3), -1, -3),
        ((None, None), 1, 1),
    ],
)
def test_complementarity_follows_the_variables_bounds(read_as, bounds, slope, best):
    """Minimise x, where x is complementary to slope * (x - 1)."""
    lower, upper = bounds
    kind = (lower is not None) + 2 * (upper is not None)
    limits = ["3", f"2 {lower}", f"1 {upper}", f"0 {lower} {upper}"][kind]
    counts = "1 1 1 0 0,0 0 1 0 0 0,0 0,0 0 0,0 0 0 1,0 0 0 0 0,1 1,0 0,0 0 0 0 0"
    header = "g3 1 1 0\n " + counts.replace(",", "\n ")
    body = f"C0\nn{-slope}\nO0 0\nn0\nr\n5 {kind} 1\nb\n{limits}\nk0\nJ0 1\n0 {slope}\nG0 1\n0 1\n"
    m = read_as("leader.nl", f"{header}\n{body}")
    report = pyo.SolverFactory("bilinproj").solve(m.clone(), threads=1).report
    assert (report.status, report.incumbent) == ("optimal", pytest.approx(best, abs=1e-5))
