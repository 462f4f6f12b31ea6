"""The contract that every heuristic keeps."""

from __future__ import annotations

from functools import cached_property
from typing import ClassVar

from ...numerics import Floats
from ..incumbents import Origin
from ..neighbourhoods import Windows
from ..workspace import Workspace

# The most solutions of MILPs from which one call starts a local solver.
_STARTS_OF_A_CALL = 4


class Heuristic:
    """A way to find feasible points. An instance keeps what it has learnt of one problem.

    It declares when it is due and what share of the time it wants, so the scheduler knows none.
    """

    # Its name in the log and in the statistics.
    name: ClassVar[str]
    # It is called with each start of this origin, whatever its share.
    origin: ClassVar[Origin | None] = None
    # Whether it needs the root's LP. If not, it also runs while a long first LP is under way.
    needs_the_root: ClassVar[bool] = True

    def __init__(self, space: Workspace) -> None:
        self.space = space
        self.calls = 0
        self.has_integers = bool(space.problem.integer.any())

    @property
    def share(self) -> float:
        """Its floor as a multiple of the usual one, or 0 if it does not suit the problem now."""
        return 0.0

    @property
    def advance(self) -> float:
        """The seconds by which it may be ahead of its share, which put it into the opening."""
        return 0.0

    @property
    def share_for_a_first_point(self) -> float:
        """The share of a heuristic that chooses all integers anew.

        It seldom beats a good point. But the first point is often poor, so its first call counts.
        """
        return self.has_integers * (1 / 3 if self.space.best and self.calls else 1.0)

    @cached_property
    def windows(self) -> Windows:
        return Windows(self.space.problem, self.space.random)

    def call(self, given: Floats | None) -> None:
        """Try once, from the start if one is given."""
        space = self.space
        # The first call has no noise, which is of use only once among all seeds.
        is_plain = space.is_first_seed and not self.calls
        space.noise = 0.0 if is_plain else 10 ** space.random.uniform(-2, 0.5)
        space.heuristic, space.starts_left = self.name, _STARTS_OF_A_CALL
        self.run(given)
        space.commons.methods.calls += 1
        # A call that the time limit has ended is made again in the next solve.
        self.calls += not space.budget.out_of_time

    def run(self, given: Floats | None) -> None:
        """Offer the candidates of one try to the workspace."""
        raise NotImplementedError
