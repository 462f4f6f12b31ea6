"""Prove that one problem restricts another, so that the other's dual bound holds for it too."""

from __future__ import annotations

import numpy as np

from ..numerics import Bools, Floats, Ints
from .fingerprint import fingerprint
from .problem import Problem


def is_restriction(inner: Problem, outer: Problem) -> bool:
    """Whether each point of `inner` is one of `outer`, where its objective value is no higher.

    The two must have the same terms and the same pattern of entries. Bounds and sides may then be
    tighter, and a coefficient may differ where the sign of its column shows that this only tightens
    its row or raises the objective.
    """

    def pattern(problem: Problem) -> bytes:
        rows = problem.rows
        terms = (problem.products, problem.curves)
        return fingerprint(*terms, problem.integer, rows.length, rows.column, problem.costs[0])

    if pattern(inner) != pattern(outer):
        return False
    is_positive = inner.lower >= 0
    is_positive[inner.squares.w] = True
    plain = ~inner.products.is_quotient
    is_positive[inner.products.w[plain]] |= is_positive[inner.products.factors[plain]].all(axis=1)

    def never_adds(change: Floats, columns: Ints) -> Bools:
        """Mark the changes of coefficients that cannot raise their row's activity."""
        return (change == 0) | np.where(change < 0, is_positive[columns], inner.upper[columns] <= 0)

    rows, others = inner.rows, outer.rows
    change = rows.value - others.value
    checks = [
        inner.lower >= outer.lower,
        inner.upper <= outer.upper,
        rows.lower >= others.lower,
        rows.upper <= others.upper,
        never_adds(change, rows.column) | np.isinf(others.lower)[rows.row],
        never_adds(-change, rows.column) | np.isinf(others.upper)[rows.row],
    ]
    if inner.objective and outer.objective:
        checks.append(never_adds(outer.costs[1] - inner.costs[1], inner.costs[0]))
        checks.append(inner.objective.lower >= outer.objective.lower)
    return all(check.all() for check in checks)
