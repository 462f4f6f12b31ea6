"""Files are read as the program that wrote them meant them, or refused with the cause."""

import pyomo.environ as pyo
import pytest

from .samples import put, rows_of

PULP = "*SENSE:Maximize\n"
PYOMO = "* Source:     Pyomo MPS Writer\n* Format:     Free MPS\n*\n"
GLPK = "* Problem:    m\n* Non-zeros:  2\n* Format:     Free MPS\n*\n"
LP_SOLVE = "*<meta creator='lp_solve v5.5'>\n*<meta rows=1>\n*<meta origsense='{}'>\n*\n"
MOSEK = "* Written by MOSEK version 11.2.9\n"
SCIP = "* SCIP STATISTICS\n*   Constraints      : {}\n"
MAXIMISE = "OBJSENSE\n MAX\n"


def mps(head, tail="", constant=0):
    """The costs are 3 for x and 5 for the integer k."""
    columns = " x cost 3 row 1\n M 'MARKER' 'INTORG'\n k cost 5 row 1\n M 'MARKER' 'INTEND'\n"
    sides = f"RHS\n R row 10 cost {constant}\n"
    return f"{head}NAME m\nROWS\n N cost\n L row\nCOLUMNS\n{columns}{sides}{tail}ENDATA\n"


@pytest.mark.parametrize(
    ("head", "sense", "value"),
    [
        ("", pyo.minimize, 11 - 7),
        (PULP, pyo.maximize, 11 - 7),
        (PULP + MAXIMISE, pyo.maximize, 11 - 7),
        ("*SENSE:Minimize\n", pyo.minimize, 11 - 7),
        (GLPK, pyo.minimize, 11 + 7),
        (GLPK + MAXIMISE, pyo.maximize, 11 + 7),
        (LP_SOLVE.format("MIN"), pyo.minimize, 11 + 7),
        (LP_SOLVE.format("MAX"), pyo.maximize, -11 - 7),
        (LP_SOLVE.format("MAX") + MAXIMISE, pyo.maximize, 11 - 7),
    ],
)
def test_the_sense_and_the_signs_of_the_objective(read_as, capsys, head, sense, value):
    m = read_as("m.mps", mps(head, constant=7))
    put(m, x=2, k=1)
    assert (m.obj.sense, m.obj()) == (sense, value)
    assert ("GLPK leaves the objective's sense out" in capsys.readouterr().err) == (head == GLPK)


@pytest.mark.parametrize(
    ("head", "bounds", "x", "k"),
    [
        ("", " UP B x -2\n", (None, -2), (0, 1)),
        (PULP, " UP B x -2\n", (0, -2), (0, 1)),
        (LP_SOLVE.format("MIN"), " SC B x 4\n", (0, 4), (0, None)),
        (LP_SOLVE.format("MIN"), " SC B x\n", (0, None), (0, None)),
        (MOSEK, " LI B k 0\n MI B k\n", (0, None), (None, None)),
    ],
)
def test_the_bounds_that_a_writer_leaves_out(read_as, head, bounds, x, k):
    m = read_as("m.mps", mps(head, "BOUNDS\n" + bounds))
    assert (m.x["x"].bounds, m.x["k"].bounds) == (x, k)


def test_the_sets_of_lp_solve(read_as):
    m = read_as("m.mps", mps(LP_SOLVE.format("MIN"), "SOS\n S2 SOS pick 1\n SOS x 2\n SOS k 1\n"))
    assert [v.index() for v in m.sos2["pick"].get_variables()] == ["k", "x"]


@pytest.mark.parametrize("entries", [" x k 4\n k x 4\n", " x k 4\n"], ids=["older", "newer"])
def test_pyomos_products_count_once(read_as, entries):
    m = read_as("m.mps", mps(PYOMO, f"QUADOBJ\n x x 2\n{entries}"))
    put(m, x=2, k=1)
    assert m.obj() == 11 + 2**2 + 4 * 2 * 1


@pytest.mark.parametrize(
    ("head", "tail", "message"),
    [
        ("", "QUADOBJ\n x k 4\n k x 4\n", "line 13: QUADOBJ lists 'x' and 'k' in both orders"),
        (PYOMO, "QUADOBJ\n x k 4\n k x 3\n", "QUADOBJ lists 'x' and 'k' in both orders"),
        (PULP + "OBJSENSE MIN\n", "", "line 2: OBJSENSE is MIN, but .* gives the sense as MAX"),
        (SCIP.format(2), "", "counts 2 constraints, but the file holds only 1"),
    ],
)
def test_an_mps_file_whose_meaning_is_in_doubt_is_refused(read_as, head, tail, message):
    with pytest.raises(ValueError, match=message):
        read_as("m.mps", mps(head, tail))


def lp(rows="", bounds="", lists=""):
    """As JuMP writes it, no line is indented."""
    return (
        f"maximize\nobj: 3 run - 2 open\nsubject to\nc: 1 run - 20 open <= 0\n{rows}"
        f"Bounds\n8 <= run <= 20\n{bounds}Binary\nopen\n{lists}End\n"
    )


@pytest.mark.parametrize(
    "heading", ["Semicontinuous", "Semi Continuous", "Semiinteger", "semi-integers", "Semi Integer"]
)
def test_each_heading_of_semicontinuous_variables(read_as, heading):
    m = read_as("m.lp", lp(lists=f"{heading}\nrun\n"))
    assert (list(m.x), list(m.semicontinuous)) == (["run", "open"], ["run"])
    assert (m.x["run"].bounds, m.x["run"].is_integer()) == ((0, 20), "integer" in heading.lower())


