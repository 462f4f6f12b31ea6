"""SOS constraints by binary variables. Pyomo has no transformation for them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from pyomo.core import Binary, Constraint, ConstraintList, Var, VarList

from ..modeling.conditions import best_run, members_of
from ..modeling.evaluation import Evaluator
from ..modeling.model_copy import add_to


class SosChoice:
    """One binary chooses each run of `level` neighbours, and a member outside it is zero.

    Only the row that chooses one run goes where the constraint was. If that is a Disjunct which
    is off, all runs may be chosen, and the members are free.
    """

    def __init__(self, sos: Any, block: Any) -> None:
        """Deactivates the constraint, and puts the choice into `block`."""
        self.members, self._level, self._block = members_of(sos), sos.level, block
        block.run = Var(range(max(len(self.members) - sos.level, 0) + 1), domain=Binary)
        block.one_run = Constraint(expr=sum(block.run.values()) == 1)
        if all(member.value is not None for member in self.members):
            first = best_run(sos, Evaluator({}))
            block.run.set_values({k: int(k == first) for k in block.run})
        sos.deactivate()

    @property
    def row(self) -> Any:
        return self._block.one_run

    def link(self, target: Any, bounds_of: Callable[[Any], tuple[float, float]]) -> Any:
        """Add to `target` the rows that hold members at zero, and return them.

        A member without bounds is multiplied by a binary instead.
        """
        rows, runs = add_to(target, "sos_links", ConstraintList()), self._block.run
        switches = add_to(target, "sos_switches", VarList(domain=Binary))
        for k, member in enumerate(self.members):
            chosen = sum(runs[j] for j in range(k - self._level + 1, k + 1) if j in runs)
            lower, upper = bounds_of(member)
            if math.isfinite(upper - lower):
                rows.add(member >= min(lower, 0.0) * chosen)
                rows.add(member <= max(upper, 0.0) * chosen)
            else:
                is_on = switches.add()
                rows.add(is_on <= chosen)
                rows.add(member * (1 - is_on) == 0)
        return rows
