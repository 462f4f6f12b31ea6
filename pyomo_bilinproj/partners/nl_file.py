"""The model as an .nl file, which also carries the variables' values as a start."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyomo.repn.plugins.nl_writer import NLWriter

from .messages import Request


def write_nl(request: Request, path: Path, order: list[Any] | None = None) -> list[Any]:
    """Returns the variables in the file's order, which is `order` as far as the format allows."""
    plainly = {"linear_presolve": False, "scale_model": False, "export_defined_variables": False}
    with path.open("w", newline="") as file:
        return list(NLWriter().write(request.model, file, column_order=order, **plainly).variables)


def along_request(request: Request, columns: list[Any], values: Sequence[Any]) -> list[Any]:
    found = dict(zip(map(id, columns), values))
    return [found.get(id(variable)) for variable in request.variables] if found else []
