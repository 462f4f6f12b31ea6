"""Imports point down the list in docs/architecture.md, and form no circle."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from .helpers import ROOT

PACKAGE = "pyomo_bilinproj"
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
LAYERS = re.findall(r"(?m)^\| `(\w+)(?:\.py|/)` \|", PAGE.split("## ")[0])


def imports():
    """Module -> what it imports, inside functions and for type checking too."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / PACKAGE).rglob("*.py")
    }
    found = {module: set() for module in paths}
    for module, path in paths.items():
        package = ".".join(path.parent.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                members = (f"{base}.{alias.name}" for alias in node.names)
                found[module] |= {member if member in paths else base for member in members}
    return found


def layer(module):
    return LAYERS.index(module.split(".")[1])


def inner_modules():
    return {m: used for m, used in imports().items() if "." in m and "__" not in m}


def test_there_is_no_import_circle():
    order = list(TopologicalSorter(imports()).static_order())
    assert order.index(f"{PACKAGE}.numerics") < order.index(PACKAGE)


def test_imports_point_down():
    pairs = [(m, u) for m, used in inner_modules().items() for u in used if u.startswith(PACKAGE)]
    assert len(pairs) > 100
    assert [(m, used) for m, used in pairs if layer(used) < layer(m)] == []


def test_the_lower_layers_know_no_pyomo_and_only_lp_knows_highs():
    def users(library):
        return {m for m, us in inner_modules().items() if library in {u.split(".")[0] for u in us}}

    assert max(map(layer, users("pyomo"))) == LAYERS.index("modeling")
    assert users("highspy") == {f"{PACKAGE}.lp.{name}" for name in ("highs", "solver", "milp")}


def test_the_files_that_the_page_names_exist():
    named = re.findall(r"`(\w+/\w+\.py)`", PAGE)
    assert named
    assert [n for n in named if not ((ROOT / PACKAGE / n).exists() or (ROOT / n).exists())] == []


def test_the_tree_does_not_know_the_search():
    used = {u for m, us in inner_modules().items() if ".branching." in m for u in us}
    assert used and not [u for u in used if ".primal" in u]
