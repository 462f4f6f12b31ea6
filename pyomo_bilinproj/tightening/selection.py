"""Choose the bounds and rows that are worth a solver's time."""

from __future__ import annotations

import numpy as np

from ..geometry.propagation import product_range
from ..numerics import Bools, Floats, Ints, interval_product, sum_by
from ..relaxation.problem import Problem
from ..relaxation.rows import Rows
from .cuts import NO_CUTS, Cuts, Kind
from .search import Search

# A product bound must beat the box's by this share of the range to be news to a solver.
_LEAST_PRODUCT_GAIN = 1e-3
# A smaller move of the objective bound is within the gap at which solvers stop.
_LEAST_MOVE = 1e-4


def worth_writing(search: Search, write_all: bool, has_cutoff: bool) -> tuple[Bools, Cuts]:
    """The columns whose bounds matter, and the rows.

    Whatever is written can upset a solver's presolve, so it must have moved the bound.
    """
    box, bound = search.relaxation.box, search.relaxation.bound
    reduced, shapes = _reduced_costs(search), _shapes_estimators(search.problem)
    if write_all or bound > search.bound_initial + _LEAST_MOVE * abs(bound) + 1e-7:
        return write_all | shapes | (reduced != 0), _rows(search, reduced, write_all)
    if has_cutoff:
        return shapes | (reduced != 0), NO_CUTS
    if bound == -np.inf:
        return shapes & np.isfinite(box.upper - box.lower), NO_CUTS
    return _holds_up_the_bound(search, reduced), NO_CUTS


def _holds_up_the_bound(search: Search, reduced: Floats) -> Bools:
    """Columns whose bounds the multipliers use: directly, or in an estimator."""
    relaxation, problem = search.relaxation, search.problem
    used = relaxation.multipliers[0]
    is_constraint = np.isin(used, np.flatnonzero(problem.is_constraint))
    holds = reduced != 0
    holds[relaxation.program.rows.take(used[~is_constraint]).column] = True
    holds[problem.products.factors[holds[problem.products.w]]] = True
    return holds


def _shapes_estimators(problem: Problem) -> Bools:
    """Arguments of terms, the columns summed in them, and integers."""
    shapes = problem.integer.copy()
    shapes[problem.arguments] = True
    shapes[problem.rows.column[~problem.is_constraint[problem.rows.row]]] = True
    return shapes


def _reduced_costs(search: Search) -> Floats:
    """Positive where the objective bound rests on a column's lower bound, negative on its upper."""
    relaxation, problem = search.relaxation, search.problem
    if not problem.objective:
        return np.zeros(problem.width)
    used, y = relaxation.multipliers
    rows = relaxation.program.rows.take(used)
    columns = np.concatenate([problem.objective.column, rows.column])
    terms = np.concatenate([problem.objective.value, -y[rows.row] * rows.value])
    reduced = sum_by(columns, terms, problem.width)
    return np.where(
        np.abs(reduced) > 1e-7 * sum_by(columns, np.abs(terms), problem.width), reduced, 0.0
    )


def _rows(search: Search, reduced: Floats, write_all: bool) -> Cuts:
    """Every row costs the solver at every node, so by default only those under the bound go out."""
    relaxation, products = search.relaxation, search.problem.products
    cuts = [relaxation.binding_cuts(), _product_bounds(search, reduced, write_all)]
    wanted = np.full(len(products), write_all)
    for part in cuts:
        wanted |= np.isin(
            products.w, part.rows.column[part.kind[part.rows.row] <= Kind.PRODUCT_BOUND]
        )
    halfplanes = relaxation.projections.halfplanes
    term, corner = np.nonzero(halfplanes[..., :2].all(axis=2) & wanted[:, None])
    lines, factors = halfplanes[term, corner], products.factors[term]
    new = ~_repeats_a_row(search.problem, factors, lines)
    rows = Rows.at_least(factors[new], -lines[new, :2], -lines[new, 2])
    return Cuts.stack([Cuts.of(Kind.PROJECTION, rows, factors[new]), *cuts])


def _product_bounds(search: Search, reduced: Floats, write_all: bool) -> Cuts:
    relaxation, products = search.relaxation, search.problem.products
    box, w = relaxation.box, products.w
    own = np.array(box.at(w))
    implied = np.array(interval_product(*box.at(products.x), *box.at(products.y)))
    least_gain = _LEAST_PRODUCT_GAIN * np.nan_to_num(implied[1] - implied[0], posinf=0)
    sign = np.array([[1.0], [-1.0]])
    wanted = sign * reduced[w] > 0
    terms = relaxation.projections.terms
    if write_all and len(terms):
        over_polygon = np.array(product_range(relaxation.projections.edges(terms, box)))
        wanted[:, terms] |= sign * (over_polygon - implied[:, terms]) > least_gain[terms]
    wanted &= (
        (sign * (own - implied) > least_gain) & search.structure.projectable & ~products.is_quotient
    )
    side, term = np.nonzero(wanted)
    rows = Rows.at_least(w[term, None], sign[side], sign[side, 0] * own[side, term])
    return Cuts.of(Kind.PRODUCT_BOUND, rows, products.factors[term])


def _repeats_a_row(problem: Problem, factors: Ints, lines: Floats) -> Bools:
    """Which inequalities the model already states."""
    rows = problem.inequalities[0]
    pairs = rows.take(np.flatnonzero(rows.length == 2))
    stated: dict[tuple[int, int], list[Floats]] = {}
    for (x, y), (a, b), side in zip(
        pairs.column.reshape(-1, 2).tolist(), pairs.value.reshape(-1, 2), pairs.lower
    ):
        stated.setdefault((x, y), []).append(-np.array([a, b, side]) / np.hypot(a, b))
        stated.setdefault((y, x), []).append(-np.array([b, a, side]) / np.hypot(a, b))
    unit = lines / np.hypot(lines[:, :1], lines[:, 1:2])
    return np.array(
        [
            any(
                (np.abs(line - other) <= 1e-6 * (1 + np.abs(other))).all()
                for other in stated.get((x, y), ())
            )
            for (x, y), line in zip(factors.tolist(), unit)
        ],
        dtype=bool,
    )
