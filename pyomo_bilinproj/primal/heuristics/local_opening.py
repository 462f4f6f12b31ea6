"""What a user of Ipopt would do first: solve locally from the model's start, then from flat ones.

With integers, the solve is of the continuous relaxation. Each integer that is in use there, such as
the binary of a pipe that carries water, is then rounded up, and the rest is solved again. The
relaxed optimum is also left for the heuristic that linearises at it.
"""

from functools import cached_property

import numpy as np

from ... import tuning
from ...numerics import Floats
from ..local import flat_start, random_start
from ..local_solver import Nearness
from ..methods import Method
from .heuristic import Heuristic

# An integer that is this far above a whole value counts as in use.
_IN_USE = 1e-4


class LocalOpening(Heuristic):
    """It needs no relaxation, so on a large model it runs beside the first LP."""

    name, needs_the_root = "local solve", False
    # Where the time limit stopped the solve from the user's start.
    _unfinished: Floats | None = None

    @property
    def share(self) -> float:
        space, methods = self.space, self.space.commons.methods
        # On a small continuous problem, the other heuristics use our own method often enough.
        is_wanted = bool(methods.as_written) or space.is_large or self.has_integers
        if methods.share_with_curvature and is_wanted and self._is_from_the_users_start:
            return tuning.SHARE_OF_THE_USERS_START
        is_promising = self._has_only_switches and not space.is_large
        return is_wanted * methods.share_with_curvature * (6 if is_promising else 1)

    @property
    def advance(self) -> float:
        return tuning.FIRST * self._is_from_the_users_start

    @cached_property
    def _has_only_switches(self) -> bool:
        """Whether no row ties integers alone. Rounding up seldom works where one does."""
        rows, integer = self.space.problem.rows, self.space.problem.integer
        ties = (rows.length > 1) & (rows.total(integer[rows.column]) == rows.length)
        return self.has_integers and not ties.any()

    @property
    def _is_from_the_users_start(self) -> bool:
        space = self.space
        is_given = ~np.isnan(space.judge.start[space.problem.arguments])
        return not self.calls and space.is_first_seed and bool(is_given.any())

    def run(self, given: Floats | None) -> None:
        space, integer = self.space, self.space.problem.integer
        methods = space.commons.methods
        (start, nearness) = self._start()
        is_for_an_nlp_solver = nearness is not Nearness.FAR and methods.as_written
        method = Method.AS_WRITTEN if is_for_an_nlp_solver else methods.with_curvature
        result = space.solve_within(space.box, start, nearness, method)
        if nearness is Nearness.USERS and space.budget.out_of_time and result.solver:
            self._unfinished = result.end
        if self.has_integers and not space.budget.out_of_time:
            space.commons.relaxed = end = result.end
            space.solve_locally(np.where(integer, np.ceil(end - _IN_USE), end), method=method)

    def _start(self) -> tuple[Floats, Nearness]:
        space, box = self.space, self.space.box
        if self._unfinished is not None:
            start = self._unfinished
            self._unfinished = None
            return start, Nearness.NEAR
        flat = flat_start(box, np.clip(0.0, box.lower, box.upper), space.random)
        own = space.judge.start
        if self._is_from_the_users_start:
            return np.where(np.isfinite(own), own, flat), Nearness.USERS
        # Integers are rounded up afterwards, so they had better start with little in use.
        if self.calls % 3 == 1 or (self.calls == 0 and not self.has_integers):
            return flat, Nearness.FAR
        disturbed = own * np.exp(space.random.normal(0.0, 0.3, len(own)))
        is_kept = np.isfinite(own) & (self.calls % 3 == 2)
        return np.where(is_kept, disturbed, random_start(box, space.random)), Nearness.FAR
