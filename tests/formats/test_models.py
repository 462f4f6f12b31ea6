"""What all readers share: suffixes, encodings, names, the size limit, and damaged files."""

import bz2
import gzip
import json
import lzma
import os
import pickle
import random
import re
from pathlib import Path

import pytest

from pyomo_bilinproj.cli import main
from pyomo_bilinproj.formats import census

from .samples import FOLDER, TEXTS, assert_is_small, binary_nl

FORMATS = ["lp", "mps", "nl"]
SAVED = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "dos": lambda text: (text.replace("\n", " \r\n") + "\x1a").encode("cp1252"),
    "stray byte": lambda text: text.encode().replace(b"The same", b"\xe9"),
    "mac": lambda text: text.strip().replace("\n", "\r").encode(),
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")
    },
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("suffix", FORMATS)
def test_every_way_to_save_a_file_gives_the_same_model(read_as, tmp_path, suffix, form):
    for beside in ("col", "row"):
        (tmp_path / f"M.1.{beside.upper()}").write_bytes(SAVED[form](TEXTS[beside]))
    name = f"M.1.{suffix.upper()}" + ".GZ" * (form == "gzip")
    assert_is_small(read_as(name, SAVED[form](TEXTS[suffix])))


def test_the_encoding_that_cplex_declares(read_as):
    text = "\\ENCODING=Shift_JIS\nMinimize\n 表 + y\nEnd"
    assert list(read_as("m.lp", text.encode("shift_jis")).x) == ["表", "y"]


def test_a_model_can_be_cloned_and_pickled(read_as):
    assert_is_small(pickle.loads(pickle.dumps(read_as("m.lp", TEXTS["lp"]).clone())))


@pytest.mark.parametrize("name", ["m", "m.xml", "m.txt", "m.gz", "m.lp", "m.nl"])
@pytest.mark.parametrize("form", ["plain", "gzip", "utf-16", "utf-8-sig"])
def test_osil_is_read_under_any_name(read_as, name, form):
    text = (FOLDER / "small.osil").read_text(encoding="utf-8")
    assert list(read_as(name, SAVED[form](text)).x) == ["x", "y", "b"]


def test_an_unknown_suffix_lists_the_known_ones(read_as):
    with pytest.raises(ValueError, match=r"m\.gms: the format is unknown; .*\.lp, \.mps, \.nl"):
        read_as("m.gms", "Variables x;")


@pytest.mark.parametrize("suffix", FORMATS)
def test_the_size_limit_counts_coefficients(read_as, suffix):
    assert len(read_as(f"m.{suffix}", TEXTS[suffix], max_lifted_size=20).x) == 4
    with pytest.raises(ValueError, match=r"line \d+: .*more than 8 .*raise max_lifted_size"):
        read_as(f"m.{suffix}", TEXTS[suffix], max_lifted_size=8)


@pytest.mark.parametrize("filler", [b" " * 2**23, b"\n" * 10**5], ids=["spaces", "lines"])
@pytest.mark.parametrize("suffix", FORMATS)
def test_a_small_gzip_file_cannot_unpack_past_the_limit(read_as, suffix, filler):
    content = gzip.compress(TEXTS[suffix].encode() + filler, compresslevel=1)
    with pytest.raises(ValueError, match="to judge by its length"):
        read_as(f"m.{suffix}.gz", content, max_lifted_size=1000)


def repeated(pattern, count):
    return "".join(pattern.format(k) for k in range(count))


def nl_with(header, nodes):
    lines = TEXTS["nl"].splitlines()[:10]
    return "\n".join([lines[0], header, *lines[2:], "C0", "o54", str(nodes), "v0 # x\n" * nodes])


