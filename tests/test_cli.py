import subprocess
import sys

import pytest

from pyomo_bilinproj import Report
from pyomo_bilinproj.cli import main

from .helpers import ROOT, solver

POOLING = str(ROOT / "examples" / "pooling.py")
HEAD = (
    "import pyomo.environ as pyo\nm = pyo.ConcreteModel()\nm.x = pyo.Var([0, 1], bounds=(0, 1))\n"
)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("suffix", ["nl", "lp", "gms", "bar"])
@pytest.mark.parametrize("source", [POOLING, str(ROOT / "tests" / "modeling" / "small.osil")])
def test_each_input_goes_to_each_output(source, suffix, tmp_path, capsys):
    assert main([source, "-o", f"out.{suffix}", "--terms", "all"]) == 0
    assert "Bilinear projection: completed" in capsys.readouterr().out
    # BARON's writer shortens names.
    assert "_bounds" in (tmp_path / ("out.row" if suffix == "nl" else f"out.{suffix}")).read_text()


def test_flags_reach_the_report_and_the_picture(tmp_path):
    pytest.importorskip("matplotlib")
    assert (
        main([POOLING, "--cutoff", "-5", "--rounds", "1", "--report", "r.json", "--plot", "p.png"])
        == 0
    )
    report = Report.from_json((tmp_path / "r.json").read_text())
    assert (report.cutoff, report.rounds) == (-5, 1)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("source", "flags", "code", "message"),
    [
        (HEAD + "m.c = pyo.Constraint(expr=m.x[0] * m.x[1] >= 2)", [], 3, "infeasible"),
        (HEAD + "m.x[0].setlb(2)\nm.o = pyo.Objective(expr=m.x[0])", [], 2, "'x[0]' cross"),
        (HEAD + "m.o = pyo.Objective(expr=pyo.exp(m.x[0]))", [], 2, "as .lp"),
        (HEAD + "m.o = pyo.Objective(expr=m.x[7])", [], 2, "line 4: KeyError"),
        (HEAD + "n = m.clone()", [], 2, "several models"),
        ("import pyomo.environ as pyo\nm = pyo.AbstractModel()", [], 2, "AbstractModel"),
        ("def f(:", [], 2, "SyntaxError"),
        ("x = 1", [], 2, "no Pyomo model"),
        (HEAD, ["--rounds", "many"], 2, "rounds"),
        (HEAD, ["-o", "out.mps"], 2, "must end in"),
        (HEAD, ["--report", "missing/r.json"], 2, "folder"),
        (HEAD, ["--report", "model.py"], 2, "a file of their own"),
    ],
)
def test_a_mistake_gives_one_line_and_no_file(source, flags, code, message, tmp_path, capfd):
    (tmp_path / "model.py").write_text(source)
    (tmp_path / "out.lp").write_text("earlier")
    assert main(["model.py", "-o", "out.lp", *flags]) == code
    output, (line,) = (text.splitlines() for text in capfd.readouterr())
    assert message in line
    assert not output
    assert {path.name for path in tmp_path.iterdir()} == {"model.py", "out.lp"}
    assert (tmp_path / "out.lp").read_text() == "earlier"


@pytest.mark.parametrize("name", ["none.py", "none.osil"])
def test_a_missing_file(name, capsys):
    assert main([name]) == 2
    assert name in capsys.readouterr().err


def test_the_pyomo_command_applies_the_transformation(tmp_path):
    solver("gurobi_direct")
    rows = "m.c = pyo.Constraint(expr=m.x[0] + m.x[1] <= 1.5)\n"
    rows += "m.o = pyo.Objective(expr=-m.x[0] * m.x[1])\n"
    (tmp_path / "model.py").write_text("import pyomo_bilinproj\n" + HEAD + rows)
    command = [
        "solve",
        "--solver=gurobi_direct",
        "--transform=core.bilinear_projection",
        "--summary",
        "model.py",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "pyomo.scripting.pyomo_main", *command],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "bilinear_projection" in done.stdout
