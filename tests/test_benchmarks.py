"""The benchmarks' statistics, and that their command runs and resumes."""

import math
import shutil
import subprocess
import sys

import pytest

from benchmarks import pairs
from benchmarks.stats import gap_closed, shifted_geometric_mean

from .helpers import ROOT, solver


def test_the_papers_statistics():
    assert shifted_geometric_mean([1, 7], shift=1) == pytest.approx(3)
    assert gap_closed(10, 8, 2) == pytest.approx(0.75)
    assert gap_closed(10, 2, 8) == pytest.approx(-0.75)
    assert (gap_closed(10, 4, 4), gap_closed(10, 4, -math.inf)) == (0, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks fork")
def test_the_three_experiments_run_and_resume(tmp_path):
    solver("scip_direct")
    shutil.copy(ROOT / "tests" / "formats" / "small.osil", tmp_path)
    (tmp_path / "known.solu").write_text("=opt= small 13.5\n")
    command = [sys.executable, "-m", "benchmarks", tmp_path, "--out", tmp_path / "out"]
    command += ["--solvers", "scip", "--variants", "default", "--permutations", "2"]
    first, second = (subprocess.check_output(command, cwd=ROOT, text=True) for _ in range(2))
    assert first == second
    assert "| scip | default | all | 2 | 2 → 2 |" in first
    assert "| small |" not in first
    assert {"roots.png", "tree.png"} <= {path.name for path in (tmp_path / "out").iterdir()}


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
