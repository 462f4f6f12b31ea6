"""What the rows say about each term: how often it occurs, and which side of it matters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics import Bools, Ints
from .convexity import ConvexForm, find_convexity
from .fitted_curves import FittedCurves
from .problem import Problem
from .rows import Rows

_LARGE_FORM = 200


@dataclass(frozen=True)
class Structure:
    """Facts about the terms that let tightening skip useless work.

    No certificate rests on the marks: a wrong one only loses a tightening or adds a needless row.

    A product is projected unless a factor is binary, where McCormick is exact, or every row that
    holds it is convex. A term is estimated only on the sides on which some row would profit from
    an error: below if `pushed_down`, above if `pushed_up`.
    """

    # For each product:
    occurrences: Ints
    has_binary: Bools
    only_convex: Bools
    # For each column: whether some row gains if it is too low, or too high.
    pushed_down: Bools
    pushed_up: Bools
    convex_forms: list[ConvexForm]
    # For each column: whether its McCormick rows or its tangents wait until they are violated.
    is_lazy: Bools
    fitted_curves: FittedCurves

    def push_both_ways(self, columns: Ints) -> None:
        """Have these terms estimated on both sides, because cuts will use them."""
        self.pushed_down[columns] = self.pushed_up[columns] = True

    def make_lazy(self, columns: Ints) -> None:
        self.is_lazy[columns] = True

    @property
    def projectable(self) -> Bools:
        return ~(self.has_binary | self.only_convex)


def find_structure(problem: Problem) -> Structure:
    """Derive the Structure of a problem from the signs of its coefficients.

    In a `>=` row, a negative coefficient pushes its column down and a positive one pushes it up.
    The objective is treated as the row -objective >= -inf. A column that is an operand of another
    term counts as pushed both ways, and as occurring in a nonconvex place.
    """
    products, width = problem.products, problem.width
    rows, source = problem.inequalities
    expanded = problem.expands[source]
    if problem.objective:
        rows = Rows.stack(
            [rows, replace(problem.objective.scaled(np.array([-1.0])), lower=np.array([-np.inf]))]
        )
        expanded = np.append(expanded, -1)
    convex, forms = find_convexity(problem, rows)

    operands = np.concatenate([products.operands.ravel(), *(c.x for c in problem.curves)])
    operand_uses = np.bincount(operands, minlength=width)

    def marked(entries: Bools) -> Bools:
        return np.bincount(rows.column[entries], minlength=width) + operand_uses > 0

    nonconvex = marked((~convex & (expanded < 0))[rows.row] & (rows.value != 0))
    nonconvex |= problem.is_new
    # A product of sums is as convex as its expansion.
    is_product = np.bincount(products.own, minlength=width) > 0
    inherits = (expanded[rows.row] >= 0) & (nonconvex & is_product)[rows.column]
    nonconvex[expanded[rows.row[inherits]]] = True

    written = problem.rows.column[problem.expands[problem.rows.row] < 0]
    uses = operand_uses + np.bincount(written, minlength=width)
    if problem.objective:
        uses[problem.objective.column] += 1
    binary = problem.integer & (problem.upper - problem.lower <= 1)
    pushed_down, pushed_up = marked(rows.value < 0), marked(rows.value > 0)
    # Gradient cuts alone relax a large convex form; McCormick rows would only slow the LP.
    for form in forms:
        if len(form.terms) > _LARGE_FORM:
            spared = form.terms[is_product[form.terms] & ~nonconvex[form.terms]]
            pushed_down[spared] = pushed_up[spared] = False
    return Structure(
        np.maximum(uses[products.own], 1),
        binary[products.x] | binary[products.y],
        ~nonconvex[products.own],
        pushed_down,
        pushed_up,
        forms,
        np.zeros(width, dtype=bool),
        FittedCurves(problem),
    )
