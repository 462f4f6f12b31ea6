"""The rules that decide which bounds and rows are written to the model.

Every row costs a solver time at each node, and any bound can upset its presolve. So what is written
depends on whether tightening has moved the dual bound:

- With terms='all', or without an objective, all bounds are written, with every projection and
  product bound and the cuts that have a dual value in the last LP.
- If the bound has moved, the rows with a dual value are written, with the projections of their
  terms. So are the bounds of integers and of variables inside terms, and those that the dual bound
  depends on.
- If it has not moved, no row is written. With a cutoff the same bounds are. Without one, only the
  very bounds that the dual bound depends on are.
- If there is no dual bound, only finite ranges of integers and of variables inside terms are
  written.

Some families form one system, of which a solver's tree needs more than our root does, and are
written whole. Where the rows of blocks give nearly all the gain, no other nonlinear row is written.
Nonlinear rows are written as they are. Their sums under the LP's multipliers would be linear and
prove the same root bound, but would not tighten as a solver branches.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..cuts.block_rows import BlockRows
from ..cuts.cones import ConeCuts
from ..cuts.product_bounds import ProductBounds
from ..cuts.projections import ProjectionRows
from ..cuts.restated import RestatedRows
from ..cuts.sectors import SectorCuts
from ..cuts.table import NO_CUTS, Cuts
from ..lifted.intervals import Box
from ..lifted.parts import Part
from ..lifted.problem import Problem
from ..modeling.expressions import degrees_of
from ..modeling.reader import Reading
from ..numerics import Bools, Floats, magnitude, sum_by
from ..tightening.findings import FinalLp, Findings
from .convex_models import may_pass_as_convex
from .rounding import round_bounds, round_rows

# A smaller move of the objective bound is within the gap at which solvers stop.
_LEAST_MOVE = 1e-4
# A bound is rewritten only if it gains this share of its declared range.
_LEAST_BOUND_GAIN = 1e-4
# A bound beyond both this and ten times every bound and side in the model is not written, because
# it causes numerical trouble in solvers.
_HARMFUL_BOUND = 1e6
# Most solvers lift each nonlinear expression of each row anew, so such rows cost them dearly.
# They are written only if, on average, each moves the bound by this share of its size.
_LEAST_GAIN_OF_A_GENERAL_ROW = 0.005
# Blocks carry the gain if their rows alone give this share of it.
_ENOUGH_OF_THE_GAIN = 0.9


@dataclass(frozen=True)
class Policy:
    """The circumstances of a call that affect what is written.

    `everything` stands for terms='all', and `only_linear` for rows='linear'.
    """

    everything: bool
    has_cutoff: bool
    only_linear: bool
    # The incumbent. It is feasible only within a tolerance, but must satisfy all that is written.
    point: Floats | None = None


@dataclass(frozen=True)
class Selection:
    """The bounds and rows to write, already rounded.

    Where no new bound is to be written, `box` holds the declared one.
    """

    # With a column for each new product, which `box` and `cuts` may refer to.
    reading: Reading
    box: Box
    cuts: Cuts
    # The number of variables that would get a tighter bound if everything were written.
    bounds_withheld: int = 0

    @staticmethod
    def nothing(reading: Reading) -> Selection:
        """Return the selection that leaves the model as it is."""
        return Selection(reading, Box(reading.problem.lower, reading.problem.upper), NO_CUTS)


@np.errstate(all="ignore")
def select(reading: Reading, findings: Findings, policy: Policy) -> Selection:
    """Choose from the `findings` what to write to the model of `reading`, and round it.

    Candidates come from the final LP of each part. They are widened to admit the incumbent and
    rounded outward. Rows are then dropped if the `policy` excludes them, if they cost a solver more
    than they gain, or if a convex solver might accept the model without them. Each step only
    relaxes or omits a certified result, so the selection is valid.
    """
    declared, wanted = reading.declared or (None, np.zeros(0, dtype=bool))
    if declared is not None:
        problem = replace(reading.problem, lower=declared.lower, upper=declared.upper)
        reading = replace(reading, problem=problem)
    own_reading = reading
    reading = reading.with_products(findings.new_products)
    problem = reading.problem
    everything = policy.everything or not problem.objective
    matters = np.full((2, problem.width), everything)
    parts = []
    for lp in findings.final_lps:
        matters[:, lp.part.columns], own = _of_part(lp, everything, policy.has_cutoff)
        parts.append(_in_whole(lp.part, own))
    matters[:, findings.presolved_factors] |= matters.any()
    matters[:, : len(wanted)] |= wanted
    cuts = Cuts.stack(parts)
    proved, rows = findings.box, cuts.rows
    if policy.point is not None:
        point = np.append(policy.point, policy.point[findings.new_products].prod(axis=1))
        proved = Box(np.fmin(proved.lower, point), np.fmax(proved.upper, point))
        rows = replace(rows, lower=np.fmin(rows.lower, rows.activity(point)))
    rows, usable = round_rows(rows, proved)
    degrees = degrees_of(reading.columns)
    degree = rows.largest(np.array([degrees[k] for k in rows.column.tolist()]) * (rows.value != 0))
    if policy.only_linear:
        usable &= degree <= 1
    if not everything:
        is_exempt = cuts.where(lambda family: family.is_written_at_any_degree)
        usable &= _earn_their_place(findings, (degree > 2) & ~is_exempt)
        usable &= _beside_blocks(findings, cuts, degree > 1)
    own_box = findings.without_new_products(own_reading.problem).box
    if usable.any() and may_pass_as_convex(own_reading, own_box):
        usable[:] = False
    cuts = Cuts(rows, cuts.family, cuts.origin).take(np.flatnonzero(usable))
    box, fullest = (_bounds(problem, proved, m) for m in (matters, np.ones_like(matters)))
    withheld = np.flatnonzero((box.lower != fullest.lower) | (box.upper != fullest.upper))
    return Selection(
        reading, box, cuts, sum(reading.columns[k].kind == "variable" for k in withheld)
    )


def _of_part(lp: FinalLp, everything: bool, has_cutoff: bool) -> tuple[Bools, Cuts]:
    """Mark the bounds of one part that are worth writing, and choose its rows.

    The marks are [lower or upper, column], or one for both bounds of each column.
    """
    box, bound = lp.box, lp.bound
    reduced = _reduced_costs(lp)
    shapes = _shapes_estimators(lp.part.problem)
    if everything or bound > lp.bound_initial + _LEAST_MOVE * abs(bound) + 1e-7:
        return everything | shapes | (reduced != 0), _rows(lp, reduced, everything)
    if has_cutoff:
        return shapes | (reduced != 0), NO_CUTS
    if bound == -np.inf:
        return shapes & np.isfinite(box.upper - box.lower), NO_CUTS
    return _holds_up_the_bound(lp, reduced), NO_CUTS


def _bounds(problem: Problem, box: Box, matters: Bools) -> Box:
    """Return the declared box, with the rounded bounds that matter and are worth writing."""
    lower, upper = round_bounds(problem, box)
    size = np.minimum(np.abs(box.lower), np.abs(box.upper))
    stated = np.abs(
        np.concatenate([problem.lower, problem.upper, problem.rows.lower, problem.rows.upper])
    )
    largest = max(_HARMFUL_BOUND, 10 * stated[np.isfinite(stated)].max(initial=0))
    scale = np.where(magnitude(lower, upper) <= largest, upper - lower, 1 + size)
    declared = problem.upper - problem.lower
    least = np.where(problem.integer, 0, _LEAST_BOUND_GAIN * np.minimum(declared, scale))
    raised = matters[0] & (lower - problem.lower > least) & (np.abs(lower) <= largest)
    cut = matters[1] & (problem.upper - upper > least) & (np.abs(upper) <= largest)
    return Box(np.where(raised, lower, problem.lower), np.where(cut, upper, problem.upper))


def _holds_up_the_bound(lp: FinalLp, reduced: Floats) -> Bools:
    """Mark the bounds [lower or upper, column] that the multipliers use, directly or in a row.

    A McCormick row uses one bound of each factor, which it has as the other factor's coefficient.
    Any further bound would change a solver's path without raising its root bound.
    """
    problem = lp.part.problem
    ends = np.array([lp.box.lower, lp.box.upper])
    products = problem.products
    used = lp.multipliers[0]
    rows = lp.rows.take(used[~np.isin(used, np.flatnonzero(problem.is_constraint))])
    holds = np.array([reduced > 0, reduced < 0])
    term_of = np.full(problem.width, -1)
    term_of[products.own] = np.arange(len(products))
    planes = np.flatnonzero(rows.length == 3)
    entries = rows.entries(planes).reshape(-1, 3)
    columns, values = rows.column[entries], rows.value[entries]
    # A plane has the columns (w, x, y), and belongs to x if that is the quotient w/y.
    relations = np.vstack([np.column_stack([products.w, products.factors]), [-1, -1, -1]])
    is_quotient = (relations[term_of[columns[:, 1]]] == columns).all(axis=1)
    relation = relations[term_of[np.where(is_quotient, columns[:, 1], columns[:, 0])]]
    factors = relation[:, 1:]
    is_corner = ends[:, columns[:, 1:]] == -values[:, :0:-1] / values[:, :1]
    is_mccormick = (columns == relation).all(axis=1) & is_corner.any(axis=0).all(axis=1)
    for side in 0, 1:
        holds[side, factors[is_mccormick][is_corner[side, is_mccormick]]] = True
    others = np.setdiff1d(np.arange(len(rows)), planes[is_mccormick])
    holds[:, rows.take(others).column] = True
    # A product's bound of zero rests only on the signs of its factors.
    own = holds[:, products.w]
    holds[:, products.factors[(own & (ends[:, products.w] != 0)).any(axis=0)]] = True
    signed = products.factors[own.any(axis=0)].ravel()
    holds[:, signed] |= ends[:, signed] == 0
    return holds


def _shapes_estimators(problem: Problem) -> Bools:
    """Mark the arguments of terms, the columns in rows that define sums, and the integers."""
    shapes = problem.integer.copy()
    shapes[problem.arguments] = True
    shapes[problem.rows.column[~problem.is_constraint[problem.rows.row]]] = True
    return shapes


def _reduced_costs(lp: FinalLp) -> Floats:
    """Return the reduced costs of the final LP, with noise set to zero.

    A positive one means that the dual bound depends on the column's lower bound, and a negative one
    that it depends on the upper bound.
    """
    problem = lp.part.problem
    if not problem.objective:
        return np.zeros(problem.width)
    used, y = lp.multipliers
    rows = lp.rows.take(used)
    columns = np.concatenate([problem.objective.column, rows.column])
    terms = np.concatenate([problem.objective.value, -y[rows.row] * rows.value])
    reduced = sum_by(columns, terms, problem.width)
    return np.where(
        np.abs(reduced) > 1e-7 * sum_by(columns, np.abs(terms), problem.width), reduced, 0.0
    )


def _rows(lp: FinalLp, reduced: Floats, everything: bool) -> Cuts:
    """Collect the cuts and product bounds with a dual value, and their terms' projections."""
    problem, binding = lp.part.problem, lp.cuts
    w = problem.products.w
    product_bounds = ProductBounds(problem, lp.structure)
    sides = np.array([reduced[w] > 0, reduced[w] < 0])
    if everything:
        sides |= product_bounds.owed_to_polygons(lp.box, lp.polygons)
    cuts = Cuts.stack(
        [
            binding.take(np.flatnonzero(binding.where(lambda family: family.constraint_list))),
            Cuts.of(ProductBounds, product_bounds.of_sides(sides, lp.box)),
        ]
    )
    from_polygon = cuts.where(lambda family: family.uses_polygon)
    terms = everything | np.isin(w, cuts.rows.column[from_polygon[cuts.rows.row]])
    projections = ProjectionRows(problem, lp.structure).of_terms(terms, lp.polygons)
    parts = [Cuts.of(ProjectionRows, projections), cuts]
    if cuts.where(lambda family: family in (ConeCuts, SectorCuts)).any():
        restated = RestatedRows(problem, lp.structure).with_multipliers(*lp.multipliers)
        parts.append(Cuts.of(RestatedRows, restated))
    return Cuts.stack(parts)


