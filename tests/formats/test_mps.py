import re

import pytest

from .samples import TEXTS, assert_is_small

TEXT = TEXTS["mps"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" +", "\t"),
        ("OBJSENSE\n +MAX", "OBJSENSE MAXIMIZE"),
        ("    MAX", "MAX"),
        ("    RHS|BND", ""),
        ("ROWS\n", "OBJNAME profit\nROWS\n N  other\n"),
        (" L  limit", " N  other\n L  limit $ a comment"),
        (" E  tie", "LAZYCONS\n E  tie"),
        ("-40", "-4.D1"),
        ("ENDATA", "ENDATA\nIMPORTANCES\nb 2\n k 1\nBOUNDS\n UP BND x 0\nENDATA"),
        ("ENDATA", "ENDATA of the model"),
        (" MI BND +y", " FR BND y"),
        (" MI BND +y", " LO BND y -1e30"),
        (" MI BND +y", " MI y 0"),
        ("QUADOBJ\n.*\n.*", "QMATRIX\n x x -2\n x y 3\n y x 3"),
        (" S2 pick\n.*", " S2 SOS pick 1\n y:1"),
    ],
)
def test_every_spelling_gives_the_same_model(read_as, old, new):
    assert re.search(old, TEXT)
    assert_is_small(read_as("m.mps", re.sub(old, new, TEXT)))


def test_fixed_names_may_hold_spaces(read_as):
    text = TEXT.replace("limit", "li it").replace(" k    ", " k 1  ")
    m = read_as("m.mps", text)
    assert (m.x["k 1"].bounds, m.c["li it"].ub) == ((0, 5), 4)
    with pytest.raises(ValueError, match="line 25: expected a number, found 'z'"):
        read_as("m.mps", text.replace("y                    2", "y                    z"))


def one_column(kind="L", ranges="", bounds=(), is_marked=False):
    column = " x cost 1 row 1\n"
    if is_marked:
        column = f" M 'MARKER' 'INTORG'\n{column} M 'MARKER' 'INTEND'\n"
    ranges = ranges and f"RANGES\n R row {ranges}\n"
    bounds = "".join(f" {bound[:2]} B x{bound[2:]}\n" for bound in bounds)
    rows = f"NAME m\nROWS\n N cost\n {kind} row\n"
    return f"{rows}COLUMNS\n{column}RHS\n R row 10\n{ranges}BOUNDS\n{bounds}ENDATA\n"


def read_by_scip(path):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    return scip


def finite(*sides):
    return tuple(side if abs(side) < 1e20 else None for side in sides)


@pytest.mark.parametrize("width", ["", "3", "-3", "0"])
@pytest.mark.parametrize("kind", "LGE")
def test_ranges_are_those_of_scip(read_as, tmp_path, kind, width):
    row = read_as("m.mps", one_column(kind, width)).c["row"]
    scip = read_by_scip(tmp_path / "m.mps")
    (theirs,) = scip.getConss()
    assert (row.lb, row.ub) == finite(scip.getLhs(theirs), scip.getRhs(theirs))


@pytest.mark.parametrize("is_marked", [False, True])
@pytest.mark.parametrize(
    "bounds",
    ["", "LO 2", "UP 3", "UP 0", "FX -1", "FR", "MI", "PL", "BV", "LI -2", "UI 7", "MI,UP -2"],
)
def test_bounds_are_those_of_scip(read_as, tmp_path, bounds, is_marked):
    text = one_column(bounds=filter(None, bounds.split(",")), is_marked=is_marked)
    x = read_as("m.mps", text).x["x"]
    scip = read_by_scip(tmp_path / "m.mps")
    (theirs,) = scip.getVars()
    assert x.bounds == finite(theirs.getLbOriginal(), theirs.getUbOriginal())
    assert x.is_continuous() == (theirs.vtype() == "CONTINUOUS")


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [(["UP -2"], (None, -2)), (["UP -2", "LO 0"], (0, -2)), (["FX 1", "BV"], (1, 1))],
)
def test_bounds_that_depend_on_each_other(read_as, bounds, expected):
    assert read_as("m.mps", one_column(bounds=bounds)).x["x"].bounds == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("MAX", "UP", "4: OBJSENSE must be"),
        (" N  profit", " N  profit 1 1 0 0", "6: several objectives .*'profit'"),
        (" E  tie", " E  limit", "9: the row 'limit' is declared twice"),
        ("x         tie", "x         tye", "12: the row 'tye' is unknown"),
        ("'INTORG'", "'SOSORG'", "14: the marker"),
        ("-1.5", "-1,5", "15: expected a number, found '-1,5'"),
        ("-1.5", " nan", "15: expected a number"),
        ("-1.5", " inf", "15: the coefficient of 'b'"),
        ("RHS       größe", "RHS2      größe", "20: a second vector 'RHS2'"),
        ("größe              -40", "limit              -40", "20: 'limit' gets a second right"),
        (" LO BND", " UP BND", "23: 'x' gets a second upper bound"),
        (" UP BND       k", " XX BND       k", "26: the bound type in 'XX BND k 5'"),
        (" UP BND       y", " SC BND y\n UP BND y", "25: expected a number"),
        (" LO BND", " SC BND", "23: 'x' gets a second upper bound"),
        (" UP BND       k", " UP BND       z", "26: the column 'z' is unknown"),
        ("SOS\n", "CSECTION\n", "27: the section 'CSECTION'"),
        ("SOS\n", "INDICATORS\n IF tie b\n", "28: expected IF, a row"),
        ("SOS\n", "INDICATORS\n IF profit b 1\n", "28: an indicator needs a constraint"),
        ("SOS\n", "INDICATORS\n IF tie b 1\n IF tie b 0\n", "29: 'tie' gets a second indicator"),
        ("QUADOBJ", "QMATRIX", "34: QMATRIX is not symmetric in 'x' and 'y'"),
        ("QCMATRIX      größe", "QCMATRIX profit", "35: QCMATRIX needs a constraint"),
        ("ENDATA", "ENDATA\nNAME m\nQMATRIX", "41: QMATRIX follows ENDATA"),
    ],
)
def test_what_cannot_be_read_is_named_with_its_line(read_as, old, new, message):
    with pytest.raises(ValueError, match=rf"m\.mps, line {message}"):
        read_as("m.mps", TEXT.replace(old, new))
