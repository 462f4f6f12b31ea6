"""Put findings on the model, and tell which they were."""

from __future__ import annotations

import numpy as np

from .analysis import Analysis
from .modeling.expressions import Names, degrees_of
from .modeling.tidy import tidy_bounds, tidy_rows
from .modeling.writer import Writer
from .numerics import Bools
from .relaxation.rows import Rows
from .report import AddedRow, BoundChange
from .tightening.cuts import Cuts, Kind

# The constraint list of each kind, and how its origin is told.
_KINDS = {
    Kind.PROJECTION: ("projections", "projection of the relaxation onto {} and {}"),
    Kind.ENVELOPE: ("envelope_cuts", "envelope of {} * {} over its polygon"),
    Kind.PRODUCT_BOUND: ("product_bounds", "range of {} * {}"),
    Kind.RLT: ("rlt_cuts", "{} times a bound of {}"),
    Kind.SQUARE: ("square_cuts", "a sum with {} and {} has a square that is not negative"),
}
# Most solvers lift each nonlinear expression of each row anew, so such rows cost them dearly.
# They are written only if, on average, each moves the bound by this share of its size.
_LEAST_GAIN_OF_A_GENERAL_ROW = 0.005


def deliver(
    analysis: Analysis, writer: Writer, names: Names
) -> tuple[list[BoundChange], list[AddedRow]]:
    if not len(analysis.reading.problem.products):
        return [], []
    changes, bound_rows = _deliver_bounds(analysis, writer, names)
    return changes, _deliver_cuts(analysis, writer, names) + bound_rows


def _deliver_bounds(
    analysis: Analysis, writer: Writer, names: Names
) -> tuple[list[BoundChange], list[AddedRow]]:
    problem, findings = analysis.reading.problem, analysis.findings
    old = np.column_stack([problem.lower, problem.upper])
    new = np.column_stack(tidy_bounds(problem, findings.box))
    changes, rows = [], []
    for column in np.flatnonzero((old != new).any(axis=1) & findings.bound_matters).tolist():
        if analysis.reading.columns[column].kind != "variable":
            continue
        (old_lower, old_upper), (lower, upper) = old[column].tolist(), new[column].tolist()
        for is_upper, before, after in (False, old_lower, lower), (True, old_upper, upper):
            if after != before and (row := writer.bound(column, is_upper, after)):
                rows.append(AddedRow(row, "bounds", f"range of {names[column]}"))
        changes.append(BoundChange(names[column], (old_lower, old_upper), (lower, upper)))
    return changes, rows


def _deliver_cuts(analysis: Analysis, writer: Writer, names: Names) -> list[AddedRow]:
    cuts, constraints = Cuts.stack(analysis.findings.cuts), analysis.reading.constraints
    rows, usable = tidy_rows(cuts.rows, analysis.findings.box)
    if not analysis.findings.write_all:
        usable &= _earn_their_place(analysis, rows)
    added = []
    for k in sorted(np.flatnonzero(usable).tolist(), key=lambda k: cuts.kind[k]):
        kind, source = _KINDS[cuts.kind[k]]
        name = writer.row(kind, rows.terms(k), float(rows.lower[k]))
        first, second = cuts.origin[k].tolist()
        if cuts.kind[k] != Kind.RLT:
            origin = names[first]
        elif first < len(constraints):
            origin = constraints[first].name
        else:
            origin = "the cutoff" if first == len(analysis.reading.problem.rows) else "a lifted sum"
        added.append(AddedRow(name, kind, source.format(origin, names[second])))
    return added


def _earn_their_place(analysis: Analysis, rows: Rows) -> Bools:
    degrees = degrees_of(analysis.reading.columns)
    general = rows.largest(np.array([degrees[k] for k in rows.column.tolist()], dtype=float)) > 2
    _, before, after = map(float, analysis.findings.bounds)
    return ~general | (
        after - before >= _LEAST_GAIN_OF_A_GENERAL_ROW * int(general.sum()) * abs(after)
    )
