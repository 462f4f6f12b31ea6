"""The examples, and the code in the README and the manual, run as they stand."""

import re
import runpy
import subprocess
import sys

import pytest

from examples import point_packing
from pyomo_bilinproj.config import CONFIG, SOLVER

from .helpers import ROOT, solver, transform

EXAMPLES = {
    "pooling": ("scip_direct", "Best profit: 600.00"),
    "point_packing": ("gurobi_direct", "Least distance: 0.707"),
    "water_network": (None, "at least 90.0"),
    "prove_optimal": (None, "Status: optimal"),
    "disjunctive": (None, "Best profit: 10.00, with the large reactor"),
}


def run(*arguments, folder):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, tmp_path):
    needed, expected = EXAMPLES[name]
    if needed:
        solver(needed)
    assert expected in run(ROOT / "examples" / f"{name}.py", folder=tmp_path)


def test_the_dask_example_finds_what_one_process_finds(tmp_path):
    pytest.importorskip("distributed")
    text = run(ROOT / "examples" / "dask_cluster.py", folder=tmp_path)
    here = transform(point_packing.build_model(points=8), terms="all")
    assert float(re.search(r"(\S+) in the end", text)[1]) == pytest.approx(here.bound, rel=0.02)
    assert int(re.search(r"for (\d+), a polygon", text)[1]) >= 28


def test_the_demo_shows_three_valid_ranges_and_ends_with_a_proved_optimum(tmp_path):
    solver("scip_direct")
    text = run(ROOT / "examples" / "plant_water.py", "1", folder=tmp_path)
    ranges = [tuple(map(float, pair)) for pair in re.findall(r"be (\S+) to (\S+) t/h", text)]
    optimum = ranges[-1][1]
    assert [low - 0.01 <= optimum <= high + 0.02 for low, high in ranges] == [True] * 3
    assert text.strip().endswith("The optimum is proved.")


def test_the_notebook_runs_in_a_new_kernel_and_shows_both_pictures(tmp_path):
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))
    notebook = nbformat.read(ROOT / "examples" / "blending.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=120)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2
    text = "".join(output.get("text", "") for output in outputs)
    assert "optimal" in text and "quality[premium]" in text and "each is needed" in text
    predicted, gained = map(float, re.search(r"predicts (\S+), .* gains (\S+)", text).groups())
    assert predicted == pytest.approx(gained, rel=0.02) and gained > 0


def test_every_example_is_tested():
    files = {path.stem for path in (ROOT / "examples").glob("*.py")}
    assert files == {*EXAMPLES, "dask_cluster", "plant_water", "optional"}


@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("pooling", "pyscipopt"),
        *[("point_packing", "gurobipy"), ("dask_cluster", "distributed")],
    ],
)
def test_a_missing_package_is_named_in_one_line(name, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.syspath_prepend(ROOT / "examples")
    with pytest.raises(SystemExit, match=rf"^This example needs {module}: pip install .*$"):
        runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


@pytest.mark.parametrize(
    ("page", "expected"),
    [
        ("README.md", r"(?s)0\.5625 in the end.*optimal 0\.562"),
        (
            "docs/tutorial.md",
            r"(?s)Gap is in: +(mixing|quality).*Narrowing: +sell.*gap 2.% -> 1.%.*interrupted\n"
            r"optimal tree 2098\n53 1698 optimal proofs.*\n2098 \[.*\n1945 \[.*\n1898 \["
            r".*\n +800 +2098.*infeasible\n.*from 120 to (70|69\.99).*from 30 to 51\.4",
        ),
        ("docs/workflow.md", "2.25 optimal\n1.5"),
        ("docs/api.md", "0.5625"),
        ("docs/explanations.md", r"(?s)0.75\n\('limit', 'order'\) True.*from 0.6 to 0.562"),
        ("docs/tree.md", "optimal 0.125 "),
    ],
)
def test_the_code_on_a_page(page, expected, tmp_path):
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )
    code = "\n".join(blocks)
    if "scip_direct" in code:
        solver("scip_direct")
    assert re.search(expected, run("-c", code, folder=tmp_path))


def test_every_option_is_in_the_manual():
    page = (ROOT / "docs" / "options.md").read_text(encoding="utf-8")
    assert [name for name in CONFIG if f"| `{name}` |" not in page] == []
    page += (ROOT / "docs" / "solvers.md").read_text(encoding="utf-8")
    assert [name for name in SOLVER.config if f"`{name}`" not in page] == []
