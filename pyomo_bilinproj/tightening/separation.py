"""Cut off the LP optimum, again and again, while that moves the bound."""

from __future__ import annotations

import numpy as np

from ..geometry.edges import Edges
from ..geometry.envelope import estimator_constant, tangent_slopes
from ..numerics import Floats, Ints
from ..relaxation.estimators import plane_rows, separating_lines
from ..relaxation.lp import column_scale
from ..relaxation.rlt import RowProducts
from ..relaxation.rows import NO_INTS
from ..relaxation.squares import Cliques
from .cuts import NO_CUTS, Cuts, Kind
from .relaxation import Relaxation

# Violations below this share of a column's scale are LP noise.
_LEAST_VIOLATION = 1e-7
# The loop ends after this many passes in a row that each gain under the share below.
_STALLS, _LEAST_GAIN = 2, 0.01
_LEAST_RLT_CUTS = 50


def violation(relaxation: Relaxation, w: Ints, true: Floats) -> Floats:
    """The true value less the optimum's, where a row profits from that error; else 0."""
    assert relaxation.point is not None
    structure, error = relaxation.structure, true - relaxation.point[w]
    matters = np.where(error > 0, structure.pushed_down[w], structure.pushed_up[w])
    noise = _LEAST_VIOLATION * (
        column_scale(*relaxation.box.at(w)) + 10 * np.abs(relaxation.point[w])
    )
    return np.where(matters & ~(np.abs(error) <= noise), np.nan_to_num(error, nan=1.0), 0.0)


def product_violation(relaxation: Relaxation) -> Floats:
    products, point = relaxation.problem.products, relaxation.point
    assert point is not None
    return violation(relaxation, products.w, point[products.x] * point[products.y])


def curve_violations(relaxation: Relaxation) -> list[Floats]:
    assert relaxation.point is not None
    found = []
    for curves in relaxation.problem.curves:
        x = np.clip(relaxation.point[curves.x], *relaxation.box.at(curves.x))
        found.append(violation(relaxation, curves.w, curves.function.value(x, curves.parameter)))
    return found


def separate(
    relaxation: Relaxation,
    passes: int,
    envelopes: bool = False,
    row_products: RowProducts | None = None,
    cliques: Cliques | None = None,
) -> bool:
    """Tangents of functions and convex rows are always separated; the rest on request.

    Returns False if the passes ran out while the bound was still moving.
    """
    terms = relaxation.projections.terms if envelopes else NO_INTS
    edges = relaxation.projections.edges(terms, relaxation.box) if len(terms) else None
    first, stalls = relaxation.value, 0
    for done in range(passes):
        point, box, before = relaxation.point, relaxation.box, relaxation.value
        # What the sweep found is lost without cuts, so two passes may overdraw the budget.
        if (
            point is None
            or relaxation.budget.out_of_time
            or (done >= 2 and relaxation.budget.spent)
        ):
            return True
        found = _tangents(relaxation, point)
        if edges is not None:
            found.append(_envelope_cuts(relaxation, point, terms, edges))
        if row_products:
            limit = max(_LEAST_RLT_CUTS, len(relaxation.problem.products) // 4)
            found.append(Cuts.of(Kind.RLT, *row_products.violated(point, box, limit)))
        if cliques:
            found.append(Cuts.of(Kind.SQUARE, *cliques.violated(point, box)))
        cuts = _violated(Cuts.stack(found), point)
        if not len(cuts):
            return True
        relaxation.add(cuts)
        relaxation.solve()
        gain, total = relaxation.value - before, relaxation.value - first
        stalls = (
            0
            if gain > _LEAST_GAIN * min(total, abs(before)) + 1e-7 * abs(before) + 1e-9
            else stalls + 1
        )
        if stalls >= (1 if relaxation.budget.spent else _STALLS):
            return True
    return False


def _tangents(relaxation: Relaxation, point: Floats) -> list[Cuts]:
    box = relaxation.box
    forms = relaxation.structure.convex_forms
    rows = [form.gradient_cut(point, box) for form in forms if form.is_violated(point)]
    for curves, error in zip(relaxation.problem.curves, curve_violations(relaxation)):
        # Above a square, the secant is already the best line.
        chosen = np.flatnonzero(error > 0 if curves.name == "square" else error)
        if len(chosen):
            rows.append(separating_lines(curves.take(chosen), box, point, np.sign(error[chosen])))
    return [Cuts.of(Kind.TANGENT, part) for part in rows]


def _envelope_cuts(relaxation: Relaxation, point: Floats, terms: Ints, edges: Edges) -> Cuts:
    products = relaxation.problem.products
    sign = np.sign(product_violation(relaxation)[terms])
    halfplanes = relaxation.projections.halfplanes[terms]
    under, over = halfplanes[:, :2].any(axis=(1, 2)), halfplanes[:, 2:].any(axis=(1, 2))
    chosen = np.flatnonzero(np.where(sign > 0, under, over) & (sign != 0) & ~edges.empty)
    if not len(chosen):
        return NO_CUTS
    terms, edges, sign = terms[chosen], edges.take(chosen), sign[chosen]
    slopes = tangent_slopes(edges, point[products.factors[terms]], sign)
    rows = plane_rows(products, terms, slopes, estimator_constant(edges, slopes, sign), sign)
    return Cuts.of(Kind.ENVELOPE, rows, products.factors[terms])


def _violated(cuts: Cuts, point: Floats) -> Cuts:
    rows = cuts.rows
    size = rows.total(np.abs(rows.value * point[rows.column])) + np.abs(rows.lower)
    return cuts.take(np.flatnonzero(rows.lower - rows.activity(point) > 1e-6 * size + 1e-9))
