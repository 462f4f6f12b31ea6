"""No output of the command costs the answer, and each path stays what it was."""

import errno
import io
import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_bilinproj.cli import main
from pyomo_bilinproj.formats.staging import staged

MODEL = """
import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var([0, "\\u0394"], bounds=(0, 1))
m.unused = pyo.Var([0, 1], initialize={0: float("nan"), 1: float("inf")})
m.limit = pyo.Constraint(expr=sum(m.x.values()) <= 1.5)
m.area = pyo.Objective(expr=m.x[0] * m.x["\\u0394"], sense=pyo.maximize)
"""
SOLVE = ["model.py", "--solve", "--threads", "1"]
BEST = pytest.approx(9 / 16, rel=1e-3)
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and named pipes")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)


def stored(name):
    return json.loads(Path(name).read_text(), parse_constant=pytest.fail)


def fill_disk_for(name, monkeypatch):
    write_text = Path.write_text

    def write_or_fail(path, text, **options):
        if path.name == name:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_text(path, text, **options)

    monkeypatch.setattr(Path, "write_text", write_or_fail)


def test_a_value_that_is_not_finite_is_null():
    assert main([*SOLVE, "--solution", "best.json"]) == 0
    values = stored("best.json")["variables"]
    assert (values["unused[0]"], values["unused[1]"]) == (None, None)


def test_a_solution_that_cannot_be_written_is_printed(monkeypatch, capsys):
    Path("best.json").write_text("old")
    fill_disk_for("best.json", monkeypatch)
    assert main([*SOLVE, "--solution", "best.json", "--report", "r.json"]) == 2
    out, err = capsys.readouterr()
    assert "Objective: 0.56" in out and json.loads(out[out.index("{") :])["objective"] == BEST
    assert "cannot write best.json: No space left on device" in err and "callback" not in out
    assert stored("r.json")["incumbent"] == BEST and Path("best.json").read_text() == "old"


def test_a_report_that_cannot_be_written_costs_nothing_else(monkeypatch, capsys):
    fill_disk_for("r.json", monkeypatch)
    assert main([*SOLVE, "--solution", "best.json", "--report", "r.json"]) == 2
    assert stored("best.json")["status"] == "optimal"
    capsys.readouterr()
    assert main(["model.py", "-o", "out.lp", "--report", "r.json"]) == 2
    out, err = capsys.readouterr()
    assert "bound" in out.lower() and "cannot write r.json" in err
    assert sorted(os.listdir()) == ["best.json", "model.py"]


def test_a_standard_output_that_fails_costs_no_file(monkeypatch, capsys):
    (stream := io.StringIO()).close()
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        assert main([*SOLVE, "--tee", "--solution", "best.json"]) == 2
    assert stored("best.json")["objective"] == BEST
    assert "cannot write to the standard output" in capsys.readouterr().err


def test_a_reader_that_has_left_and_a_narrow_code_page_are_no_errors():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-B", "-m", "pyomo_bilinproj", "model.py", "--tee", "-o", "out.nl"]
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    # Only a buffered stream still holds text when Python exits.
    environment = os.environ | ascii_only | {"PYTHONUNBUFFERED": ""}
    run = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, env=environment)
    os.close(writing)
    assert (run.returncode, run.stderr) == (0, b"")
    assert "x[Δ]" in Path("out.col").read_text(encoding="utf-8")


@needs_posix
def test_links_and_modes_are_kept():
    Path("plans").mkdir()
    Path("plans/today.json").touch(0o600)
    Path("latest.json").symlink_to("plans/today.json")
    Path("r.json").write_text("old" * 10_000)
    os.link("r.json", "twin.json")
    assert main([*SOLVE, "--solution", "latest.json", "--report", "r.json"]) == 0
    assert Path("latest.json").is_symlink() and stored("plans/today.json")["objective"] == BEST
    assert stat.S_IMODE(os.stat("plans/today.json").st_mode) == 0o600
    assert stored("twin.json")["incumbent"] == BEST and os.listdir("plans") == ["today.json"]


@needs_posix
def test_a_pipe_gets_only_the_final_solution():
    os.mkfifo("pipe.json")
    with open(os.open("pipe.json", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        assert main([*SOLVE, "--solution", "pipe.json"]) == 0
        assert json.loads(reader.read())["status"] == "optimal"
    assert Path("pipe.json").is_fifo()


@needs_posix
def test_a_redirected_standard_output_keeps_its_earlier_lines(capfd):
    os.write(1, b"before\n")
    with staged(Path("/dev/fd/1")) as path:
        path.write_text("after\n")
    assert capfd.readouterr().out == "before\nafter\n"


@needs_posix
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda name: os.symlink(name, name), "cannot write r.json"),
        (lambda name: os.symlink("missing/r.json", name), "cannot write r.json"),
        (lambda name: os.link("model.py", name), "need a file of their own"),
    ],
)
def test_a_link_that_cannot_be_written_through_is_refused(make, message, capsys):
    make("r.json")
    assert main(["model.py", "--report", "r.json"]) == 2
    assert message in capsys.readouterr().err and Path("model.py").read_text() == MODEL


def test_a_flag_names_the_function_that_builds_the_model(capsys):
    Path("plant.py").write_text(
        f"{MODEL}\nother = m.clone()\ndef plant(): return m\ndef nothing(): pass"
    )
    assert main(["plant.py", "--function", "plant", "--solve", "--solution", "best.json"]) == 0
    assert stored("best.json")["objective"] == BEST
    for file, name, cause in [
        ("plant.py", "missing", "no function missing"),
        ("plant.py", "nothing", "nothing() returns a NoneType"),
        ("plant.lp", "plant", "drop --function"),
    ]:
        assert main([file, "--function", name]) == 2
        assert cause in capsys.readouterr().err


@pytest.mark.parametrize("reader", ["pyscipopt", "gurobipy"])
def test_solvers_read_the_mps_file(reader):
    module = pytest.importorskip(reader)
    more = "m.n = pyo.Var(within=pyo.Integers, bounds=(-2, None))\nm.y = pyo.Var(bounds=(-1, 3))\n"
    more += (
        "m.top = pyo.Constraint(expr=m.n + m.y**2 <= 5.5)\nm.area.expr += m.n + m.y * m.x[0] + 7"
    )
    Path("model.py").write_text(MODEL + more)
    assert main(["model.py", "-o", "out.mps"]) == main([*SOLVE, "--solution", "best.json"]) == 0
    if reader == "gurobipy":
        (other := module.read("out.mps")).optimize()
        value = other.ObjVal
    else:
        (other := module.Model()).readProblem("out.mps")
        other.optimize()
        value = other.getObjVal()
    assert value == pytest.approx(stored("best.json")["objective"], rel=1e-3)
