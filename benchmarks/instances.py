"""A folder of OSiL or scalar GAMS files, with their best known values and their starts."""

from __future__ import annotations

import csv
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from pyomo_bilinproj import Report, get_report, read_osil

from .gams import read_scalar_gams
from .orders import permute


@dataclass(frozen=True)
class Instance:
    name: str
    path: Path
    best: float | None
    # The seed of the permutation of its variables and rows; 0 is the file's order.
    order: int = 0

    @property
    def key(self) -> dict[str, Any]:
        """What tells this instance's records from those of the others."""
        return {"name": self.name, "order": self.order}

    def load(self) -> pyo.ConcreteModel:
        """The model in this order. NAME_start.json beside its file gives first values by name."""
        model = read_scalar_gams(self.path) if self.path.suffix == ".gms" else read_osil(self.path)
        start = self.path.with_name(f"{self.name}_start.json")
        if start.exists():
            variables = {str(name): variable for name, variable in model.x.items()}
            for name, value in json.loads(start.read_text(encoding="utf-8")).items():
                if name not in variables:
                    raise ValueError(f"{start.name} names '{name}', which is not in the model")
                variables[name].set_value(value, skip_validation=True)
        permute(model, self.order)
        return model


def best_values(folder: Path, solu: Path | None) -> dict[str, float]:
    """The columns `name` and `best` of instances.csv, overridden by MINLPLib's .solu files."""
    best = {}
    if (listing := folder / "instances.csv").exists():
        rows = csv.DictReader(listing.read_text(encoding="utf-8-sig").splitlines())
        best = {row["name"]: float(row["best"]) for row in rows if row.get("best")}
    for path in [solu] if solu else folder.glob("*.solu"):
        for fields in map(str.split, path.read_text().splitlines()):
            if len(fields) == 3 and fields[0] in ("=opt=", "=best="):
                best[fields[1]] = float(fields[2])
    return best


def find_instances(folder: Path, solu: Path | None) -> list[Instance]:
    best = best_values(folder, solu)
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
