"""Apply the rules of presolve in turn, until none finds anything.

Plant models are mostly definitions, and presolve runs in full only on such a model. It removes rows
with one entry, fixed columns, redundant and parallel rows, and columns that an equality defines. In
the solver it also fixes the columns that nothing wants away from a bound, which keeps an optimum
but not every point. The rules are those of LP presolve (Andersen and Andersen), with a bound on the
rounding error of each new number.

On any model it then bounds the qualities of mixers. If the presolved problem has no point, the
engine repeats its work on the problem as given, where tolerances have their meaning.
"""

from __future__ import annotations

import numpy as np

from .. import tuning
from ..lifted.intervals import Box, propagate
from ..lifted.levels import find_levels
from ..lifted.problem import Infeasible, Problem
from ..runtime.deadline import Deadline
from .aggregation import aggregation
from .dual_fixing import dual_fixing
from .fixed_columns import fixed_columns
from .mixer_bounds import mixer_bounds
from .parallel_rows import parallel_rows
from .quality_bounds import quality_bounds
from .reduction import Chain, LiftedReduction
from .redundant_rows import redundant_rows
from .singleton_rows import singleton_rows
from .substitution import is_replaceable

# These keep every feasible point, and the others only an optimum.
RULES = singleton_rows, fixed_columns, redundant_rows, aggregation, parallel_rows
DUAL_RULES = (dual_fixing,)
# A pass costs time in proportion to the problem, so it must remove this share of the columns.
_LEAST_SHARE_OF_A_PASS = 0.002


@np.errstate(all="ignore")
def presolve(problem: Problem, deadline: Deadline, keeps_every_point: bool) -> Chain:
    """The reductions of an unscaled problem. There are none if it turns out to be infeasible.

    That may be a matter of tolerances, which the engine settles on the problem as it is given.
    """
    least = max(tuning.SHARE_WORTH_A_PRESOLVE * problem.width, tuning.DEFINITIONS_WORTH_A_PRESOLVE)
    is_worth = _plain_definitions(problem) >= least
    try:
        # Mixers show only once the definitions of their qualities and loads are gone.
        is_tried = is_worth or _has_open_factors(problem, deadline)
        links = _reduced(problem, deadline, keeps_every_point) if is_tried else []
        reduced = links[-1].reduced if links else problem
        if link := mixer_bounds(reduced, deadline, keeps_every_point):
            links.append(link)
        elif links and not (is_worth or (keeps_every_point and _has_levels(reduced, deadline))):
            links = []
        reduced = links[-1].reduced if links else problem
        if not keeps_every_point and (link := quality_bounds(reduced, deadline)):
            links.append(link)
    except Infeasible:
        links = []
    return Chain.of(problem, links)


def _reduced(
    problem: Problem, deadline: Deadline, keeps_every_point: bool
) -> list[LiftedReduction]:
    links, width = [], np.inf
    while problem.width < (1 - _LEAST_SHARE_OF_A_PASS) * width:
        width = problem.width
        for rule in RULES if keeps_every_point else RULES + DUAL_RULES:
            if not deadline.passed and (link := rule(problem, deadline)) and link.reduced.width:
                links.append(link)
                problem = link.reduced
    return links


def _has_open_factors(problem: Problem, deadline: Deadline) -> bool:
    """Whether a factor of a product has no finite range, even after interval propagation."""
    box = Box(problem.lower, problem.upper)
    factors = problem.products.factors
    if np.isinf(box.upper - box.lower)[factors].any():
        propagate(problem, box, deadline)
    return bool(np.isinf(box.upper - box.lower)[factors].any())


def _has_levels(problem: Problem, deadline: Deadline) -> bool:
    """Whether a quality without a finite range has levels, which give rows on its loads."""
    propagate(problem, box := Box(problem.lower, problem.upper), deadline)
    if (levels := find_levels(problem, box)) is None:
        return False
    is_open = np.isinf(box.upper - box.lower)[[mixer.quality for mixer in levels.mixers]]
    return bool((is_open & np.isfinite(levels.ends).all(axis=0)).any())


def summary(given: Problem, presolved: Chain) -> str:
    """What presolve did, for the log."""
    sizes = [(p.width, len(p.rows), len(p.products)) for p in (given, presolved.reduced)]
    parts = zip(("columns", "rows", "bilinear terms"), *sizes)
    removed = ", ".join(f"{old - new} of {old} {name}" for name, old, new in parts)
    is_bounded = np.isinf(given.upper)[presolved.columns] & np.isfinite(presolved.reduced.upper)
    return f"Presolve removed {removed}, and gave {is_bounded.sum()} columns an upper bound"


def _plain_definitions(problem: Problem) -> int:
    """The fixed columns, and the equalities that fix a column or tie two linear ones."""
    rows = problem.rows
    is_free = is_replaceable(problem)
    is_tie = (rows.length <= 2) & (rows.total(is_free[rows.column].astype(float)) == rows.length)
    is_tie &= problem.is_constraint & (rows.upper - rows.lower <= 2 * problem.side_errors_by_row)
    return int(is_tie.sum() + (problem.lower == problem.upper).sum())
