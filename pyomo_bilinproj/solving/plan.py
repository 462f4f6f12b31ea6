"""A checked point in the user's own variables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pyomo.common.collections import ComponentMap

from ..report.data import relative_gap


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A point that has passed the check, as a callback gets it and as `results.plans` holds it."""

    #: The objective's value; None if the model has no objective.
    objective: float | None
    #: The dual bound at the time; None if there was none.
    bound: float | None
    #: The time since the solve began.
    seconds: float
    #: The value of each variable that was solved for, Boolean ones too.
    values: ComponentMap

    @property
    def gap(self) -> float | None:
        return relative_gap(self.bound, self.objective)

    def __getitem__(self, variable: Any) -> Any:
        """The variable's value in this plan, or its own if it is fixed or in no constraint."""
        if variable not in self.values and variable.is_logical_type():
            # A Disjunct's indicator follows its binary.
            binary = variable.get_associated_binary()
            if binary is not None and binary in self.values:
                return bool(round(self.values[binary]))
        return self.values.get(variable, variable.value)

    def __repr__(self) -> str:
        return f"<Plan: objective {self.objective}, {len(self.values)} variables>"

    def load(self) -> None:
        """Put the values into the model's variables. Suffixes stay as they are."""
        for variable, value in self.values.items():
            variable.set_value(value, skip_validation=True)
