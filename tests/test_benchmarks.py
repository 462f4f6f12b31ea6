"""The benchmarks' statistics, and that their command runs and resumes."""

import math
import shutil
import subprocess
import sys

import pyomo.environ as pyo
import pytest

from benchmarks import pairs
from benchmarks.gams import read_scalar_gams
from benchmarks.stats import gap_closed, shifted_geometric_mean

from .helpers import ROOT, solver


def test_the_papers_statistics():
    assert shifted_geometric_mean([1, 7], shift=1) == pytest.approx(3)
    assert gap_closed(10, 8, 2) == pytest.approx(0.75)
    assert gap_closed(10, 2, 8) == pytest.approx(-0.75)
    assert (gap_closed(10, 4, 4), gap_closed(10, 4, -math.inf)) == (0, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks fork")
def test_the_papers_experiments_run_and_resume(tmp_path):
    shutil.copy(ROOT / "tests" / "formats" / "small.osil", tmp_path)
    (tmp_path / "known.solu").write_text("=opt= small 13.5\n")
    command = [sys.executable, "-m", "benchmarks", tmp_path, "--out", tmp_path / "out"]
    first, second = (subprocess.check_output(command, cwd=ROOT, text=True) for _ in range(2))
    assert first == second
    assert "| solved by either | 1 | 1 → 1 |" in first and "best known value: []" in first
    assert (tmp_path / "out" / "roots.png").exists()


def test_a_scalar_gams_file(tmp_path):
    text = """* A comment; with a semicolon
Variables x1,x2,
    b3,x4;
Positive Variables x1,x2;
Binary Variables b3;
Equations e1,e2;
e1..  -x1 * (2 * x2 + 1)
      + x4 =E= 0;
e2..  x1 + x2 - 3 * b3 =L= 0;
x1.up = 1; x2.l = 5;
Model m / all /;
Solve m using MINLP maximizing x4;
"""
    (path := tmp_path / "model.gms").write_text(text)
    report = pyo.SolverFactory("bilinproj").solve(read_scalar_gams(path)).report
    assert report.incumbent == pytest.approx(5, rel=1e-4)
    path.write_text(text.replace("2 * x2", "exp(x2)"))
    with pytest.raises(ValueError, match=r"cannot read 'exp\(x2\)'"):
        read_scalar_gams(path)


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks fork")
def test_the_solver_and_the_transformation_share_the_runs_of_the_partner_alone(tmp_path):
    solver("scip_direct")
    shutil.copy(ROOT / "tests" / "formats" / "small.osil", tmp_path)
    command = [sys.executable, "-m", "benchmarks", tmp_path, "--out", tmp_path]
    command += ["--run", "pairs", "transformed", "--pairs", "scip"]
    text = subprocess.check_output(command, cwd=ROOT, text=True)
    assert text.count("| scip | all | 1 | 1 → 1 |") == 2
    assert len((tmp_path / "records.jsonl").read_text().splitlines()) == 3


def test_a_pair_counts_open_wrong_and_crashed_runs_as_the_limit():
    def run(name, **result):
        return {"name": name, "limit": 15, "best": 8} | result

    best = {"primal": 8, "point_off": 0.0}
    records = [
        *[run("won", primal=10, dual=5, point_off=0.2), run("won", solved=True, seconds=3, **best)],
        *[run("lost", solved=True, seconds=15, **best), run("lost", error="the process died")],
        *[run("refused", error="too large for size-limited license"), run("refused", solved=True)],
    ]
    text = pairs.report({"scip": pairs.compared(records)}, {"won": "pooling", "lost": "water"})
    assert "| scip | all | 2 | 1 → 1 | 15.00 → 7.00 | 2.14 | 25.0% → 50.0% | - | 0 → 1 |" in text
    assert "| 0 → 1 | 10.0% → 50.0% | 0 → 1 |" in text
    assert "| scip | pooling | 1 | 0 → 1 |" in text
    assert "| scip | won | lost |" in text