def _in_whole(part: Part, cuts: Cuts) -> Cuts:
    """Renumber the columns and origins of a part's cuts to those of the whole problem."""
    is_row = cuts.where(lambda family: family.origin_starts_with_row)[:, None] & [True, False]
    origin = np.empty_like(cuts.origin)
    origin[is_row] = part.rows[cuts.origin[is_row]]
    origin[~is_row] = part.columns[cuts.origin[~is_row]]
    return Cuts(part.rows_in_whole(cuts.rows), cuts.family, origin)


def _beside_blocks(findings: Findings, cuts: Cuts, nonlinear: Bools) -> Bools:
    """Mark the rows to keep. Where those of blocks carry the gain, other nonlinear ones go.

    Redundant nonconvex rows are what slows a solver's local solves most, or makes them fail.
    """
    first, _, last = findings.bounds
    is_of_block = cuts.where(lambda family: family is BlockRows)
    is_enough = findings.bound_of_blocks - first >= _ENOUGH_OF_THE_GAIN * (last - first)
    return is_of_block | ~nonlinear | (not (is_enough and is_of_block.any()))


def _earn_their_place(findings: Findings, general: Bools) -> Bools:
    """Mark the rows to keep. The `general` ones, of degree above 2, need enough average gain."""
    _, before, after = map(float, findings.bounds)
    return ~general | (
        after - before >= _LEAST_GAIN_OF_A_GENERAL_ROW * int(general.sum()) * abs(after)
    )
