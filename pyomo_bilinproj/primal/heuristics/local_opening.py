"""What a user of Ipopt would do first: solve locally from the model's start, then from others.

The other starts are random or flat. A flat start puts each variable at the same share of its range.

With integers, the solve is of the continuous relaxation. Each integer that is in use there, such as
the binary of a pipe that carries water, is then rounded up, and the rest is solved again. Where
not all can be on, as when their least flows would pass a cap, those that are least in use stay off.
The relaxed optimum is also stored in `commons.relaxed`, where `nlp_rounding.py` uses it.

On many networks, nearly every start leads to the same relaxed optimum. So once an optimum has given
a better point or has come up twice, each further solve has a few of its integers rounded down
beforehand. Those that are barely in use are chosen most often, as a pipe with a trickle of water is
seldom worth building.
"""

from functools import cached_property

import numpy as np

from ... import tuning
from ...lifted.intervals import Box
from ...numerics import Bools, Floats, Ints
from ..local import flat_start, random_start
from ..local_solver import Nearness
from ..methods import Method
from ..neighbourhoods import fixed_at
from .heuristic import Heuristic

# An integer that is this far above a whole value counts as in use.
_IN_USE = 1e-4
# The average number of integers that are rounded down to vary an earlier relaxed optimum.
_MEAN_ROUNDED_DOWN = 2.5
# Where rounding up can work, it finds better points than the heuristics that rest on MILPs.
_SHARE_IF_PROMISING = 20.0


class LocalOpening(Heuristic):
    """Finds points by local solves. It needs no LP, so it can run while the first one does."""

    name, needs_the_root = "local solve", False
    # Where the time limit stopped the solve from the user's start.
    _unfinished: Floats | None = None
    # The last relaxed optimum that led to a better point, or else the first that came up twice.
    _to_vary: Floats | None = None

    @property
    def share(self) -> float:
        space, methods = self.space, self.space.commons.methods
        # A small continuous problem needs this heuristic only for POUNCE or Ipopt, since the other
        # heuristics already run the built-in local solvers on it.
        is_wanted = bool(methods.as_written) or space.is_large or self.has_integers
        if methods.share_with_curvature and is_wanted and self._is_from_the_users_start:
            return tuning.SHARE_OF_THE_USERS_START
        is_promising = self._has_only_switches and not space.is_large
        share = _SHARE_IF_PROMISING if is_promising else 1.0
        return is_wanted * methods.share_with_curvature * share

    @property
    def advance(self) -> float:
        return tuning.FIRST * self._is_from_the_users_start

    @cached_property
    def _has_only_switches(self) -> bool:
        """Whether there are integers, and no row consists only of two or more of them.

        Rounding up usually violates such a row, for example y1 + y2 <= 1.
        """
        rows, integer = self.space.problem.rows, self.space.problem.integer
        ties = (rows.length > 1) & (rows.total(integer[rows.column]) == rows.length)
        return self.has_integers and not ties.any()

    @property
    def _is_from_the_users_start(self) -> bool:
        space = self.space
        is_given = ~np.isnan(space.judge.start[space.problem.arguments])
        return not self.calls and space.is_first_seed and bool(is_given.any())

    def run(self, given: Floats | None) -> None:
        space, methods = self.space, self.space.commons.methods
        (start, nearness) = self._start()
        is_for_an_nlp_solver = nearness is not Nearness.FAR and methods.as_written
        method = Method.AS_WRITTEN if is_for_an_nlp_solver else methods.with_curvature
        result = space.solve_within(self._box(), start, nearness, method)
        if nearness is Nearness.USERS and space.budget.out_of_time and result.solver:
            self._unfinished = result.end
        if self.has_integers and not space.budget.out_of_time:
            space.commons.relaxed = end = result.end
            rounded = self._rounded(end)
            has_recurred = space.count_a_visit(rounded) > 1
            gains = len(space.gains)
            space.solve_locally(rounded, method=method)
            if len(space.gains) > gains or (has_recurred and self._to_vary is None):
                self._to_vary = end

    def _rounded(self, relaxed: Floats) -> Floats:
        """Round up the integers that are in use, except for switches that cannot all be on."""
        space, integer = self.space, self.space.problem.integer
        rounded = np.where(integer, np.ceil(relaxed - _IN_USE), relaxed)
        if not self._has_only_switches:
            return rounded
        is_fractional = integer & (rounded > relaxed + _IN_USE)
        by_use = np.argsort(rounded - relaxed)
        box = fixed_at(space.box, rounded, integer & ~is_fractional)
        fixed = self._switch_on(box, rounded, by_use[is_fractional[by_use]])
        return rounded if fixed is None else np.where(integer, fixed.lower.round(), relaxed)

    def _switch_on(self, box: Box, on: Floats, switches: Ints) -> Box | None:
        """Fix the switches in their order, and turn off each that propagation refuses to turn on.

        Few are refused, so they are found by halving. Returns None if one can be neither way.
        """
        propagated, is_chosen = self.space.local.propagated, np.isin(np.arange(len(on)), switches)
        if (fixed := propagated(fixed_at(box, on, is_chosen))) is not None:
            return fixed
        if len(switches) <= 1:
            return propagated(fixed_at(box, on - 1, is_chosen))
        first, second = np.array_split(switches, 2)
        fixed = self._switch_on(box, on, first)
        return None if fixed is None else self._switch_on(fixed, on, second)

    def _box(self) -> Box:
        """The search's box, with a few integers of an earlier relaxed optimum rounded down."""
        space, optimum = self.space, self._to_vary
        if optimum is None:
            return space.box
        rounded_down = np.floor(optimum + _IN_USE)
        use = np.where(space.problem.integer, optimum - rounded_down, 0.0)
        is_off = least_used(use, space.random)
        return fixed_at(space.box, rounded_down, is_off)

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


def least_used(use: Floats, random: np.random.Generator) -> Bools:
    """Mark a few of the entries that are in use, each with a chance in inverse to its use."""
    in_use = np.flatnonzero(use > _IN_USE)
    order = np.argsort(use[in_use] * random.exponential(size=len(in_use)))
    chosen = in_use[order[: random.geometric(1 / _MEAN_ROUNDED_DOWN)]]
    return np.isin(np.arange(len(use)), chosen)
