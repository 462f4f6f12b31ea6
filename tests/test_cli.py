import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_bilinproj import Report, cli
from pyomo_bilinproj.cli import main
from pyomo_bilinproj.formats.output import write_model
from pyomo_bilinproj.formats.scripts import load_model
from pyomo_bilinproj.solving.threads import share_threads

from .formats.optima import by_cplex, by_gurobi, by_highs, by_scip, by_us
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
        (HEAD, ["--threads", "2"], 2, "--threads is for --solve"),
        (HEAD, ["--solve", "--threads", "0"], 2, "threads"),
        (HEAD, ["-o", "out.txt"], 2, "must end in"),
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
    (tmp_path / "model.py").write_text(HEAD + rows)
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


@pytest.mark.parametrize("text", ["-1e5", "-.5", "-inf"])
def test_a_negative_cutoff_in_any_form(text):
    assert main([POOLING, "--cutoff", text, "--report", "r.json"]) == 0
    assert Report.from_json(Path("r.json").read_text()).cutoff == (
        None if "inf" in text else float(text)
    )


@pytest.mark.parametrize(
    "names", [["H+", "H-"], ["\u03b1", "\u03b2"], ["a b", "a_b"], ["n" * 300, "n" * 301]]
)
def test_names_that_a_format_cannot_tell_apart(names):
    source = HEAD.replace("[0, 1]", ascii(names)) + "x, y = m.x.values()\n"
    source += "m.c = pyo.Constraint(expr=x + y <= 1.5)\nm.o = pyo.Objective(expr=-x * y)\n"
    Path("model.py").write_text(source)
    assert [main(["model.py", "-o", f"out.{suffix}"]) for suffix in ("gms", "bar", "lp")] == [0] * 3
    assert solved_lp("out.lp")[1] == pytest.approx(-9 / 16, abs=1e-4)


@pytest.mark.parametrize("name", ["x", "max", "End", "semi", "subject", "e1", "nan"])
@pytest.mark.parametrize("optimum_by", [by_scip, by_gurobi, by_cplex, by_highs, by_us])
def test_every_solver_reads_an_lp_file_with_squares_and_keywords_as_names(name, optimum_by):
    m = pyo.ConcreteModel()
    m.add_component(name, x := pyo.Var(bounds=(0, 3)))
    m.y = pyo.Var(bounds=(0, 4))
    m.c = pyo.Constraint(expr=x + m.y >= 2)
    m.o = pyo.Objective(expr=x**2 + x * m.y + m.y**2 + m.y)
    best = 3.75
    # HiGHS takes neither beside a quadratic objective.
    if optimum_by is not by_highs:
        x.domain, m.q, best = pyo.Integers, pyo.Constraint(expr=m.y**2 <= 0.5), 4
    write_model(m, Path("out.lp"))
    assert optimum_by("out.lp") == pytest.approx(best, abs=1e-4)


def test_threads_reach_the_solver(monkeypatch):
    given = []
    monkeypatch.setattr(
        "pyomo_bilinproj.solving.optimisation.share_threads",
        lambda count, partner: given.append(count) or share_threads(1, partner),
    )
    Path("model.py").write_text(HEAD + "m.o = pyo.Objective(expr=m.x[0])")
    assert main(["model.py", "--solve", "--threads", "3"]) == main(["model.py", "--solve"]) == 0
    assert given == [3, None]


def test_an_abstract_model_with_its_data(capsys):
    Path("model.py").write_text(
        "import pyomo.environ as pyo\n"
        "m = pyo.AbstractModel()\n"
        "m.total, m.x, m.y = pyo.Param(), pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9))\n"
        "m.c = pyo.Constraint(rule=lambda m: m.x + m.y <= m.total)\n"
        "m.o = pyo.Objective(rule=lambda m: -m.x * m.y)\n"
    )
    Path("six.dat").write_text("param total := 6;")
    assert main(["model.py", "--data", "six.dat"]) == 0
    assert "-9 in the end" in capsys.readouterr().out
    assert main(["model.py"]) == 2
    assert "--data FILE" in capsys.readouterr().err


def test_a_writers_error_is_short_and_names_a_remedy(capsys):
    objective = "m.o = pyo.Objective(expr=sum(pyo.exp(k * m.x[0]) for k in range(200)))"
    Path("model.py").write_text(HEAD + objective)
    assert main(["model.py", "-o", "out.lp"]) == 2
    error = capsys.readouterr().err
    assert len(error) < 300
    assert "write an .nl file" in error


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize(
    "killer", ["kill(9)", "m.write = lambda *_, **__: kill(15)"], ids=["loading", "writing"]
)
def test_a_killed_command_leaves_nothing(killer, tmp_path):
    kill = "import os\ndef kill(number): os.kill(os.getpid(), number)\n"
    Path("model.py").write_text(HEAD + kill + killer)
    command = [sys.executable, "-B", "-m", "pyomo_bilinproj", "model.py", "-o", "out.lp"]
    assert subprocess.run(command, capture_output=True).returncode in (-9, 130)
    assert [path.name for path in tmp_path.iterdir()] == ["model.py"]


def test_the_solution_file_holds_each_incumbent_while_the_solve_runs(tmp_path, monkeypatch):
    target, seen, save = tmp_path / "best.json", [], cli._save

    def spy(*arguments):
        save(*arguments)
        seen.append((json.loads(target.read_text()), len(list(tmp_path.iterdir()))))

    monkeypatch.setattr(cli, "_save", spy)
    flags = "--solve", "--threads", "1", "--plans", "2", "--seed", "1", "--solution", str(target)
    assert cli.main([str(ROOT / "examples" / "pooling.py"), *flags]) == 0
    (last, files), final = seen[-1], json.loads(target.read_text())
    assert (last["status"], files, final["status"]) == ("feasible", 1, "optimal")
    assert last["variables"] == final["variables"] and round(last["objective"]) == 600
    assert [plan["objective"] < 599 for plan in final["other_plans"]] == [True]
