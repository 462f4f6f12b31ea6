"""What a local solver on the model as written is asked, in the user's variables and units."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ..numerics import Floats
from ..primal.local_solver import Nearness
from ..runtime.budget import Budget


class Attempt(NamedTuple):
    """One local solve. The arrays run over the checker's variables, and integers are relaxed."""

    start: Floats
    # The user's own bounds, except where a variable is fixed or an integer is restricted.
    lower: Floats
    upper: Floats
    nearness: Nearness
    budget: Budget
    # Whether the solver has a core to itself, and so need not be paused for other work.
    has_own_core: bool = False
    # By how much a solver may widen the bounds and the inequalities. This is Ipopt's default.
    widening: float = 1e-8


class Outcome(NamedTuple):
    """The solver's last point, and whether the solver takes it for a local optimum."""

    values: Floats
    has_converged: bool
    # By how much the solver has widened the bounds and the inequalities.
    widening: float = 0.0


class Unusable(Exception):
    """The solver failed without a last point. The message completes "the local solver ..."."""


class NlpSolver(Protocol):
    """POUNCE, Ipopt, a Pyomo solver of the user's, or our successive LPs with callbacks."""

    name: str

    def solve(self, attempt: Attempt) -> Outcome | None:
        """None if the time ran out before it had a point to give. Raises Unusable."""
