"""A variable whose domain is a finite set of numbers, by integer variables."""

from __future__ import annotations

from typing import Any

from pyomo.core import (
    Binary,
    ConstraintList,
    Integers,
    RangeSet,
    Reals,
    Var,
    VarList,
    quicksum,
)

from .ranges import grid_of


class DiscreteDomain:
    """In an evenly spaced RangeSet one integer counts the steps. Else each member has a binary."""

    def __init__(self, variable: Any, block: Any, is_own: bool) -> None:
        """Puts the rows into `block`, and widens the domain if the variable `is_own`."""
        domain, bounds = variable.domain, variable.bounds
        self.variable = variable
        self._members = list[float]()
        self._first, last, self._step = domain.get_interval()
        block.rows = self.rows = ConstraintList()
        if self._step and domain.ctype is RangeSet:
            block.steps = Var(domain=Integers, bounds=(0, round((last - self._first) / self._step)))
            self.rows.add(variable == self._first + self._step * block.steps)
            block.steps.value = round(((variable.value or 0) - self._first) / self._step)
        else:
            self._members = sorted(domain)
            block.pick = VarList(domain=Binary)
            picks = [(member, block.pick.add()) for member in self._members]
            self.rows.add((1, quicksum(pick for _, pick in picks), 1))
            self.rows.add(variable == quicksum(member * pick for member, pick in picks))
            for member, pick in picks:
                pick.value = int(member == variable.value)
        self.grid = grid_of(self._members or (self._first, self._step))
        if is_own:
            variable.domain = Integers if self.grid == 1 else Reals
            variable.bounds = bounds

    def nearest(self, number: float) -> float:
        if self._members:
            return min(self._members, key=lambda member: abs(member - number))
        return float(self._first + self._step * round((number - self._first) / self._step))
