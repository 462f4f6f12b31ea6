"""SOS constraints by binary variables. Pyomo has no transformation for them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from pyomo.core import Binary, Constraint, Var, VarList

from ..modeling.conditions import best_run, members_of
from ..modeling.evaluation import Evaluator


class SosChoice:
    """One binary chooses each run of `level` neighbours, and a member outside it is zero.

    Only the row that chooses one run goes where the constraint was. If that is a Disjunct which
    is off, all runs may be chosen, and the members are free.
    """

    def __init__(self, sos: Any, block: Any) -> None:
        """Deactivates the constraint, and puts the choice into `block`."""
        self.members = members_of(sos)
        self._level = sos.level
        self._block = block
        block.run = Var(range(max(len(self.members) - sos.level, 0) + 1), domain=Binary)
        block.one_run = Constraint(expr=sum(block.run.values()) == 1)
        if all(member.value is not None for member in self.members):
            first = best_run(sos, Evaluator({}))
            block.run.set_values({k: int(k == first) for k in block.run})
        sos.deactivate()

    @property
    def row(self) -> Any:
        return self._block.one_run

    def link(self, rows: Any, bounds_of: Callable[[Any], tuple[float, float]]) -> list[Any]:
        """Add to a ConstraintList the rows that hold members at zero, and return them.

        A member without bounds is multiplied by a binary instead.
        """
        runs = self._block.run
        links = []
        self._block.switch = switches = VarList(domain=Binary)
        for k, member in enumerate(self.members):
            chosen = sum(runs[j] for j in range(k - self._level + 1, k + 1) if j in runs)
            lower, upper = bounds_of(member)
            if math.isfinite(upper - lower):
                links += [member >= min(lower, 0.0) * chosen, member <= max(upper, 0.0) * chosen]
            else:
                is_on = switches.add()
                links += [is_on <= chosen, member * (1 - is_on) == 0]
        return list(map(rows.add, links))
