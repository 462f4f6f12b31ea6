"""The protocol of all local solvers. Nothing that they return is believed without the check."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from enum import Enum, auto
from typing import NamedTuple, Protocol

from ..lifted.intervals import Box
from ..numerics import Floats
from ..runtime.budget import Budget
from .point import Point


class Nearness(Enum):
    """What is known of a start. It decides how far a solver's first steps may go."""

    # The user's own values take the place of the start wherever there are any.
    USERS = auto()
    FAR = auto()
    # It is nearly feasible.
    NEAR = auto()
    # It is a local optimum, which the check has refused for a small violation.
    OPTIMAL = auto()


class Request(NamedTuple):
    """One local solve within a box, in which integers count as continuous."""

    start: Floats
    box: Box
    nearness: Nearness
    budget: Budget
    # It puts candidates to the judge, which a long solve should do on its way.
    offer: Callable[[Iterable[Floats]], None]
    # The incumbent's value and the dual bound. A solve that cannot beat the first may give up.
    to_beat: float = math.inf
    bound: float = -math.inf
    # Whether a solver in another process may run on while its job is paused.
    has_own_core: bool = False
    # Whether there is still time to check a point on the user's model.
    may_check: Callable[[], bool] = lambda: True


class Result(NamedTuple):
    """Where a local solver ended, and how."""

    end: Floats
    # A solver on the model as written has its point checked there, as columns may lack values.
    point: Point | None = None
    has_converged: bool = False
    # The name of the NLP solver, if one ran on the model as written.
    solver: str = ""


class LocalSolver(Protocol):
    """Takes a start to a local optimum."""

    @property
    def is_usable(self) -> bool:
        """False once it has turned out not to suit the problem."""

    def solve(self, request: Request) -> Result: ...
