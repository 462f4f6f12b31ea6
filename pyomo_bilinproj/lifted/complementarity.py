"""Products that must be zero, as in a complementarity condition x >= 0, y >= 0, x*y <= 0.

McCormick's inequalities say little of such a product, and nothing if a factor has no upper bound.
But it is a disjunction of two linear cases, x = 0 or y = 0. The tree branches on these cases, and
each column lies in the hull of its ranges in the two.
"""

from __future__ import annotations

import numpy as np

from ..numerics import Bools, Floats
from ..runtime.deadline import Deadline
from .intervals import Box, propagate
from .probing import Implications, probe
from .problem import Problem, Products

# Each round can bound one more layer of a network of such conditions.
_MOST_ROUNDS = 50


def signs_of_factors(products: Products, box: Box) -> Floats:
    """For [term, factor], 1 if the factor is never negative, -1 if never positive, and else 0."""
    lower, upper = box.at(products.factors)
    return np.where(lower >= 0, 1.0, np.where(upper <= 0, -1.0, 0.0))


def must_be_zero(products: Products, box: Box) -> Bools:
    """Mark the products that must be zero, although each factor has a range that ends at zero."""
    (lower, upper) = box.at(products.factors)
    sign = signs_of_factors(products, box).prod(axis=1)
    ends_at_zero = ((lower == 0) != (upper == 0)).all(axis=1) & (sign != 0)
    return ends_at_zero & np.where(sign > 0, box.upper[products.w] <= 0, box.lower[products.w] >= 0)


def bound_by_zero_products(problem: Problem, box: Box, deadline: Deadline) -> None:
    """Narrow `box` to the hull of the two cases of each such product. May raise Infeasible."""
    width = problem.width
    for _ in range(_MOST_ROUNDS):
        factors = problem.products.factors[must_be_zero(problem.products, box)].ravel()
        if not len(factors) or deadline.passed:
            return
        # In case 2*k the first factor of the k-th product is zero, and in case 2*k + 1 the second.
        zero = np.zeros(len(factors))
        given = Implications(width, np.arange(len(factors)) * width + factors, Box(zero, zero))
        implied = probe(problem, box, given)
        before = box.copy()
        cases, columns = np.divmod(implied.keys, width)
        lower, upper = implied.at(cases ^ 1, columns, box)
        own = implied.ranges
        box.intersect(columns, np.minimum(lower, own.lower), np.maximum(upper, own.upper))
        propagate(problem, box, deadline)
        if box.shrinkage(before).max() < 1:
            return
