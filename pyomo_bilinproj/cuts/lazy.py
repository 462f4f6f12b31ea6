"""McCormick's inequalities for the products that do not get them from the start."""

from __future__ import annotations

import numpy as np

from ..lifted.estimators import mccormick
from ..lifted.optimum import Optimum
from .family import NOTHING, Derived, Family


class LazyMcCormick(Family):
    """Where other cuts are far stronger, McCormick's rows are nearly all slack and slow the LP.

    They are then added only when violated, which a tree needs in order to converge. Solvers derive
    them themselves, so they are not written to the model.
    """

    name = "lazy McCormick"

    def separate(self, optimum: Optimum) -> Derived:
        products = self.problem.products
        is_lazy = self.structure.is_lazy[products.w]
        if not is_lazy.any():
            return NOTHING
        errors = np.where(is_lazy, optimum.product_errors, 0.0)
        return Derived.anonymous(mccormick(products, optimum.box, errors > 0, errors < 0))
