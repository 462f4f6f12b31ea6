"""What a partner is asked, and what it replies. Objective values are for minimising."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, Protocol

from ..status import Status

# Solvers' stand-ins for infinity start here.
INFINITE = 1e19


class Exchange(Protocol):
    """What a solver's callbacks see of the engine. Points run along the request's variables."""

    def is_due(self) -> bool:
        """Whether it is time to tell the bound and to look for a point again."""

    def tell(self, bound: float = -math.inf, values: Sequence[float | None] = ()) -> None:
        """Pass on a dual bound, or a new incumbent. With neither, it says that more follows."""

    def take(self) -> tuple[list[float], float] | None:
        """The engine's latest incumbent with its value, unless that was taken before."""


@dataclass(frozen=True)
class Request:
    """One turn of a partner, on a private copy of the model whose values hold the start."""

    model: Any
    # The variables whose values are wanted, and 1 if the model minimises or -1 if it maximises.
    variables: list[Any]
    sense: int
    seconds: float
    rel_gap: float
    threads: int | None = None
    tee: bool = False
    # A little worse than the incumbent, so that the partner can accept that point.
    cutoff: float = math.inf
    # The dual bound that would prove the incumbent optimal.
    target: float = math.inf
    # For each variable, the factor from its value to that in the user's model; none if all are 1.
    units: Sequence[float] = ()
    # In a child process: where a solver's callbacks trade points and tell of the bound.
    exchange: Exchange | None = None

    def scaled(self, values: Sequence[float]) -> list[float]:
        return [x / unit for x, unit in zip(values, self.units or repeat(1.0))]

    def unscaled(self, values: Sequence[float | None]) -> list[float | None]:
        return [x and x * unit for x, unit in zip(values, self.units or repeat(1.0))]


@dataclass(frozen=True)
class Reply:
    """What a partner says. The ledger believes none of it unchecked."""

    # OPTIMAL, LOCALLY_OPTIMAL, INFEASIBLE, UNBOUNDED, INFEASIBLE_OR_UNBOUNDED or INTERRUPTED; and
    # COMPLETED for any other end, which claims nothing.
    status: Status
    # Only a number that is known to be the solver's dual bound.
    dual_bound: float = -math.inf
    # Along the request's variables; empty without a point.
    values: Sequence[float | None] = ()
    # Why a global solver is not global on this model, as a clause; None if it is.
    doubt: str | None = None


def dual_bound(number: Any, sense: int) -> float:
    """A solver's bound in the model's own sense, turned for minimising; -inf if it is no number."""
    is_number = isinstance(number, int | float) and abs(number) < INFINITE
    return sense * float(number) if is_number else -math.inf