OSIL = "<osil><instanceData>{}</instanceData></osil>"
# Each gives a file with n entries in its longest list.
LISTS = {
    "terms.lp": lambda n: "min\n" + repeated(" + 1e-3 x{}", n) + "\nend",
    "compact.lp": lambda n: "min\n" + repeated("+2x{}", n) + "\nend",
    "rows.lp": lambda n: "min\nst\n" + repeated(" c{}: b = 1 -> -x >= -1 \\ a b\n", n) + "end",
    "products.lp": lambda n: "min\n [" + repeated(" + x * x\n", n) + "] / 2\nend",
    "integers.lp": lambda n: "min\ngenerals\n" + repeated(" x{}", n) + "\nend",
    "rows.mps": lambda n: "ROWS\n" + repeated(" L r{}\n* a b\n\n", n) + "ENDATA\n" + " a\n" * 3 * n,
    "columns.mps": lambda n: (
        "ROWS\n N c\n L r\nCOLUMNS\n"
        + repeated(" M 'MARKER' 'INTORG'\n x{} c 1 r 1\n", n // 2)
        + "ENDATA"
    ),
    "variables.osil": lambda n: OSIL.format(f"<variables>{'<var></var>' * n}</variables>"),
    "rows.osil": lambda n: OSIL.format(f"<os:constraints>{'<os:con/>' * n}</os:constraints>"),
}


@pytest.fixture
def no_parser(monkeypatch):
    for name in ("models.read_bytes", "nl.read_bytes", "osil_xml._parser"):
        monkeypatch.setattr(f"pyomo_bilinproj.formats.{name}", lambda *_: pytest.fail("parsed"))


@pytest.mark.parametrize("form", ["gzip", "mac", "utf-16"])
@pytest.mark.parametrize("name", LISTS)
def test_an_oversized_file_is_refused_before_it_is_parsed(read_as, no_parser, name, form):
    with pytest.raises(ValueError, match="more than 2,000 rows"):
        read_as(name, SAVED[form](LISTS[name](3100)), max_lifted_size=2000)


@pytest.mark.parametrize("header", ["200000 1 1 0 0", "4 3 1 0 0"], ids=["columns", "nodes"])
def test_an_oversized_nl_file_is_refused_before_it_is_parsed(read_as, no_parser, header):
    with pytest.raises(ValueError, match=r"more than 50,000 rows, columns or coefficients;"):
        read_as("m.nl", nl_with(header, 250_000), max_lifted_size=50_000)


@pytest.mark.parametrize("name", LISTS)
def test_a_file_at_the_limit_is_not_taken_for_oversized(tmp_path, monkeypatch, name):
    monkeypatch.setattr(census, "CHUNK_BYTES", 1000)
    (tmp_path / name).write_text(LISTS[name](20_000))
    census.check_entries(tmp_path / name, Path(name).suffix, 20_000)
    with pytest.raises(ValueError, match="more than 18,000"):
        census.check_entries(tmp_path / name, Path(name).suffix, 18_000)


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_file_that_is_cut_short_is_refused(read_as, suffix):
    lines = TEXTS[suffix].splitlines(keepends=True)
    for count in range(len(lines)):
        with pytest.raises(ValueError, match=rf"m\.{suffix}"):
            read_as(f"m.{suffix}", "".join(lines[:count]))
    with pytest.raises(ValueError, match="damaged gzip"):
        read_as(f"m.{suffix}.gz", gzip.compress(TEXTS[suffix].encode())[:-20])


def test_the_solution_has_the_names_of_the_file(tmp_path):
    names = ["flow[a,1]", "__import__('os')", "1", "1.0", "größe", "*", "a.b"]
    columns = "".join(f" {name} cost -1\n" for name in names)
    bounds = "".join(f" UP B {name} {k + 1}\n" for k, name in enumerate(names))
    model, solution = tmp_path / "m.mps", tmp_path / "s.json"
    model.write_bytes(f"ROWS\n N cost\nCOLUMNS\n{columns}BOUNDS\n{bounds}ENDATA".encode())
    assert main([str(model), "--solve", "--solution", str(solution)]) == 0
    found = json.loads(solution.read_text())["variables"]
    assert list(found.values()) == pytest.approx(range(1, len(names) + 1))
    assert all(name in key for name, key in zip(names, found))


WORDS = b"0 -1 1e999 nan inf 1e308 99999999999 [ ] : :: ^ * / <= = \\ # $ \0 \xff \n o5 o35 o23 v4"
WORDS += b" o54 o12 o3 o43 n0 n-1 S1 end free bounds RHS RANGES BV FR 'MARKER' N"


def mutated(content, generator):
    """The content with a few of its words, lines or bytes dropped, repeated or replaced."""
    for _ in range(generator.randint(1, 3)):
        unit = generator.choice([rb"\S+|\s+", rb"[^\n]*\n?", rb"(?s)."])
        parts = re.findall(unit, content) or [b""]
        other = generator.choice(parts)
        k = generator.randrange(len(parts))
        word = generator.choice(WORDS.split(b" "))
        parts[k] = generator.choice([b"", other, parts[k] + other, word, generator.randbytes(1)])
        content = b"".join(parts)
    return content


@pytest.mark.parametrize("form", [*FORMATS, "binary.nl"])
def test_a_damaged_file_gives_a_model_or_a_value_error_that_names_it(read_as, form):
    content = TEXTS[form].encode() if form in TEXTS else binary_nl(TEXTS["nl"])
    generator, messages = random.Random(form), []
    runs = int(os.environ.get("BILINPROJ_DAMAGED_FILES", 200))
    for _ in range(runs):
        try:
            read_as(f"m.{form}", mutated(content, generator))
        except ValueError as error:
            messages.append(str(error))
    assert runs / 2 < len(messages) < runs
    assert [message for message in messages if f"m.{form}" not in message] == []


@pytest.mark.parametrize(("suffix", "packer", "name"), [("bz2", bz2, "bzip2"), ("XZ", lzma, "xz")])
def test_other_compressions(read_as, tmp_path, suffix, packer, name):
    for kind in "col", "row":
        (tmp_path / f"m.{kind}.{suffix.lower()}").write_bytes(packer.compress(TEXTS[kind].encode()))
    for kind in "lp", "mps", "nl":
        assert_is_small(
            read_as(f"m.{kind}.{suffix}", packed := packer.compress(TEXTS[kind].encode()))
        )
    for damaged in packed[:-9], packed[:30] + bytes(9) + packed[39:]:
        with pytest.raises(ValueError, match=f"damaged {name} data"):
            read_as(f"m.nl.{suffix}", damaged)
