"""Pack lifted rows and columns into the arrays of a Problem."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..lifted.problem import Curves, Problem, Products
from ..lifted.rows import Rows
from ..numerics import ROUNDING, Floats, Ints
from .affine import ONE, Affine
from .lifting import Column, Lifter, with_operands
from .walker import OutOfTime


class LiftedRow(NamedTuple):
    """The constraint lower <= form <= upper."""

    form: Affine
    lower: float
    upper: float
    # The same form before its products of sums were multiplied out.
    as_written: Affine | None = None


def assemble(
    lifter: Lifter,
    constraints: list[LiftedRow],
    cost: Affine | None,
    deadline: float,
    also: Sequence[int] = (),
) -> tuple[Problem, list[Column]]:
    """Build the Problem, and list what each of its columns stands for.

    The rows are the `constraints`, then the definitions of the lifter's sums, then the equations
    between products of sums and their expansions. `cost` is the objective to minimise, if any.
    Columns that none of these use are dropped, unless they are in `also`, and the rest are
    renumbered. All are still continuous and unbounded; the reader fills in the variables' bounds.

    If a constraint was multiplied out or bounds a sum with a column, the problem also gets its twin
    `as_written`. Raises OutOfTime if `deadline`, a value of time.monotonic, has passed.
    """
    lifter.link_whole_squares()
    lifter.link_factorings()
    links = {k: form for k, form in lifter.links.items() if form.is_finite}
    problem, columns, kept = _assemble(lifter, constraints, links, cost, deadline, also)
    rows = [
        row._replace(form=lifter.as_known_sum(row.as_written or row.form)) for row in constraints
    ]
    if any(new.form is not row.form for new, row in zip(rows, constraints)):
        written, _, also_kept = _assemble(lifter, rows, {}, None, deadline)
        shared = np.array(np.intersect1d(kept, also_kept, return_indices=True)[1:])
        problem = replace(problem, as_written=(written, shared))
    return problem, columns


def _assemble(
    lifter: Lifter,
    constraints: list[LiftedRow],
    links: dict[int, Affine],
    cost: Affine | None,
    deadline: float,
    also: Sequence[int] = (),
) -> tuple[Problem, list[Column], list[int]]:
    """Build one Problem; also return its columns, and the lifter's index of each."""
    forms = [row.form for row in constraints] + ([cost] if cost else [])
    # A column that no row reaches must not impose its function's domain.
    reached = set(links).union(also, *(form.coefs for form in [*forms, *links.values()])) - {ONE}
    kept = with_operands(lifter.columns, reached)
    # The extra last entry makes ONE, which is -1, map to itself.
    index = np.full(len(lifter.columns) + 1, ONE)
    index[kept] = np.arange(len(kept))
    new = index.tolist()
    columns = [
        column._replace(operands=tuple([new[k] for k in column.operands]))
        if column.operands
        else column
        for column in map(lifter.columns.__getitem__, kept)
    ]
    if time.monotonic() > deadline:
        raise OutOfTime

    sums = [(k, form) for k in kept if (form := lifter.columns[k].form)]
    definitions = [_definition(*item) for item in [*sums, *links.items()]]
    rows, errors = _pack(constraints + definitions, index)
    expands = np.full(len(rows), -1)
    expands[len(rows) - len(links) :] = index[list(links)]
    objective = None
    if cost:
        packed, _ = _pack([LiftedRow(cost, 0.0, 0.0)], index)
        objective = replace(packed, lower=-packed.upper)

    width = len(columns)
    box = np.full(width, -np.inf), np.full(width, np.inf), np.zeros(width, dtype=bool)
    is_constraint = np.arange(len(rows)) < len(constraints)
    problem = Problem(*box, rows, is_constraint, expands, *_terms(columns), objective)
    sides = np.abs([row[1:3] for row in constraints], dtype=float).reshape(-1, 2)
    scales = sides.min(axis=1).clip(min=1)
    return replace(problem, side_errors=errors, written_scales=scales), columns, kept


def _definition(column: int, form: Affine) -> LiftedRow:
    difference = form.scaled(1.0)
    difference.add(column, -1.0)
    return LiftedRow(difference, 0.0, 0.0)


def _pack(rows: list[LiftedRow], index: Ints) -> tuple[Rows, Floats]:
    """Rows, and the rounding errors by which their sides widen as the constants move there."""
    forms = [row.form for row in rows]
    length = np.array([len(form.coefs) for form in forms], dtype=np.int64)
    column = index[np.fromiter(chain.from_iterable(form.coefs for form in forms), np.int64)]
    value = np.fromiter(chain.from_iterable(form.coefs.values() for form in forms), float)
    size = np.abs(value)
    for form, end in zip(forms, np.cumsum(length).tolist()):
        if form.hidden:
            size[end - len(form.coefs) : end] += [form.hidden.get(key, 0.0) for key in form.coefs]
    lower, upper = np.array([row[1:3] for row in rows], dtype=float).reshape(-1, 2).T
    loose = Rows(length, column, value, size, lower, upper)
    constant = column == ONE
    shift = loose.total(value * constant)
    error = ROUNDING * loose.total(size * constant)
    value[np.abs(value) <= ROUNDING / 16 * size] = 0.0
    entries = column[~constant], value[~constant], size[~constant]
    length = np.bincount(loose.row[~constant], minlength=len(rows))
    return Rows(length, *entries, lower - shift - error, upper - shift + error), error


def _terms(columns: list[Column]) -> tuple[Products, tuple[Curves, ...]]:
    products = []
    by_function = defaultdict(list)
    for index, column in enumerate(columns):
        if column.kind == "product":
            products.append((*column.operands, index, 0))
        elif column.kind == "quotient":
            products.append((index, *column.operands[::-1], 1))
        elif column.source is None:
            by_function[column.kind].append(index)
    x, y, w, is_quotient = np.array(products, dtype=np.int64).reshape(-1, 4).T
    curves = tuple(
        Curves(
            name,
            np.array([columns[k].operands[0] for k in members]),
            np.array(members),
            np.array([columns[k].parameter for k in members]),
        )
        for name, members in by_function.items()
    )
    return Products(x, y, w, is_quotient.astype(bool)), curves
