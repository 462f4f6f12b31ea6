"""The polygons' own inequalities, as rows."""

from __future__ import annotations

import numpy as np

from ..lifted.polygons import Polygons
from ..lifted.problem import Problem
from ..lifted.rows import Rows
from ..numerics import Bools, Floats, Ints
from .family import Derived, Family


class ProjectionRows(Family):
    """The inequalities a*x + b*y <= c that cut corners off the terms' boxes.

    A diagonal LP derives them from the relaxation, which therefore implies them. They are never
    added to the LP, and are only written to the model.
    """

    name = "projections"
    constraint_list = "projections"
    source = "projection of the relaxation onto {} and {}"

    def of_terms(self, wanted: Bools, polygons: Polygons) -> Derived:
        """Return the inequalities of the `wanted` terms as `>=` rows.

        An inequality is left out if it bounds a single factor, or if the model already states it.
        """
        halfplanes = polygons.halfplanes
        term, corner = np.nonzero(halfplanes[..., :2].all(axis=2) & wanted[:, None])
        lines, factors = halfplanes[term, corner], self.problem.products.factors[term]
        new = ~_repeats_a_row(self.problem, factors, lines)
        return Derived(Rows.at_least(factors[new], -lines[new, :2], -lines[new, 2]), factors[new])


def _repeats_a_row(problem: Problem, factors: Ints, lines: Floats) -> Bools:
    """Mark the inequalities that equal a two-column row of the problem, up to scaling."""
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