@pytest.mark.parametrize("heading", ["Cuts", "SOS2", "s.c.", "Free Variables", "Model Cuts"])
@pytest.mark.parametrize(
    ("place", "record"), [("rows", "- run <= 1"), ("bounds", "run <= 9"), ("lists", "run")]
)
@pytest.mark.parametrize("indent", ["", "  "])
def test_an_unknown_section_is_no_variable(read_as, heading, place, record, indent):
    lines = lp(**{place: f"{heading}\n{record}\n"}).splitlines(keepends=True)
    number = lines.index(f"{heading}\n") + 1
    with pytest.raises(
        ValueError, match=f"line {number}: .*(section '{heading}'|'{heading}' is n)"
    ):
        read_as("m.lp", "".join(indent + line for line in lines))


@pytest.mark.parametrize("line", ["z", "x12", "route_1,1_", " spare"])
def test_a_binary_that_is_in_no_row_is_still_a_variable(read_as, line):
    m = read_as("m.lp", lp(bounds="slack free\n", lists=f"{line}\n"))
    assert m.x[line.strip()].is_binary() and m.x["slack"].bounds == (None, None)


@pytest.mark.parametrize(("constant", "value"), [("7.5", 13.5), ("-1e+01", -4)])
def test_glpk_states_the_constant_in_a_comment(read_as, constant, value):
    m = read_as("m.lp", f"Minimize\n o: + 3 x\n\\* constant term = {constant} *\\\n\nEnd\n")
    put(m, x=2)
    assert m.obj() == value


def test_mosek_halves_the_products_of_a_constraint(read_as):
    m = read_as("m.lp", "min\n x\nst\n q: + x + [ + 2 y * x + 6 y ^ 2 ]/2 <= 30\nend")
    put(m, x=2, y=5)
    assert rows_of(m) == {"q": (None, 2 + 10 + 75, 30)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lp(rows="r: 1 <= 1 run >= 4\n"), "line 5: .*ranged row"),
        (lp(rows="r: 1 = run + open = 4\n"), "line 5: .*ranged row"),
        (lp(rows="r: -inf <= 1 run\n"), "line 6: .*ranged row"),
        (lp(rows="s: run + 2 open = S1\n"), "line 5: an SOS among the constraints"),
        (lp(lists="Semi Continuous\nrun > 2\n"), "line 10: Xpress's threshold"),
        (lp(lists="General Integers\nrun\n"), "line 9: 'General Integers' is neither"),
        ("/* Objective function */\nmax: +3 x;\n", "line 1: .*lp_solve's own LP format"),
        # PuLP indents its bounds, but not its lists.
        (
            "Minimize\nOBJ: bin + x\nBounds\n 0 <= bin\nGenerals\nbin\nx\nEnd\n",
            "line 6: 'bin' may be a variable or a section",
        ),
        (
            "\\ SCIP STATISTICS\nMinimize\n +1 a\nSubject to\n\\   [xor] <odd>: xor(<a>) = 1;\nEnd",
            "line 5: SCIP could write the xor constraint 'odd' only as a comment",
        ),
    ],
)
def test_an_lp_file_is_refused_with_the_cause(read_as, text, message):
    with pytest.raises(ValueError, match=message):
        read_as("m.lp", text)


def test_highs_writes_empty_lists_beside_a_variable_of_their_name(read_as):
    text = "\\ File written by HiGHS .lp file handler\nmin\n obj: +1 gen\nbin\ngen\n gen\nsemi\nend"
    assert read_as("m.lp", text).x["gen"].domain is pyo.Integers


@pytest.mark.parametrize(
    ("row", "sides"),
    [
        ("1 <= 1 run + open <= 4", (1, 4)),
        ("0 <= run + open <= 4", (0, 4)),
        ("4 >= run\n + open >= -1", (-1, 4)),
        ("-inf <= 1 run + 1 open <= 4", (None, 4)),
        ("-2 <= - 2 run + 3 run + open <= +inf", (-2, None)),
    ],
)
def test_a_ranged_row(read_as, row, sides):
    m = read_as("m.lp", lp(rows=f"r: {row}\nempty: 0 <= 4\nrun + open >= 1\n"))
    m.x["run"].value, m.x["open"].value = 1, 1
    assert [(c.lb, c.ub, c()) for c in m.c.values()][1:] == [(*sides, 2), (1, None, 2)]


def test_moseks_quadratic_sections_list_a_triangle_of_twice_the_matrix(read_as):
    text = (
        "NAME\nROWS\n N o\n L c\nCOLUMNS\n x o 1\n y c 1\nQSECTION o\n y x 3\nQSECTION c\n{}ENDATA"
    )
    m = read_as("m.qps", text.format(" x x 4\n y x 5\n"))
    m.x["x"].value, m.x["y"].value = 2, 7
    assert (m.obj(), m.c["c"]()) == (2 + 3 * 14, 7 + 2 * 4 + 5 * 14)
    with pytest.raises(ValueError, match="QSECTION c lists 'x' and 'y' in both orders"):
        read_as("m.qps", text.format(" x y 5\n y x 5\n"))
