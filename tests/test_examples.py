"""The examples, and the code in the README and the manual, run as they stand."""

import re
import subprocess
import sys

import pytest

from pyomo_bilinproj.config import CONFIG

from .helpers import ROOT, solver

EXAMPLES = {
    "pooling": ("scip_direct", "Best profit: 600.00"),
    "point_packing": ("gurobi_direct", "Least distance: 0.707"),
    "water_network": (None, "at least 90.0"),
    "prove_optimal": (None, "Status: optimal"),
    "disjunctive": ("scip_direct", "Best profit: 10.00"),
    "dask_cluster": (None, "Bilinear projection: completed"),
}


def run(*arguments, folder):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "examples").glob("*.py")))
def test_example(name, tmp_path):
    needed, expected = EXAMPLES[name]
    if needed:
        solver(needed)
    assert expected in run(ROOT / "examples" / f"{name}.py", folder=tmp_path)


@pytest.mark.parametrize(
    ("page", "expected"), [("README.md", "0.5625 in the end"), ("docs/api.md", "0.5625")]
)
def test_the_code_on_a_page(page, expected, tmp_path):
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )
    assert expected in run("-c", "\n".join(blocks), folder=tmp_path)


def test_every_option_is_in_the_manual():
    page = (ROOT / "docs" / "options.md").read_text(encoding="utf-8")
    assert [name for name in CONFIG if f"| `{name}` |" not in page] == []
