"""A local solver alone, as a user would call it: one solve from the model's start, by its defaults.

It takes integers as continuous, so its point counts only if they come out whole.
"""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from functools import partial

import pyomo.environ as pyo

from pyomo_bilinproj.nlp.programs import installed_programs

from .branching import loss
from .instances import Instance, sign_of
from .pairs import mean_distance
from .runner import Job, Record
from .samples import RUN_HEADER, run_label
from .stats import table

_WHOLE = 1e-5


def measure(instance: Instance, executable: str, seconds: float) -> Record:
    """POUNCE takes Ipopt's options, so Pyomo's interface to Ipopt serves both."""
    model = instance.load()
    solver = pyo.SolverFactory("ipopt", executable=executable, options={"max_cpu_time": seconds})
    started = time.perf_counter()
    results = solver.solve(model, load_solutions=False)
    record: Record = {"seconds": time.perf_counter() - started, "primal": None}
    if pyo.check_optimal_termination(results):
        model.solutions.load_from(results)
        integers = [v.value or 0 for v in model.component_data_objects(pyo.Var) if v.is_integer()]
        if all(abs(value - round(value)) <= _WHOLE for value in integers):
            record["primal"] = pyo.value(model.obj)
    return record | {"point_off": loss(instance, sign_of(model), record["primal"])}


def jobs(instances: Sequence[Instance], seconds: float) -> Iterator[Job]:
    for name, executable in installed_programs().items():
        for instance in instances:
            key = instance.key | {"experiment": "local", "solver": name, "limit": seconds}
            yield Job(key, partial(measure, instance, executable, seconds), 2 * seconds + 20)


def report(records: Sequence[Record]) -> str:
    def summary(name: str) -> list[object]:
        runs = [run for run in records if run["solver"] == name]
        missing = sum(run.get("primal") is None for run in runs)
        return [name, len(runs), mean_distance(runs, "point_off"), missing]

    def row(run: Record) -> list[object]:
        seconds = f"{run['seconds']:.1f}" if "seconds" in run else "-"
        return [*run_label(run), run["solver"], mean_distance([run], "point_off"), seconds]

    names = dict.fromkeys(run["solver"] for run in records)
    header = "solver", "runs", "point off", "no point"
    each = table("Each run", (*RUN_HEADER, "solver", "point off", "time (s)"), map(row, records))
    return f"{table('A local solver alone', header, map(summary, names))}\n{each}"
