"""A partner in general, and the kinds that need no file of their own."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

from ..gaps import absolute_gap
from ..modeling.solvers import find_solver, options_of, plain, product_of, without
from ..modeling.time_limits import with_limit
from ..status import Status
from .interfaces import call
from .messages import Reply, Request
from .time_split import TimeSplit
from .watchdog import alarm_after

# Parts of the names that solvers have for the gap at which they stop.
_WORDS_FOR_A_GAP = "gap", "objdifference", "ratio", "epsa", "epsr", "epsilona", "epsilonr"
_WORDS_FOR_A_CUTOFF = "cutoff", "objectivebound"


class Partner:
    """Any Pyomo solver. Nothing is known of it, so only its points count.

    A subclass says what is known of its solver: whether its claims are global, what is worth
    handing to it, and the names of its options.
    """

    # What it is handed besides the model: None for nothing, or tighter bounds and the rows that the
    # transformation's option `rows` names.
    rows: ClassVar[str | None] = "linear"
    # Whether bounds are worth handing over when no row comes with them.
    gains_from_bounds: ClassVar[bool] = True
    # Whether it says `infeasible` also when nothing beats the point that it returns.
    calls_its_optimum_infeasible: ClassVar[bool] = False
    # Whether it says `unbounded` of a nonlinear model also when only its relaxation is.
    calls_its_relaxation_unbounded: ClassVar[bool] = False
    # Whether a big M leads it to wrong bounds, and to call a feasible model infeasible.
    errs_on_big_m: ClassVar[bool] = False
    # Its option for the relative gap.
    gap_option: ClassVar[str | None] = None
    # How it shares the time with the engine: in turns, or paused in a child process.
    time_split: ClassVar[TimeSplit] = TimeSplit()
    takes_slices: ClassVar[bool] = False
    # Whether it can use more than one thread.
    is_parallel: ClassVar[bool] = False

    def __init__(self, solver: Any, name: str, is_named: bool, options: dict[str, Any]) -> None:
        """`options` are the user's `solver_options`.

        If the user gave only a name, `is_named`, a better interface to that solver may be used.
        """
        self.solver, self.name, self.is_named, self.options = solver, name, is_named, options
        self.product = product_of(name)

    @property
    def is_global(self) -> bool:
        """Whether its bounds and statuses speak of the whole feasible set."""
        return False

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process makes its own solver object, so only a named partner can be sent."""
        return _named, (type(self), self.name, self.options)

    def prepare(self) -> None:
        """Import what a run needs, so that no forked child has to do it again."""

    @property
    def users_gap(self) -> Any:
        """The relative gap among the user's `solver_options`, or None."""
        wanted = plain(self.gap_option or "")
        return next((gap for name, gap in self.options.items() if plain(name) == wanted), None)

    def users_option(self, name: str) -> Any:
        """The value that the user gave to this option, in any spelling; None if they gave none."""
        return self._users_options().get(plain(name))

    def solve(self, request: Request) -> Reply:
        """Take a turn. Any exception counts as a failure of the partner."""
        reply = self.run(request)
        is_limited = any(w in name for name in self._users_options() for w in _WORDS_FOR_A_CUTOFF)
        if reply.status == Status.INFEASIBLE and is_limited:
            # That speaks only of a cutoff that the user set in the solver's own options.
            return replace(reply, status=Status.COMPLETED)
        is_bare = reply.status == Status.OPTIMAL and reply.dual_bound == -math.inf
        if is_bare and self._has_looser_gap(request):
            return replace(reply, status=Status.COMPLETED)
        return reply

    def run(self, request: Request) -> Reply:
        with alarm_after(request.seconds):
            has_start = math.isfinite(request.cutoff)
            return call(self.solver, self.product, request, self.all_options(request), has_start)

    def all_options(self, request: Request) -> dict[str, Any]:
        gap = {self.gap_option: request.rel_gap} if self.gap_option else {}
        options = without(gap | self.own_options(request), self.options) | self.options
        return with_limit(self.solver, self.product, options, request.seconds)

    def own_options(self, request: Request) -> dict[str, Any]:
        """The cutoff, the threads and so on, by the names that this solver has for them."""
        return {}

    def _has_looser_gap(self, request: Request) -> bool:
        """Whether an option of the user's may let it stop outside the gap that it was asked for."""
        options = self._users_options() | {
            plain(name): value for name, value in self.all_options(request).items()
        }
        for name, value in options.items():
            if any(word in name for word in _WORDS_FOR_A_GAP):
                is_relative = name == plain(self.gap_option or "") or "rel" in name
                largest = request.rel_gap if is_relative else absolute_gap(0.0, request.rel_gap)
                with suppress(TypeError, ValueError):
                    if float(value) > largest:
                        return True
        return False

    def _users_options(self) -> dict[str, Any]:
        options = options_of(self.solver) | self.options
        return {plain(name): value for name, value in options.items()}


class GlobalPartner(Partner):
    """A solver that is known to solve globally whatever it accepts."""

    @property
    def is_global(self) -> bool:
        return True


class Baron(GlobalPartner):
    gap_option = "EpsR"


class Maingo(GlobalPartner):
    def run(self, request: Request) -> Reply:
        reply = super().run(request)
        # Pyomo calls any point of its optimal, so only the bound is a claim.
        is_bare = reply.status == Status.OPTIMAL and reply.dual_bound == -math.inf
        return replace(reply, status=Status.COMPLETED) if is_bare else reply


def _named(kind: type[Partner], name: str, options: dict[str, Any]) -> Partner:
    import pyomo.environ  # noqa: F401

    return kind(find_solver(name, "solver"), name, True, options)
