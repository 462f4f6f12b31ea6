"""Build the report from findings, in the user's names."""

from __future__ import annotations

import math
from collections import Counter
from itertools import islice

import numpy as np

from ..geometry.edges import find_edges
from ..lifted.polygons import LARGEST_FACTOR, is_bounded
from ..modeling.expressions import Names
from ..modeling.reader import Reading
from ..status import Status
from ..tightening.findings import Findings
from . import Report
from .data import LeftOut, MissingBound, Statistic, TermReport

# Bounds the memory of the geometry, which is quadratic in a polygon's sides.
_TERMS_PER_CHUNK = 5000
# Naming more variables for one factor helps nobody, and would take quadratic time.
_MOST_CAUSES = 100


def build_report(reading: Reading, findings: Findings, names: Names) -> Report:
    """The report of what the engine found. The caller adds the point and what was written."""
    findings = findings.without_new_products(reading.problem)
    initial, obbt, final = (
        float(b / reading.weight) if math.isfinite(b) else None for b in findings.bounds
    )
    left_out = [LeftOut(*item) for item in reading.left_out]
    opaque = [k for k, column in enumerate(reading.columns) if column.kind == "opaque"]
    left_out += [LeftOut(names[k], "cannot be relaxed, so it may take any value") for k in opaque]
    missing = _missing_bounds(reading, findings, names)
    # What lacks a bound may be an expression that cannot be relaxed, which the user cannot bound.
    is_stalled = findings.status == Status.NEEDS_BOUNDS and not missing
    status = Status.STALLED if is_stalled else findings.status
    if status == Status.NO_BILINEAR_TERMS and reading.has_products:
        status = Status.COMPLETED
    return Report(
        status=status,
        sense=("minimize" if reading.sense > 0 else "maximize")
        if reading.problem.objective
        else None,
        bound_initial=initial,
        bound_obbt=obbt,
        bound=final,
        call="transformation",
        proved_by=None if final is None else "bilinproj",
        certified=None if final is None else True,
        filter_rate=findings.corners_filtered / max(1, findings.corners_wanted),
        rounds=findings.rounds,
        nodes=findings.nodes,
        lp_solves=findings.work.solves,
        lp_iterations=findings.work.iterations,
        lp_seconds=findings.work.seconds,
        terms=tuple(_terms(reading, findings, names)),
        needs_bounds=tuple(missing),
        left_out=tuple(dict.fromkeys(left_out)),
        statistics=tuple(
            Statistic(
                *key, int(calls), float(seconds), int(found), float(gain / abs(reading.weight))
            )
            for key, (calls, seconds, found, gain) in sorted(findings.work.statistics.items())
        ),
        _data=tuple(reading.data),
    )


@np.errstate(all="ignore")
def _terms(reading: Reading, findings: Findings, names: Names) -> list[TermReport]:
    """Most occurrences first, then the largest box."""
    problem = reading.problem
    products, box = problem.products, findings.box
    lower, upper = box.at(products.factors)
    halfplanes = findings.halfplanes.copy()
    halfplanes /= np.fmax(np.abs(halfplanes[..., :2]).max(axis=2, keepdims=True), 1e-300)
    bounded = np.flatnonzero(is_bounded(products, box))
    vertices: dict[int, list[tuple[float, float]]] = {}
    for begin in range(0, len(bounded), _TERMS_PER_CHUNK):
        chunk = bounded[begin : begin + _TERMS_PER_CHUNK]
        edges = find_edges(lower[chunk], upper[chunk], halfplanes[chunk])
        vertices.update(zip(chunk.tolist(), edges.vertices()))

    declared = list(zip(problem.lower.tolist(), problem.upper.tolist()))
    tightened = list(zip(box.lower.tolist(), box.upper.tolist()))
    lines = {
        k: halfplanes[k].tolist() for k in np.flatnonzero(halfplanes.any(axis=(1, 2))).tolist()
    }
    order = np.lexsort((-(upper - lower).prod(axis=1), -findings.occurrences))
    columns = np.column_stack(
        [order, findings.occurrences[order], products.factors[order], products.w[order]]
    )
    return [
        TermReport(
            names[x],
            names[y],
            occurrences,
            (declared[x], declared[y]),
            (tightened[x], tightened[y]),
            tuple((a, b, c) for a, b, c in lines.get(term, ()) if a or b),
            tuple(vertices.get(term, ())),
            tightened[w],
            findings.skipped[term] or None,
        )
        for term, occurrences, x, y, w in columns.tolist()
    ]


def _missing_bounds(reading: Reading, findings: Findings, names: Names) -> list[MissingBound]:
    """Trace each unbounded factor down to the variables that make it so."""
    columns = reading.columns
    no_lower, no_upper = findings.box.lower < -LARGEST_FACTOR, findings.box.upper > LARGEST_FACTOR
    # Operands come before what is made of them.
    causes: dict[int, set[int]] = {}
    for k in np.flatnonzero(no_lower | no_upper).tolist():
        below = (cause for operand in columns[k].operands for cause in causes.get(operand, ()))
        causes[k] = set(islice(below, _MOST_CAUSES)) or {k}
    blocked: Counter[int] = Counter()
    for (x, y), reason in zip(reading.problem.products.factors.tolist(), findings.skipped):
        if reason == "unbounded":
            blocked.update(sorted({*causes.get(x, ()), *causes.get(y, ())}))
    for column in findings.columns_to_bound.tolist():
        blocked.update(dict.fromkeys(sorted(causes.get(column, ())), 0))
    return [
        MissingBound(
            names[k], "upper" if not no_lower[k] else "both" if no_upper[k] else "lower", count
        )
        for k, count in blocked.most_common()
        # No bound that the user could declare would help there.
        if columns[k].kind != "opaque"
    ]
