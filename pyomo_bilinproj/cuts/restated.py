"""The model's own rows of polar power flow, in the terms that the cuts on them use."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics import Floats, Ints
from .family import Derived, Family
from .polar_lines import polar_lines


class RestatedRows(Family):
    """Written to the model, and never added to the LP, which has these rows already.

    A solver does not see that cos(a - b) is cos(b - a), or that v*u*(g*cos + b*sin) holds the term
    v*u*cos. Cuts on that term would tell it nothing without a row that ties the term to the flows.
    """

    name = "restated"
    constraint_list = "restated_rows"
    source = "{} multiplied out, so that it holds {}"
    origin_starts_with_row = is_written_at_any_degree = True

    def with_multipliers(self, used: Ints, y: Floats) -> Derived:
        """The side of each row with such a term on which one of these multipliers leans."""
        problem = self.problem
        is_own = used < len(problem.rows)
        used, rows = used[is_own], problem.rows.take(used[is_own]).scaled(np.sign(y[is_own]))
        is_polar = np.isin(rows.column, polar_lines(problem).parts)
        term = rows.largest(is_polar * rows.column).astype(np.int64)
        chosen = np.flatnonzero((rows.total(is_polar) > 0) & np.isfinite(rows.lower))
        rows = replace(rows, upper=np.full(len(rows), np.inf))
        return Derived(rows, np.column_stack([used, term])).take(chosen)
