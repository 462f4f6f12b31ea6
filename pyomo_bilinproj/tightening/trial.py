"""Try the new products that a family of cuts proposes, and keep them only if the LP gains.

After the first round, a family may propose products that the model lacks. They stay only if a few
passes of separation clearly raise the dual bound. A new product gets bounds, McCormick's
inequalities and a polygon like any other. No point needs to satisfy it, and the tree does not
branch for its sake.
"""

from __future__ import annotations

import math

from .. import tuning
from ..cuts.family import Family
from ..numerics import Ints
from .separation import separate_until
from .tightener import Tightener

# New products must raise the bound by this share of its size, or of the gap if that is less.
_WORTH_NEW_PRODUCTS = 0.02
# Under a cutoff they must also pay for a larger LP at each node: doubling the products must close
# this much more of the gap, up to a limit.
_WORTH_DOUBLING, _MOST_ASKED = 0.2, 0.6


def try_new_products(
    old: Tightener, family: Family, gap: float, has_tree: bool
) -> tuple[Tightener, Ints] | None:
    """A tightener with the family's new products, and their factors; None if they do not pay.

    `gap` is the distance from the bound to the cutoff. A trial that fails leaves `old` and its
    budget of ticks as they were, so it costs a few LPs and changes no result.
    """
    budget, before = old.relaxation.budget, old.relaxation.value
    if family.is_tried_only_before_a_tree and not has_tree:
        return None
    if not math.isfinite(before) or budget.out_of_time or budget.iterations_left <= 0:
        return None
    factors = family.new_products(old.problem, old.structure)
    if not len(factors):
        return None
    growth = len(factors) / len(old.problem.products) if math.isfinite(gap) else 0.0
    share = min(_WORTH_NEW_PRODUCTS + _WORTH_DOUBLING * growth, _MOST_ASKED)
    ticks_left = budget.ticks_left
    budget.allow_at_least(max(old.grant, tuning.TRIAL_BEFORE_A_TREE * has_tree))
    trial = old.with_products(factors)
    relaxation = trial.relaxation

    def has_gained() -> bool:
        size = min(max(abs(before), abs(relaxation.value)), gap)
        return relaxation.value - before > share * size + 1e-7

    separate_until(relaxation, trial.families, family.trial_passes, has_gained)
    # More passes of the old cuts can gain too, so the bound must rest on what is new.
    is_used = family.needs_projections or relaxation.pressure()[old.problem.width :].any()
    if has_gained() and is_used and relaxation.bound > old.relaxation.bound:
        budget.allow(max(ticks_left, 2 * old.grant))
        return trial, factors
    budget.allow(ticks_left)
    return None
