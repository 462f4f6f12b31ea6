"""What each part of the solver costs and gains."""

from __future__ import annotations

import math
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict

import pyomo.environ as pyo

from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.reductions.presolve import presolve
from pyomo_bilinproj.runtime.deadline import Deadline

from .instances import Instance, warm_up
from .runner import Record
from .stats import table


def measure_statistics(instance: Instance, seconds: float) -> Record:
    warm_up()
    solver = pyo.SolverFactory("bilinproj")
    report = solver.solve(instance.load(), time_limit=seconds, threads=1).report
    return {"parts": [asdict(part) for part in report.statistics]}


def statistics_report(records: Sequence[Record]) -> str:
    runs = defaultdict(list)
    for part in (part for record in records for part in record.get("parts", ())):
        runs[part["kind"], part["name"]].append(part)
    rows = [
        (
            *key,
            *(round(sum(part[field] for part in parts)) for field in ("calls", "seconds", "found")),
            f"{sum(bool(part['found'] or part['gain']) for part in parts)} of {len(parts)}",
        )
        for key, parts in sorted(runs.items())
    ]
    header = "kind", "name", "calls", "seconds", "found", "instances with a result"
    return table("Statistics, summed", header, rows)


def defined_pipeline(terms: int) -> pyo.ConcreteModel:
    """Mixers in a row, written as plant models are: each port and each load is a variable."""
    m = pyo.ConcreteModel()
    m.K = pyo.RangeSet(terms // 2)
    for name in "inflow", "outflow", "feed", "waste":
        m.add_component(name, pyo.Var(m.K, bounds=(0, 100)))
    for name in "level_in", "level_out", "load_in", "load_out", "level_of_feed":
        m.add_component(name, pyo.Var(m.K, bounds=(0, None)))
    m.c = pyo.ConstraintList()
    for k in m.K:
        m.c.add(m.level_of_feed[k] == 1 + k % 7)
        m.c.add(m.inflow[k] == (0.9 * m.outflow[k - 1] if k > 1 else 10))
        m.c.add(m.level_in[k] == (m.level_out[k - 1] if k > 1 else 1))
        m.c.add(m.load_in[k] == m.inflow[k] * m.level_in[k])
        m.c.add(m.load_out[k] == m.outflow[k] * m.level_out[k])
        m.c.add(m.outflow[k] == m.inflow[k] + m.feed[k])
        m.c.add(m.load_out[k] == m.load_in[k] + (1 + k % 7) * m.feed[k])
        m.c.add(m.waste[k] == 0.1 * m.outflow[k])
        m.c.add(m.level_out[k] <= 4)
    m.obj = pyo.Objective(expr=sum(m.waste[k] - (k % 7) * m.feed[k] for k in m.K))
    return m


def measure_presolve(terms: int) -> Record:
    problem = read(defined_pipeline(terms), True, 10**8, math.inf).problem
    started = time.process_time()
    reduced = presolve(problem, Deadline(), keeps_every_point=False).reduced
    seconds = time.process_time() - started
    tracemalloc.start()
    presolve(problem, Deadline(), keeps_every_point=False)
    sizes = {"columns": problem.width, "left": reduced.width}
    return sizes | {"seconds": seconds, "megabytes": tracemalloc.get_traced_memory()[1] / 2**20}


def presolve_report(records: Sequence[Record]) -> str:
    rows = [
        (r["terms"], r["columns"], r["left"], f"{r['seconds']:.2f}", f"{r['megabytes']:.0f}")
        for r in records
    ]
    return table("Presolve", ("terms", "columns", "left", "time (s)", "memory (MB)"), rows)
