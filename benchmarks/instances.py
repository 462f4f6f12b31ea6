"""A folder of OSiL files with reference values in MINLPLib's .solu format."""

from __future__ import annotations

import random
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from pyomo_bilinproj import Report, get_report, read_osil


@dataclass(frozen=True)
class Instance:
    name: str
    path: Path
    best: float | None

    @property
    def half(self) -> str:
        """A fixed split by name, so that tuning on one half can be checked on the other."""
        return "tuning" if zlib.crc32(self.name.encode()) % 2 == 0 else "held-out"

    def load(self, permutation: int = 0) -> pyo.ConcreteModel:
        """The model; any permutation but 0 shuffles its rows, and so its columns' first use."""
        model = read_osil(self.path)
        if permutation:
            rows = [row.expr for row in model.c.values()]
            random.Random(permutation).shuffle(rows)
            model.del_component(model.c)
            model.c = pyo.Constraint(range(len(rows)), rule=lambda _, k: rows[k])
        return model


def rescale(model: pyo.ConcreteModel, seed: int) -> None:
    """Multiply each continuous variable and each row by a random power of ten up to 1e6 or 1e-6."""
    draw, model.scaling_factor = random.Random(seed), pyo.Suffix()
    for part in model.component_data_objects((pyo.Var, pyo.Constraint)):
        if part.ctype is pyo.Constraint or part.is_continuous():
            model.scaling_factor[part] = 10.0 ** draw.randint(-6, 6)
    pyo.TransformationFactory("core.scale_model").apply_to(model, rename=False)
    # Left on the model, the factors would be hints about its units.
    for name in "scaling_factor", "component_scaling_factor_map":
        delattr(model, name)


def find_instances(folder: Path, solu: Path | None) -> list[Instance]:
    best = {}
    for path in [solu] if solu else folder.glob("*.solu"):
        for fields in map(str.split, path.read_text().splitlines()):
            if len(fields) == 3 and fields[0] in ("=opt=", "=best="):
                best[fields[1]] = float(fields[2])
    paths = {path.name.split(".osil")[0]: path for path in sorted(folder.glob("*.osil*"))}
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
