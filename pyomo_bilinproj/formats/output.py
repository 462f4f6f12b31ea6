"""The content of the command's output files: the model, and the solution.

In formats other than `.nl`, names that the format cannot tell apart get a number. In an `.lp` file,
a name that a solver would take for a keyword or an exponent, such as `max` or `e1`, gets an `n`
before it.
"""

from __future__ import annotations

import json
import math
import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.core import Block, BooleanVar, Constraint, Objective, Var
from pyomo.gdp import Disjunct
from pyomo.repn.plugins.nl_writer import NLWriter

from .lp_tokens import SECTIONS

MODEL_FORMATS = (".nl", ".lp", ".mps", ".gms", ".bar")
_LONGEST_MESSAGE = 160
# GAMS takes 63 characters, and its writer adds a suffix.
_LONGEST_LABEL = 48
# Pyomo's writers add a variable of this name.
_RESERVED = "ONE_VAR_CONSTANT"
# Some solver takes a variable of such a name in an LP file for a keyword or an exponent.
_LP_WORDS = re.compile(
    "|".join(
        [*SECTIONS.values(), r"subject|such|lazy|user|int|free|inf|infinity|nan|e(?:[\de].*)?"]
    ),
    re.IGNORECASE,
)


def briefly(error: BaseException | str) -> str:
    """One short line: Pyomo's messages can hold a whole expression."""
    return textwrap.shorten(str(error), _LONGEST_MESSAGE, placeholder=" ...")


def write_model(model: Any, path: Path) -> None:
    """With the model's own names; for .nl those go into .row and .col files beside it."""
    options: dict[str, Any] = {"symbolic_solver_labels": True}
    is_lp = path.suffix == ".lp"
    if path.suffix != ".nl" and (not _has_plain_names(model) or (is_lp and _has_lp_words(model))):
        options = {"labeler": _DistinctLabeler(is_lp)}
    try:
        if path.suffix == ".nl":
            _write_nl(model, path)
        else:
            model.write(str(path), io_options=options)
    except (ValueError, RuntimeError, TypeError, KeyError, PyomoException) as error:
        raise ValueError(
            f"cannot write this model as {path.suffix} ({briefly(error)}); {_remedy(model, path)}"
        ) from None
    if is_lp:
        # SCIP takes no space before the exponent, and Gurobi needs the one before the caret.
        path.write_bytes(path.read_bytes().replace(b" ^ 2", b" ^2"))


class SolutionFile:
    """JSON with the status, the objective, the bound, and each variable's value by its name."""

    def __init__(self, model: Any) -> None:
        found = model.component_data_objects((Var, BooleanVar), descend_into=(Block, Disjunct))
        self._variables = {variable.name: variable for variable in found}

    def text(self, status: str, bound: float | None, plans: Sequence[Any]) -> str:
        """Any plans after the first go into a list of their own."""
        best, *others = map(self._entry, plans) if plans else [{"objective": None, "variables": {}}]
        content = {"status": status, "objective": best["objective"], "bound": _number(bound)} | best
        content |= {"other_plans": others} if others else {}
        return json.dumps(content, indent=1, allow_nan=False) + "\n"

    def _entry(self, plan: Any) -> dict[str, Any]:
        values = {name: _number(plan[variable]) for name, variable in self._variables.items()}
        # Without an objective, every plan has the value zero.
        return {"objective": _number(plan.objective or 0.0), "variables": values}


def _number(value: Any) -> float | None:
    """JSON has no NaN and no infinity, so they become null, like a missing value."""
    if value is None or isinstance(value, int):
        return value
    return float(value) if math.isfinite(value) else None


def _write_nl(model: Any, path: Path) -> None:
    """Write in UTF-8, since `model.write` takes the machine's code page, which may lack a name."""
    with (
        path.open("w", encoding="utf-8", newline="") as file,
        path.with_suffix(".row").open("w", encoding="utf-8") as rows,
        path.with_suffix(".col").open("w", encoding="utf-8") as columns,
    ):
        # As in `model.write`, the file keeps the model's own variables, rows and units.
        plainly = dict.fromkeys(
            ("scale_model", "linear_presolve", "skip_trivial_constraints"), False
        )
        info = NLWriter().write(model, file, rows, columns, symbolic_solver_labels=True, **plainly)
    if not info.variables:
        raise ValueError("no variable appears in a constraint or in the objective")


def _remedy(model: Any, path: Path) -> str:
    if next(model.component_data_objects(Disjunct, active=True), None) is not None:
        return "use --solve, or apply gdp.bigm or gdp.hull in a Python model file"
    if path.suffix == ".nl":
        return "reformulate that part, or leave out -o"
    return "write an .nl file, which takes the most"


def _has_plain_names(model: Any) -> bool:
    """Whether Pyomo's own labels would be distinct, short and ASCII."""
    names = [c.name for c in model.component_data_objects((Var, Constraint, Objective))]
    labels = {re.sub(r"\W", "_", name.replace("'", "")) for name in names}
    are_legal = all(name.isascii() and name[0].isalpha() and len(name) < 200 for name in names)
    return are_legal and len(labels - {_RESERVED}) == len(names)


def _has_lp_words(model: Any) -> bool:
    return any(_LP_WORDS.fullmatch(v.name) for v in model.component_data_objects(Var))


class _DistinctLabeler:
    """Letters, digits and underscores, with a number added where names would be the same."""

    def __init__(self, is_lp: bool) -> None:
        self._is_lp = is_lp
        self._taken: Counter[str] = Counter([_RESERVED.lower()])

    def __call__(self, component: Any) -> str:
        stem = re.sub(r"\W", "_", component.name, flags=re.ASCII)[:_LONGEST_LABEL]
        is_legal = stem[0].isalpha() and not (self._is_lp and _LP_WORDS.fullmatch(stem))
        label = stem = stem if is_legal else f"n{stem}"
        while self._taken[label.lower()]:
            self._taken[stem.lower()] += 1
            label = f"{stem}_{self._taken[stem.lower()]}"
        self._taken[label.lower()] += 1
        return label
