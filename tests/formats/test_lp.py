import pytest

from .samples import TEXTS, assert_is_small, put, rows_of

TEXT = TEXTS["lp"]
GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
SCIP = "\\ SCIP STATISTICS\n"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2 x - y + 3 k + [ 6 x * y - 2 x ^2 ] / 2 + 7.5", "7+2x-y+.3e1k-[2x^2-6x*y]/2+0.5"),
        ("x + y + 2 k <= 4", "x + y \\ a comment\n + k - - k\n =<\n 4"),
        ("Maximize\n", "MAX "),
        ("Subject To\n", "  s.t. "),
        (" tie:", "Lazy Constraints\n tie :"),
        ("-1 <= x <= 4", "4 >= x >= -1"),
        ("-inf <= y <= 2", "y Free\n 2 > y"),
        ("-inf <= y", "-1e30 <= y"),
        (" k <= 5", " k <= 5\n -3 <= b <= 7"),
        ("Generals", "Integers"),
        ("pick: S2:: y:1", "S2 :: y : -1\n"),
        ("End", "Semi-Continuous\nEnd"),
        ("End", "End of the model\nMaximize the profit, in \u20ac \u2013 x <= 1"),
        ("End", "End\nEND"),
    ],
)
def test_every_spelling_gives_the_same_model(read_as, old, new):
    assert old in TEXT
    assert_is_small(read_as("m.lp", TEXT.replace(old, new)))


@pytest.mark.parametrize("name", ["gen", "End", "st", "max", "inf", "free", "e1", "x[1,-2]", "a#1"])
def test_a_name_that_looks_like_something_else(read_as, name):
    text = "min\n y +\n {0}\nst\n {0} + y >= 1\nbounds\n {0} <= 3\ngeneral\n {0}\n y\nend"
    m = read_as("m.lp", text.format(name))
    put(m, y=1, **{name: 2})
    assert [(v.ub, v.is_integer()) for v in m.x.values()] == [(None, True), (3, True)]
    assert (m.obj(), rows_of(m)) == (3, {0: (1, 3, None)})


def test_only_gurobi_has_operators_in_names(read_as):
    text = "Minimize\n 2 a-b + 3x\nEnd"
    assert list(read_as("m.lp", text).x) == ["a", "b", "x"]
    assert list(read_as("m.lp", GUROBI + text).x) == ["a-b", "3x"]


@pytest.mark.parametrize(
    "text",
    [SCIP + "min\n +2 a-b\nend", GUROBI + "min\n x + -a\nend", GUROBI + "min\n a\\b + c\nend"],
)
def test_a_solvers_name_that_reads_as_an_expression_is_refused(read_as, text):
    with pytest.raises(ValueError, match=r"line 3: .* may be a name or an expression"):
        read_as("m.lp", text)


def test_a_variable_that_cannot_be_told_from_a_section_is_refused(read_as):
    with pytest.raises(ValueError, match="line 4: 'gen' may be a variable or a section"):
        read_as("m.lp", "min\nx + gen\nbinary\ngen\nend")


def test_repeated_and_missing_row_names_and_empty_rows(read_as):
    m = read_as("m.lp", "min\nst\n c: x <= 1\n c: x <= 2\n x <= 3\n true: <= 1\n false: >= 1\nend")
    put(m, x=5)
    uppers = {"c": (None, 5, 1), "c#1": (None, 5, 2), 2: (None, 5, 3)}
    assert rows_of(m) == uppers | {"false": (1, 0, None)}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Maximize", "Maximize multi-objectives", "2: several objectives"),
        ("Maximize", "max: 3x;", "2: expected Minimize or Maximize, found 'max'"),
        (" / 2", "", "3: expected / 2"),
        (" / 2", " / 4", "3: expected the divisor 2, found '4'"),
        ("x ^2", "x ^3", "3: expected the exponent 2"),
        ("6 x * y", "6 x * y * k", r"3: expected \+, - or \], found '\*'"),
        ("2 k <= 4", "2 k * x <= 4", r"5: .* only within \[ \]"),
        ("2 k <= 4", "2 <= 4", "5: the constant 2"),
        ("2 k <= 4", "2 k <= 4 x", "5: .*found 'x'"),
        ("2 k <= 4", "2 k <= -inf", "5: 'limit' must reach an infinite"),
        ("2 k <= 4", "1e999 k <= 4", "5: the coefficient of 'k'"),
        ("limit: ", "limit: b = 2 -> ", "5: the indicator 'b' must be compared with 0 or 1"),
        ("limit: ", "limit: b >= 1 -> ", "5: expected a condition such as b = 1"),
        ("limit: ", "limit: 2 b = 1 -> ", "5: expected a condition such as b = 1"),
        ("limit: ", "limit: b = 1 <-> ", "5: an indicator constraint with <- or <->"),
        ("limit: ", "limit: b = 1 <- ", "5: an indicator constraint with <- or <->"),
        ("1.5 b", "1,5 b", "7: ',5 b = 0.5' is not LP"),
        ("x - 1.5", "\u2212x - 1.5", "7: .* is not LP"),
        ("-1 <= x <= 4", "-1 <= x >= 4", "9: the two relations of 'x'"),
        ("Binaries", "Integers", "15: 'b' has no bounds"),
        ("Binaries", "User Cuts", "14: the section 'User Cuts'"),
        ("S2::", "S3::", "17: the SOS type 'S3'"),
        ("k:3", "k:2", "17: the SOS 'pick' has equal weights"),
        ("k:3", "x:3", "17: the SOS 'pick' has a member twice"),
        ("Bounds", "end + x <= 1\nBounds", "8: the model ends here, and again in line 19"),
    ],
)
def test_what_cannot_be_read_is_named_with_its_line(read_as, old, new, message):
    with pytest.raises(ValueError, match=rf"m\.lp, line {message}"):
        read_as("m.lp", TEXT.replace(old, new))
