import re
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_bilinproj import Report
from pyomo_bilinproj.cli import main
from pyomo_bilinproj.formats.scripts import load_model

from .helpers import ROOT, XF, solver

POOLING = str(ROOT / "examples" / "pooling.py")
HEAD = (
    "import pyomo.environ as pyo\nm = pyo.ConcreteModel()\nm.x = pyo.Var([0, 1], bounds=(0, 1))\n"
)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


SOURCES = [POOLING, str(ROOT / "tests" / "formats" / "small.osil")]


def written(source, suffix):
    """The report of a run that writes out.SUFFIX."""
    assert main([source, "-o", f"out.{suffix}", "--terms", "all", "--report", "r.json"]) == 0
    report = Report.from_json(Path("r.json").read_text())
    assert report.rows
    return report


def solved_nl(name):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.readProblem(name)
    rows = scip.getNConss()
    scip.optimize()
    return rows, scip.getObjVal()


def solved_lp(name):
    gurobi = pytest.importorskip("gurobipy").read(name)
    gurobi.optimize()
    return gurobi.NumConstrs + gurobi.NumQConstrs, gurobi.ObjVal


@pytest.mark.parametrize(("suffix", "solved"), [("nl", solved_nl), ("lp", solved_lp)])
@pytest.mark.parametrize("source", SOURCES)
def test_a_solver_reads_the_output_with_our_rows_and_the_same_optimum(source, suffix, solved):
    report = written(source, suffix)
    load_model(Path(source)).write(f"plain.{suffix}")
    rows, best = solved(f"plain.{suffix}")
    assert solved(f"out.{suffix}") == (rows + len(report.rows), pytest.approx(best, rel=2e-4))


@pytest.mark.parametrize(
    ("suffix", "rows", "upper"),
    [("gms", r"(?m)^\w+\.\. ", r"\.up = (\S+);"), ("bar", r"(?m)^\w+:.*=", r": (\S+);")],
)
@pytest.mark.parametrize("source", SOURCES)
def test_a_text_format_has_our_rows_and_bounds(source, suffix, rows, upper):
    report = written(source, suffix)
    load_model(Path(source)).write(f"plain.{suffix}")
    plain, text = (Path(f"{name}.{suffix}").read_text() for name in ("plain", "out"))
    assert len(re.findall(rows, text)) == len(re.findall(rows, plain)) + len(report.rows)
    new = {change.new[1] for change in report.bounds_changed if change.new[1] != change.old[1]}
    assert new
    assert new <= set(map(float, re.findall(upper, text)))


def test_help_shows_each_option_with_its_choices_and_default(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    flags = " ".join(capsys.readouterr().out.split())
    assert "--effort {fast,default,aggressive} How much work to spend. Default: 'default'." in flags
    assert "effort: {fast,default,aggressive}, default 'default'" in XF.apply_to.__doc__
    assert all(re.search(rf"\n{name}: .*, default ", XF.apply_to.__doc__) for name in XF.CONFIG)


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
