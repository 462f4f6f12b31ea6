import gzip
import math
import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import sizeof_expression

from pyomo_bilinproj import read_osil

SMALL = Path(__file__).with_name("small.osil")
TEXT = SMALL.read_text(encoding="utf-8")
NONLINEAR = '<square><variable idx="0" coef="0.5"/></square>'
X, Y = '<variable idx="0"/>', '<variable idx="1"/>'
BY_COLUMN = """<start><el mult="2" incr="1">0</el><el mult="2" incr="2">3</el></start>
<rowIdx><el mult="2">0</el><el>1</el><el mult="2" incr="1">0</el></rowIdx>
<value><el mult="2">1</el><el>2</el><el>1</el><el>3</el></value>"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "model.osil"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        model = read_osil(path)
        for variable, value in zip(model.x.values(), (2, -3, 1)):
            variable.set_value(value, skip_validation=True)
        return model

    return read


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        re.sub("<start>.*</value>", BY_COLUMN, TEXT, flags=re.DOTALL),
        gzip.compress(TEXT.encode(), mtime=0),
        "\n" + TEXT.replace("\n", "\r\n"),
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        TEXT.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        re.sub("<(/?)(?=[a-z])", r"<\1os:", TEXT).replace("xmlns", "xmlns:os"),
    ],
    ids=range(10),
)
def test_every_form_gives_the_same_model(read, content):
    m = read(content)
    assert [v.bounds for v in m.x.values()] == [(0, 10), (None, 10), (0, 1)]
    assert m.x["b"].is_binary()
    assert [(c.lb, c(), c.ub) for c in m.c.values()] == [(None, 0, 4), (-1, -1.5, 7)]
    assert (m.obj(), m.obj.sense) == (-14.5, pyo.maximize)


@pytest.mark.parametrize(
    ("tag", "operands", "expected"),
    [
        *[("plus", X + Y, -1), ("minus", X + Y, 5), ("times", X + Y, -6), ("divide", Y + X, -1.5)],
        *[("power", X + Y, 1 / 8), ("signpower", Y + '<number value="2"/>', -9), ("abs", Y, 3)],
        *[("sum", X + Y + "<PI/>", math.pi - 1), ("product", X + Y + "<E/>", -6 * math.e)],
        *[("min", X + Y + X, -3), ("max", Y + X, 2), ("negate", X, -2), ("sqrt", X, 2**0.5)],
        *[("ln", X, math.log(2)), ("log10", X, math.log10(2)), ("exp", X, math.exp(2))],
        *[("sin", X, math.sin(2)), ("tanh", X, math.tanh(2)), ("arctan", X, math.atan(2))],
    ],
)
def test_operators(read, tag, operands, expected):
    m = read(TEXT.replace(NONLINEAR, f"<{tag}>{operands}</{tag}>"))
    assert m.c["range"]() == pytest.approx(expected - 2.5)


def test_deep_nesting_and_repeated_variables(read):
    text = TEXT.replace(NONLINEAR, "<abs>" * 5000 + Y + "</abs>" * 5000)
    m = read(
        text.replace('<var name="b" type="B"/>', '<var type="B" mult="4"/>').replace(
            'bles="3"', 'bles="6"'
        )
    )
    assert (len(m.x), m.c["range"]()) == (6, 0.5)


def test_a_constant_row_that_is_violated_is_kept(read):
    rows = '<constraints><con lb="1"/><con ub="1"/></constraints>'
    m = read(f"<osil><instanceData>{rows}</instanceData></osil>")
    assert [(c.lb, c()) for c in m.c.values()] == [(1, 0)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("square>", "erf>", "<erf> is not supported"),
        ('type="B"', 'type="S"', "type 'S'"),
        ("</instanceData>", "<specialOrderedSets/></instanceData>", "<specialOrderedSets>"),
        ("<el>0</el><el>3</el>", "<base64BinaryData/>", "<base64BinaryData>"),
        ('<el mult="3">', '<el mult="1000000000000">', "mult of <el>"),
        ('name="x"', 'name="x" mult="1e15"', "mult of <var>"),
        ('Variables="3"', 'Variables="4000000000"', "numberOfVariables"),
        ("<osil ", '<!DOCTYPE a [<!ENTITY laugh "ha">]><osil ', "entities"),
        ('idxTwo="1"', 'idxTwo="-1"', "idxTwo"),
        ('coef="3"', 'coef="3,5"', "needs a number"),
        ('coef="3"', 'coef="NaN"', "needs a number"),
        (NONLINEAR, f"<minus>{X}</minus>", "takes 2 operands"),
        ("</osil>", "", "not well-formed"),
        ("instanceData", "other", "not an OSiL file"),
    ],
)
def test_what_cannot_be_read_is_named(read, old, new, message):
    with pytest.raises(ValueError, match=f"model.osil: .*{message}"):
        read(TEXT.replace(old, new))


def test_damaged_gzip(read):
    with pytest.raises(ValueError, match="gzip"):
        read(gzip.compress(TEXT.encode())[:-30])


def constant(value):
    return f'<number value="{value}"/>'


@pytest.mark.parametrize(
    ("tree", "values"),
    [
        (f"<signpower>{X}{constant(0.5)}</signpower>", {0: 0, 4: 2, -9: -3}),
        (f"<signpower>{X}{constant(-1)}</signpower>", {4: 0.25, -2: -0.5}),
        (f"<signpower>{X}<sum><abs>{Y}</abs>{constant(1)}</sum></signpower>", {0: 0, -2: -16}),
        (f"<min>{X}{constant(1e20)}</min>", {3: 3}),
        (f"<min>{constant(1e18)}{X}</min>", {3: 3}),
        (f"<max>{constant(-1e18)}{X}{Y}{constant(-2)}</max>", {3: 3, -5: -2}),
        (f"<max>{constant(1)}<sum/></max>", {0: 1}),
    ],
)
def test_nonsmooth_operators_have_their_exact_values(read, tree, values):
    m = read(TEXT.replace(NONLINEAR, tree))
    for x, expected in values.items():
        m.x["x"].set_value(x, skip_validation=True)
        assert m.c["range"]() == expected - 2.5


def test_a_long_or_nested_max_stays_small_or_is_refused(read):
    chain = f"<max>{X}" * 40 + Y + "</max>" * 40
    assert sizeof_expression(read(TEXT.replace(NONLINEAR, chain)).c["range"].body) < 20_000
    with pytest.raises(ValueError, match="repeat their operands"):
        read(TEXT.replace(NONLINEAR, f"<max>{X}<min>{Y}" * 20 + X + "</min></max>" * 20))


@pytest.mark.parametrize(
    "leaf",
    [
        '<variable idx="0" valueType="ub"/>',
        '<number type="random"/>',
        f"<signpower>{X}{Y}</signpower>",
        f"<signpower>{X}<number/></signpower>",
        f"<min>{X}<sum>{Y}{constant(1e20)}</sum></min>",
    ],
)
def test_what_would_be_misread_is_refused(read, leaf):
    with pytest.raises(ValueError, match="is not supported"):
        read(TEXT.replace(NONLINEAR, leaf))


def test_the_size_limit_holds_before_anything_is_built(tmp_path):
    path = tmp_path / "many.osil"
    rows = '<constraints><con mult="19000000"/></constraints>'
    path.write_text(f"<osil><instanceData>{rows}</instanceData></osil>")
    with pytest.raises(ValueError, match="raise max_lifted_size"):
        read_osil(path)
    with pytest.raises(ValueError, match="more than 2 "):
        read_osil(SMALL, max_lifted_size=2)
