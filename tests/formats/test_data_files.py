import pytest

from pyomo_bilinproj.formats.scripts import load_model

SCRIPT = """
import pyomo.environ as pyo
m = pyo.AbstractModel()
m.towns = pyo.Set()
m.cap = pyo.Param(m.towns, within=pyo.PositiveReals)
m.x = pyo.Var(m.towns, bounds=lambda m, town: (0, m.cap[town]))
"""
TOWNS, CAPS = 'set towns := "Köln" Ulm;\n', 'param cap :=\n"Köln" 1.5\nUlm 2;\n'


@pytest.fixture
def load(tmp_path):
    def load(files):
        (tmp_path / "model.py").write_text(SCRIPT)
        for name, content in files.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        m = load_model(tmp_path / "model.py", [tmp_path / name for name in files])
        return {town: x.ub for town, x in m.x.items()}

    return load


@pytest.mark.parametrize("name", ["march.dat", "MARCH.DAT"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_every_encoding_gives_the_same_data(load, name, encoding, capsys):
    content = (TOWNS + CAPS).replace("\n", "\r\n").encode(encoding)
    assert load({name: content}) == {"Köln": 1.5, "Ulm": 2}
    assert ("is not UTF-8" in capsys.readouterr().err) == (encoding == "cp1252")


def test_json_with_a_mark(load):
    content = '{"towns": ["Ulm"], "cap": {"Ulm": 2}}'.encode("utf-16")
    assert load({"ALL.JSON": content}) == {"Ulm": 2}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("bad.dat", "param cap := := ;"),
        ("bad.dat", CAPS.replace("1.5", "-1")),
        ("bad.dat", CAPS.replace("Ulm", "Bonn")),
        ("bad.dat", CAPS.encode("utf-16")[:-1]),
        ("bad.unknown", CAPS),
        ("bad", CAPS),
    ],
)
def test_an_error_names_only_the_file_at_fault(load, tmp_path, name, content):
    with pytest.raises(ValueError) as raised:
        load({"good.dat": TOWNS, name: content, "empty.dat": "# nothing\n"})
    assert str(raised.value).startswith(f"{tmp_path / name}: ")


def test_data_that_leaves_the_model_without_variables_is_refused(load):
    with pytest.raises(ValueError, match=r"export\.dat: .*no variables"):
        load({"export.dat": ""})


def test_lines_are_counted_from_the_start_of_each_file(load):
    with pytest.raises(ValueError, match=r"second\.dat: .*line 2, "):
        load({"first.dat": TOWNS + "\n" * 9, "second.dat": "\nparam cap := := ;"})
