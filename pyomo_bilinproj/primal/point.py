"""A feasible point, and who found it."""

from __future__ import annotations

from dataclasses import dataclass

from ..numerics import Floats

SEARCH, START = "search", "start"
# It stands in place of a heuristic's name.
EARLIER_SOLVE = "earlier solve"


@dataclass(frozen=True)
class Point:
    """A point that the user's own constraints accept."""

    # Its value in each lifted column, and the user's objective there, for minimising.
    columns: Floats
    value: float
    # The values of the user's variables, in the judge's order.
    values: tuple[float, ...]
    # Who found it: `SEARCH`, `START`, or a partner's name.
    source: str
    # For a point of the search, the heuristic.
    heuristic: str | None = None
