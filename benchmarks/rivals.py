"""Our time against Coramin's relaxation and OBBT, and against SCIP's OBBT propagator."""

from __future__ import annotations

import math
import pickle
import re
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
import pyscipopt
from pyomo.repn import generate_standard_repn

from pyomo_bilinproj.config import CONFIG
from pyomo_bilinproj.lifted.rows import NO_INTS
from pyomo_bilinproj.lifted.structure import find_structure
from pyomo_bilinproj.modeling.reader import read
from pyomo_bilinproj.runtime.budget import Budget
from pyomo_bilinproj.runtime.deadline import Deadline
from pyomo_bilinproj.tightening.corner_filter import Witnesses
from pyomo_bilinproj.tightening.dispatch import Dispatcher
from pyomo_bilinproj.tightening.obbt import tighten_columns
from pyomo_bilinproj.tightening.relaxation import Relaxation
from pyomo_bilinproj.tightening.sweep import Sweep

from .instances import Instance, transform, warm_up
from .runner import Record
from .stats import shifted_geometric_mean, table


def measure_coramin(instance: Instance, python: str, seconds: float) -> Record:
    """A side that is stopped counts as the limit."""
    model = instance.load()
    description = _description(model)
    warm_up()
    started = time.perf_counter()
    _relax_and_tighten(model, time.monotonic() + seconds)
    ours = time.perf_counter() - started
    with tempfile.NamedTemporaryFile() as file:
        pickle.dump(description, file)
        file.flush()
        # -I keeps this folder's module names from hiding Coramin's imports.
        command = [python, "-I", Path(__file__).with_name("coramin_side.py"), file.name]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=seconds + 5)
        except subprocess.TimeoutExpired:
            return {"ours": ours, "theirs": seconds}
    if done.returncode:
        raise RuntimeError(f"Coramin failed: {done.stderr.splitlines()[-1]}")
    return {"ours": ours, "theirs": min(float(done.stdout.split()[-1]), seconds)}


@np.errstate(all="ignore")
def _relax_and_tighten(model: pyo.ConcreteModel, deadline: float) -> None:
    """The steps that Coramin has too. No option of the transformation stops there."""
    problem = read(model, True, CONFIG.max_lifted_size, deadline).problem.with_slack()
    relaxation = Relaxation(problem, find_structure(problem), Budget(Deadline(deadline)))
    relaxation.rebuild()
    witnesses = Witnesses(problem, NO_INTS, relaxation.box)
    sweep = Sweep(relaxation, witnesses, Dispatcher(1, None), lambda *_: None)
    tighten_columns(sweep, problem.arguments)


def _description(model: pyo.ConcreteModel) -> Any:
    index = {id(x): k for k, x in enumerate(model.x.values())}

    def terms(expression: Any) -> list[tuple[float, tuple[int, ...]]]:
        repn = generate_standard_repn(expression)
        if repn.nonlinear_expr is not None:
            raise ValueError("not quadratic")
        factors = [(), *((x,) for x in repn.linear_vars), *repn.quadratic_vars]
        coefs = [repn.constant, *repn.linear_coefs, *repn.quadratic_coefs]
        return [(c, tuple(index[id(x)] for x in xs)) for c, xs in zip(coefs, factors)]

    variables = [(x.bounds, x.is_integer()) for x in model.x.values()]
    rows = [(row.lb, terms(row.body), row.ub) for row in model.c.values()]
    return variables, rows, (terms(model.obj.expr), int(model.obj.sense))


def measure_scip(instance: Instance, seconds: float) -> Record:
    """SCIP calls the propagator at the root only, so only the root is solved."""
    warm_up()
    ours = transform(instance.load(), time_limit=seconds).seconds
    scip = pyscipopt.Model()
    scip.readProblem(str(instance.path))
    limits = {"limits/nodes": 1, "limits/time": seconds, "timing/clocktype": 2}
    unlimited = {"propagating/obbt/itlimitfactor": -1, "propagating/obbt/itlimitfactorbilin": -1}
    scip.setParams(limits | unlimited | {"propagating/obbt/createbilinineqs": True})
    scip.optimize()
    with tempfile.NamedTemporaryFile("r") as file:
        scip.writeStatistics(file.name)
        calls, total = re.findall(r"^  obbt +: +([\d.]+)", file.read(), re.MULTILINE)[:2]
    return {"ours": ours, "theirs": float(total), "called": int(calls) > 0}


def coramin_report(records: Sequence[Record]) -> str:
    runs = [r for r in records if "error" not in r]
    factors = sorted(r["theirs"] / r["ours"] for r in runs)
    row = (
        len(runs),
        sum("Coramin failed" in r.get("error", "") for r in records),
        sum(r["theirs"] >= r["limit"] for r in runs),
        f"{shifted_geometric_mean(factors, 0):.1f}",
        f"{min(factors, default=math.nan):.1f} to {max(factors, default=math.nan):.1f}",
    )
    header = (
        "instances",
        "Coramin failed",
        "Coramin stopped",
        "times faster, geometric mean",
        "range",
    )
    return table("Against Coramin", header, [row])


def scip_report(records: Sequence[Record]) -> str:
    runs = [r for r in records if "error" not in r]
    rows = []
    for name, subset in ("all", runs), ("SCIP called it", [r for r in runs if r["called"]]):
        ours, theirs = (
            shifted_geometric_mean((r[side] for r in subset), 1) for side in ("ours", "theirs")
        )
        rows.append(
            (
                name,
                len(subset),
                f"{ours:.3f}",
                f"{theirs:.3f}",
                f"{ours / theirs:.2f}" if theirs else "-",
            )
        )
    return table(
        "Against SCIP's OBBT propagator",
        ("subset", "instances", "ours (s)", "SCIP (s)", "ratio"),
        rows,
    )
