"""What a run proved, and the choice of what is worth writing."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..geometry.propagation import product_range
from ..numerics import Bools, Floats, Ints, interval_product, sum_by
from ..relaxation.budget import Work
from ..relaxation.intervals import Box
from ..relaxation.parts import Part
from ..relaxation.problem import Problem
from ..relaxation.rows import Rows
from .cuts import Cuts, Kind
from .projections import is_bounded
from .search import Search

# A product bound must beat the box's by this share of the range to be news to a solver.
_LEAST_PRODUCT_GAIN = 1e-3


@dataclass
class Findings:
    """Indexed like the whole problem. Objective bounds are for minimising, -inf if none."""

    box: Box
    # Columns whose new bounds a solver should get.
    bound_matters: Bools
    halfplanes: Floats
    occurrences: Ints
    # For each product, why it was not projected, or ''.
    skipped: list[str]
    status: str = "completed"
    bounds: tuple[float, float, float] = (-np.inf, -np.inf, -np.inf)
    rounds: int = 0
    corners_wanted: int = 0
    corners_filtered: int = 0
    work: Work = field(default_factory=Work)
    cuts: list[Cuts] = field(default_factory=list)
    # The final LP of each part.
    lp_rows: list[Rows] = field(default_factory=list)

    @staticmethod
    def nothing(problem: Problem) -> Findings:
        count = len(problem.products)
        return Findings(
            Box(problem.lower, problem.upper),
            np.zeros(problem.width, dtype=bool),
            np.zeros((count, 4, 3)),
            np.ones(count, dtype=np.int64),
            ["limit"] * count,
        )

    def take_over(self, part: Part, search: Search, write_all: bool) -> None:
        relaxation, columns = search.relaxation, part.columns
        relaxation.projections.drop_redundant(relaxation.box)
        self.box.intersect(columns, relaxation.box.lower, relaxation.box.upper)
        self.halfplanes[part.products] = relaxation.projections.halfplanes
        self.occurrences[part.products] = search.structure.occurrences
        for term, reason in zip(part.products.tolist(), _reasons(search, write_all)):
            self.skipped[term] = reason
        self.corners_wanted += search.corners.wanted
        self.corners_filtered += search.corners.filtered
        self.work.add(relaxation.budget.work)
        rows = relaxation.program.rows
        self.lp_rows.append(replace(rows, column=columns[rows.column]))

        reduced = _reduced_costs(search)
        self.bound_matters[columns] = write_all | _shapes_estimators(part.problem) | (reduced != 0)
        cuts = _worth_writing(search, reduced, write_all)
        origin = columns[np.where((cuts.kind == Kind.RLT)[:, None] & [True, False], 0, cuts.origin)]
        origin[cuts.kind == Kind.RLT, 0] = part.rows[cuts.origin[cuts.kind == Kind.RLT, 0]]
        self.cuts.append(
            Cuts(replace(cuts.rows, column=columns[cuts.rows.column]), cuts.kind, origin)
        )


def _reasons(search: Search, all_terms: bool) -> list[str]:
    structure, relaxation = search.structure, search.relaxation
    stopped = relaxation.budget.spent and (all_terms or search.bound_obbt is None)
    cases = {
        "binary": structure.has_binary,
        "convex": structure.only_convex,
        "unbounded": ~is_bounded(search.problem.products, relaxation.box),
        "": search.examined,
        "limit": search.unfinished | stopped,
    }
    return np.select(list(cases.values()), list(cases), "not needed").tolist()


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


def _worth_writing(search: Search, reduced: Floats, write_all: bool) -> Cuts:
    """Every row costs the solver at every node, so by default only those under the bound go out."""
    relaxation, products = search.relaxation, search.problem.products
    bound = relaxation.bound
    if not write_all and not bound > search.bound_initial + 1e-4 * abs(bound) + 1e-7:
        return Cuts.stack([])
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
