"""A folder of OSiL or scalar GAMS files with reference values in MINLPLib's .solu format."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from pyomo_bilinproj import Report, get_report, read_osil

from .gams import read_scalar_gams


@dataclass(frozen=True)
class Instance:
    name: str
    path: Path
    best: float | None

    def load(self) -> pyo.ConcreteModel:
        return read_scalar_gams(self.path) if self.path.suffix == ".gms" else read_osil(self.path)


def find_instances(folder: Path, solu: Path | None) -> list[Instance]:
    best = {}
    for path in [solu] if solu else folder.glob("*.solu"):
        for fields in map(str.split, path.read_text().splitlines()):
            if len(fields) == 3 and fields[0] in ("=opt=", "=best="):
                best[fields[1]] = float(fields[2])
    paths = {path.stem: path for path in sorted(folder.glob("*.gms"))}
    paths |= {path.name.split(".osil")[0]: path for path in sorted(folder.glob("*.osil*"))}
    return [Instance(name, path, best.get(name)) for name, path in paths.items()]


def sign_of(model: pyo.ConcreteModel) -> int:
    return 1 if model.obj.sense == pyo.minimize else -1


def transform(model: pyo.ConcreteModel, **options: Any) -> Report:
    pyo.TransformationFactory("core.bilinear_projection").apply_to(model, **options)
    return get_report(model)


def warm_up() -> None:
    """Pay for lazy imports outside every measurement, as the solvers do."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=(0, 1))
    model.c = pyo.Constraint(expr=model.x[0] + model.x[1] <= 1.5)
    model.obj = pyo.Objective(expr=-model.x[0] * model.x[1])
    transform(model)
