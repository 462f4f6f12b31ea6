"""GDPlib's models with products: as written, after gdp.bigm with SCIP, and with GDPopt."""

from __future__ import annotations

import importlib
import math
import time
from collections.abc import Iterator, Sequence
from functools import partial

import pyomo.environ as pyo

from .instances import warm_up
from .runner import Job, Record
from .solvers import RELATIVE_GAP, preload, solve
from .stats import mean, relative_gap, table

# Those that have products, and can be built without a solver.
MODELS = (
    *("cstr", "ex1_linan_2023", "gdp_col", "hda", "methanol"),
    *("multiperiod_blending", "pandemic", "syngas", "water_network"),
)


def _as_written(model: pyo.ConcreteModel, seconds: float) -> Record:
    solver = pyo.SolverFactory("bilinproj")
    report = solver.solve(model, time_limit=seconds, rel_gap=RELATIVE_GAP, threads=1).report
    return {"primal": report.incumbent, "dual": report.bound}


def _after_bigm(model: pyo.ConcreteModel, seconds: float) -> Record:
    started = time.perf_counter()
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    return solve(model, "scip", seconds - (time.perf_counter() - started))


def _by_gdpopt(model: pyo.ConcreteModel, seconds: float) -> Record:
    """Its logic-based branch and bound with SCIP, which gives valid bounds and needs no MC++."""
    limits = {"options": {"display/verblevel": 0, "limits/time": seconds / 4}}
    solvers = {f"{kind}_solver": "scip_direct" for kind in ("minlp", "local_minlp")}
    arguments = {f"{name}_args": limits for name in solvers}
    solver = pyo.SolverFactory("gdpopt.lbb")
    problem = solver.solve(model, time_limit=math.ceil(seconds), **solvers, **arguments).problem
    ends = [x if abs(x) < 1e19 else None for x in (problem.lower_bound, problem.upper_bound)]
    return dict(zip(("dual", "primal"), ends[:: int(problem.sense)]))


_SIDES = {"bilinproj": _as_written, "gdp.bigm and SCIP": _after_bigm, "GDPopt": _by_gdpopt}


def measure(name: str, side: str, seconds: float) -> Record:
    warm_up()
    preload("scip")
    model, started = importlib.import_module(f"gdplib.{name}").build_model(), time.perf_counter()
    return _SIDES[side](model, seconds) | {"seconds": time.perf_counter() - started}


def jobs(seconds: float) -> Iterator[Job]:
    for name in MODELS:
        for side in _SIDES:
            key = {"experiment": "disjunctive", "limit": seconds, "name": name, "side": side}
            yield Job(key, partial(measure, name, side, seconds), 2 * seconds + 10)


def report(records: Sequence[Record]) -> str:
    """A run that fails, or does not stop, has a gap of 100%."""

    def cell(run: Record) -> str:
        if "error" in run:
            return "failed"
        ends = ("none" if run[key] is None else f"{run[key]:.6g}" for key in ("primal", "dual"))
        return f"{' / '.join(ends)}, {run['seconds']:.1f} s"

    def mean_gap(side: str) -> str:
        runs = (r for r in records if r["side"] == side)
        return f"{mean(relative_gap(r.get('primal'), r.get('dual')) for r in runs):.1%}"

    rows = [(name, *(cell(r) for r in records if r["name"] == name)) for name in MODELS]
    rows.append(("mean gap", *map(mean_gap, _SIDES)))
    return table("Disjunctive models: point / bound, time", ("model", *_SIDES), rows)
