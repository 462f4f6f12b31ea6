"""Write a selection to the model, and describe it for the report."""

from __future__ import annotations

import numpy as np

from ..cuts.table import FAMILIES, Cuts
from ..lifted.intervals import Box
from ..modeling.expressions import Names
from ..modeling.reader import Reading
from ..report.data import AddedRow, BoundChange
from .block import Writer
from .selection import Selection


def deliver(
    reading: Reading, selection: Selection, writer: Writer, names: Names
) -> tuple[list[BoundChange], list[AddedRow]]:
    """Write the `selection` through `writer`, and return the changed bounds and added rows.

    `names` gives the report's name for each column. Bounds are written only for the user's
    variables, since other columns do not exist in the model.
    """
    changes, bound_rows = _deliver_bounds(reading, selection.box, writer, names)
    return changes, _deliver_cuts(reading, selection.cuts, writer, names) + bound_rows


def _deliver_bounds(
    reading: Reading, box: Box, writer: Writer, names: Names
) -> tuple[list[BoundChange], list[AddedRow]]:
    old = np.column_stack([reading.problem.lower, reading.problem.upper])
    new = np.column_stack([box.lower, box.upper])
    changes, rows = [], []
    for column in np.flatnonzero((old != new).any(axis=1)).tolist():
        if reading.columns[column].kind != "variable":
            continue
        (old_lower, old_upper), (lower, upper) = old[column].tolist(), new[column].tolist()
        for is_upper, before, after in (False, old_lower, lower), (True, old_upper, upper):
            if after != before and (row := writer.bound(column, is_upper, after)):
                rows.append(AddedRow(row, "bounds", f"range of {names[column]}"))
        changes.append(BoundChange(names[column], (old_lower, old_upper), (lower, upper)))
    return changes, rows


def _deliver_cuts(reading: Reading, cuts: Cuts, writer: Writer, names: Names) -> list[AddedRow]:
    added = []
    for k in np.argsort(cuts.family, kind="stable").tolist():
        family = FAMILIES[cuts.family[k]]
        (first, second) = cuts.origin[k].tolist()
        assert family.constraint_list
        name = writer.row(family.constraint_list, cuts.rows.terms(k), float(cuts.rows.lower[k]))
        origin = _row_name(reading, first) if family.origin_starts_with_row else names[first]
        source = family.source.format(origin, names[second])
        added.append(AddedRow(name, family.constraint_list, source))
    return added


def _row_name(reading: Reading, row: int) -> str:
    if row < len(reading.constraints):
        return str(reading.constraints[row].name)
    return "the cutoff" if row == len(reading.problem.rows) else "a lifted sum"
