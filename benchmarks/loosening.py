"""Whether the report names a bound or a big M that was made a thousand times too loose."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from pyomo_bilinproj import Report

from .instances import Instance, sign_of, warm_up
from .runner import Record
from .samples import Sample, sample_table

_FACTOR, _MOST_DRAWS = 1000, 3
# A loosening matters if the root's bound loses this share of the gap that it then has.
_MATTERS = 0.05


def measure(instance: Instance, seconds: float) -> Record:
    """Draw until one loosening weakens the root, since most are undone by the other constraints."""
    warm_up()
    first, draws = _solve(instance.load(), seconds), []
    for seed in range(_MOST_DRAWS):
        model = instance.load()
        if (name := _loosen(model, random.Random(seed))) is None:
            break
        report = _solve(model, seconds)
        if report.status == "optimal" or None in (report.gap, first.bound):
            continue
        loss = sign_of(model) * (first.bound - report.bound) / abs(report.incumbent - report.bound)
        is_named = name in [trial.name for trial in report.narrowings[:3]]
        draws.append({"loosened": name, "matters": loss >= _MATTERS, "named": is_named})
        if loss >= _MATTERS:
            break
    return {"draws": draws}


def _solve(model: pyo.ConcreteModel, seconds: float) -> Report:
    return (
        pyo.SolverFactory("bilinproj").solve(model, nodes=1, time_limit=seconds, threads=1).report
    )


def _loosen(model: pyo.ConcreteModel, draw: random.Random) -> str | None:
    """The upper bound of a variable in a nonlinear term, or the M of a row `x <= M*z`."""
    rows = [(c, generate_standard_repn(c.body, quadratic=False)) for c in model.c.values()]
    forms = [*(form for _, form in rows), generate_standard_repn(model.obj.expr, quadratic=False)]
    factors = {v.name: v for form in forms for v in form.nonlinear_vars if v.is_continuous()}
    bounded = [v for v in factors.values() if v.ub is not None and v.ub > max(v.lb or 0, 0)]
    switches = list(_switches(rows))
    if switches and (not bounded or draw.random() < 0.5):
        row, m, binary = draw.choice(switches)
        row.set_value((row.lower, row.body + (_FACTOR - 1) * m * binary, row.upper))
        return row.name
    if not bounded:
        return None
    variable = draw.choice(bounded)
    variable.ub *= _FACTOR
    return variable.name


def _switches(rows: Sequence[tuple[Any, Any]]) -> Iterator[tuple[Any, float, Any]]:
    for row, form in rows:
        terms = [(c, v) for c, v in zip(form.linear_coefs, form.linear_vars) if v.is_binary()]
        is_switch = form.is_linear() and len(terms) == 1 < len(form.linear_vars)
        if is_switch and (row.lb, row.ub) == ((None, 0) if terms[0][0] < 0 else (0, None)):
            yield row, *terms[0]


def report(records: Sequence[Record]) -> str:
    header = "the change", "cases", "among the first three"
    return sample_table("Loosened a thousandfold", header, records, _rows)


def _rows(sample: Sample) -> Iterator[tuple[object, ...]]:
    draws = [draw for record in sample.runs for draw in record.get("draws", ())]
    for label, matters in ("weakens the root", True), ("does not", False):
        named = [draw["named"] for draw in draws if draw["matters"] == matters]
        yield label, sample.per_order(len(named)), sample.count(named)
