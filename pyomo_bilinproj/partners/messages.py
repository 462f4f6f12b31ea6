"""What a partner is asked, and what it replies. Objective values are for minimising."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..status import Status

# Solvers' stand-ins for infinity start here.
INFINITE = 1e19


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
    # Whether the model has changed, or the cutoff is worth giving up the tree of an earlier turn.
    is_restart: bool = False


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


def dual_bound(number: Any, sense: int) -> float:
    """A solver's bound in the model's own sense, turned for minimising; -inf if it is no number."""
    is_number = isinstance(number, int | float) and abs(number) < INFINITE
    return sense * float(number) if is_number else -math.inf
