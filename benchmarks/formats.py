"""Send each OSiL instance of a folder through each file format, and check what is read back."""

from __future__ import annotations

import argparse
import math
import random
import re
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from pyomo_bilinproj import read_model
from pyomo_bilinproj.modeling.evaluation import Evaluator

from .instances import find_instances

FORMATS = (".nl", ".lp", ".mps")
POINTS = 5
# Relative to the size of a row's terms, because writers reorder sums and multiply products out.
VALUE_TOLERANCE = 1e-9
OPTIMUM_TOLERANCE = 1e-4
# Points are drawn from this much of a range, which keeps exponentials finite.
WIDEST_RANGE = 10.0


@dataclass
class Copy:
    """A model as it was read back. Its parts are listed under the position of their original."""

    model: pyo.ConcreteModel
    variables: dict[int, Any]
    # The LP and MPS writers make two rows of one with two sides.
    rows: dict[int, list[Any]]
    seconds: float


def can_hold(suffix: str, model: pyo.ConcreteModel) -> bool:
    """Whether the format is NL, or the model is at most quadratic."""
    bodies = [model.obj.expr, *(row.body for row in model.c.values())]
    return suffix == ".nl" or all(body.polynomial_degree() in (0, 1, 2) for body in bodies)


def round_trip(model: pyo.ConcreteModel, path: Path) -> Copy:
    """Write the model with Pyomo, read it back, and pair the parts by their names."""
    variables, rows = list(model.x.values()), list(model.c.values())
    labels = {v.name: f"var{k}" for k, v in enumerate(variables)}
    labels |= {row.name: f"row{k}" for k, row in enumerate(rows)}
    if path.suffix == ".nl":
        options = {"symbolic_solver_labels": True}
    else:
        options = {"labeler": lambda component: labels.get(component.name, component.name)}
    model.write(str(path), io_options=options)
    start = time.perf_counter()
    read = read_model(path)
    copy = Copy(read, {}, {}, time.perf_counter() - start)
    for name, part in (*read.x.items(), *read.c.items()):
        label = labels.get(name, name)
        if found := re.fullmatch(r"var(\d+)", label):
            copy.variables[int(found[1])] = part
        elif found := re.search(r"row(\d+)", label):
            copy.rows.setdefault(int(found[1]), []).append(part)
    return copy


def differences(model: pyo.ConcreteModel, copy: Copy, seed: int = 0) -> Iterator[str]:
    """Each bound, domain, and value at a random point, in which the copy differs."""
    variables = list(model.x.values())
    for k, twin in copy.variables.items():
        if (twin.bounds, twin.is_integer()) != (variables[k].bounds, variables[k].is_integer()):
            yield f"the bounds or domain of {variables[k].name}"
    if copy.model.obj.sense != model.obj.sense:
        yield "the sense"
    generator = random.Random(seed)
    for _ in range(POINTS):
        values = [_draw(variable, generator) for variable in variables]
        # The only variable that a writer adds stands for the number 1.
        point = {id(twin): 1.0 for twin in copy.model.x.values()}
        point |= {id(twin): values[k] for k, twin in copy.variables.items()}
        at = Evaluator(point | dict(zip(map(id, variables), values)))
        if not _agree([at(model.obj.expr)], [at(copy.model.obj.expr)], at.size(model.obj.expr)):
            yield "the objective"
        for k, row in enumerate(model.c.values()):
            if not _agree(_slacks([row], at), _slacks(copy.rows.get(k, []), at), at.size(row.body)):
                yield f"the row {row.name}"


def _draw(variable: Any, generator: random.Random) -> float:
    lower, upper = variable.bounds
    if lower is None:
        lower = 0.0 if upper is None else upper - WIDEST_RANGE
    return generator.uniform(lower, min(lower + WIDEST_RANGE, math.inf if upper is None else upper))


def _slacks(rows: list[Any], at: Evaluator) -> list[float]:
    """The distances to the lower and then the upper sides, which no moved constant changes."""
    lower = [at(row.body) - row.lb for row in rows if row.has_lb()]
    return lower + [row.ub - at(row.body) for row in rows if row.has_ub()]


def _agree(these: list[float], those: list[float], size: float) -> bool:
    tolerance = VALUE_TOLERANCE * max(1.0, size)
    return len(these) == len(those) and all(
        (math.isnan(a) and math.isnan(b)) or math.isclose(a, b, abs_tol=tolerance)
        for a, b in zip(these, those)
    )


def optimum(model: pyo.ConcreteModel, seconds: float) -> float | None:
    """The optimal value by SCIP, or None if that proves none in time."""
    results = pyo.SolverFactory("scip_direct").solve(model, timelimit=seconds, load_solutions=False)
    if not pyo.check_optimal_termination(results):
        return None
    is_minimum = model.obj.sense == pyo.minimize
    return results.problem.upper_bound if is_minimum else results.problem.lower_bound


def verdict(model: Any, path: Path, best: float | None, seconds: float) -> tuple[str, str]:
    """The outcome of one round trip and its details. Optima are compared if `best` is known."""
    if not can_hold(path.suffix, model):
        return "not quadratic", ""
    try:
        copy = round_trip(model, path)
    except ValueError as error:
        return "FAILED", str(error)
    if difference := next(differences(model, copy), None):
        return "FAILED", f"differs in {difference}"
    details = f"read in {copy.seconds:.2f} s"
    if best is None or (found := optimum(copy.model, seconds)) is None:
        return "same", details
    if not math.isclose(found, best, rel_tol=OPTIMUM_TOLERANCE, abs_tol=OPTIMUM_TOLERANCE):
        return "FAILED", f"the optimum is {found}, not {best}"
    return "same, optimum too", details


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.formats", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="holds NAME.osil files")
    add("--only", nargs="+", metavar="NAME", help="these instances")
    add("--solve", action="store_true", help="also compare the optima that SCIP proves in time")
    add("--time-limit", type=float, default=10.0, help="seconds for each solve")
    options = parser.parse_args(arguments)
    instances = find_instances(options.folder, None)
    instances = [i for i in instances if i.name in (options.only or [i.name])]
    if not instances:
        raise SystemExit(f"No such OSiL files in {options.folder}")
    tally: dict[str, Counter[str]] = {suffix: Counter() for suffix in FORMATS}
    for instance in instances:
        try:
            model = instance.load()
        except ValueError as error:
            print(f"{instance.name}: skipped ({error})")
            continue
        if not hasattr(model, "obj"):
            model.obj = pyo.Objective(expr=0)
        best = optimum(model, options.time_limit) if options.solve else None
        for suffix in FORMATS:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, f"model{suffix}")
                outcome, details = verdict(model, path, best, options.time_limit)
            tally[suffix][outcome] += 1
            print(f"{instance.name}{suffix}: {outcome}{details and f' ({details})'}", flush=True)
    for suffix, outcomes in tally.items():
        print(f"{suffix}: {'; '.join(f'{n} {outcome}' for outcome, n in outcomes.items())}")
    return int(any(outcomes["FAILED"] for outcomes in tally.values()))


if __name__ == "__main__":
    raise SystemExit(main())
