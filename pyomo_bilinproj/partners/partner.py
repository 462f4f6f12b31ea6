"""A partner in general, and the kinds that need no file of their own."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

from .. import tuning
from ..gaps import absolute_gap
from ..modeling.local_solver import find_solver
from ..status import Status
from .interfaces import call
from .messages import Reply, Request
from .watchdog import alarm_after

# Parts of the names that solvers have for the gap at which they stop.
_WORDS_FOR_A_GAP = "gap", "objdifference", "ratio", "epsa", "epsr", "epsilona", "epsilonr"
_TIME_LIMITS = "timelimit", "limitstime", "maxtime", "maxcputime", "maxwalltime"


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
    # Its option for the relative gap.
    gap_option: ClassVar[str | None] = None
    # How it shares the time with the engine: in turns, or paused in a child process.
    time_split: ClassVar[tuning.TimeSplit] = tuning.DEFAULT_SPLIT
    takes_slices: ClassVar[bool] = False
    # Whether it can use more than one thread.
    is_parallel: ClassVar[bool] = False

    def __init__(self, solver: Any, name: str, is_named: bool, options: dict[str, Any]) -> None:
        """`options` are the user's `solver_options`.

        If the user gave only a name, `is_named`, a better interface to that solver may be used.
        """
        self.solver, self.name, self.is_named, self.options = solver, name, is_named, options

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
        wanted = _plain(self.gap_option or "")
        return next((gap for name, gap in self.options.items() if _plain(name) == wanted), None)

    def users_option(self, name: str) -> Any:
        """The value that the user gave to this option, in any spelling; None if they gave none."""
        return self._users_options().get(_plain(name))

    def solve(self, request: Request) -> Reply:
        """Take a turn. Any exception counts as a failure of the partner."""
        reply = self.run(request)
        is_limited = any("cutoff" in name for name in self._users_options())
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
            return call(self.solver, request, self.all_options(request), has_start)

    def all_options(self, request: Request) -> dict[str, Any]:
        gap = {self.gap_option: request.rel_gap} if self.gap_option else {}
        overridden = set(map(_plain, self.options))
        own = gap | self.own_options(request)
        options = {k: v for k, v in own.items() if _plain(k) not in overridden} | self.options
        # The user's limit for the partner may shorten a turn, but not prolong it.
        for name in options:
            if _plain(name) in _TIME_LIMITS:
                with suppress(TypeError, ValueError):
                    if float(options[name]) > request.seconds:
                        options[name] = request.seconds
        return options

    def own_options(self, request: Request) -> dict[str, Any]:
        """The time limit, the cutoff and so on, by the names that this solver has for them."""
        return {}

    def _has_looser_gap(self, request: Request) -> bool:
        """Whether an option of the user's may let it stop outside the gap that it was asked for."""
        options = self._users_options() | {
            _plain(name): value for name, value in self.all_options(request).items()
        }
        for name, value in options.items():
            if any(word in name for word in _WORDS_FOR_A_GAP):
                is_relative = name == _plain(self.gap_option or "") or "rel" in name
                largest = request.rel_gap if is_relative else absolute_gap(0.0, request.rel_gap)
                with suppress(TypeError, ValueError):
                    if float(value) > largest:
                        return True
        return False

    def _users_options(self) -> dict[str, Any]:
        options = dict(getattr(self.solver, "options", {})) | self.options
        return {_plain(name): value for name, value in options.items()}


class GlobalPartner(Partner):
    """A solver that is known to solve globally whatever it accepts."""

    @property
    def is_global(self) -> bool:
        return True


class LocalPartner(Partner):
    """A solver that is known to be local. It proves nothing, and added rows would hinder it."""

    rows = None
    time_split = tuning.LOCAL_SOLVER_SPLIT

    def run(self, request: Request) -> Reply:
        reply = super().run(request)
        if reply.status == Status.OPTIMAL:
            return replace(reply, status=Status.LOCALLY_OPTIMAL)
        return reply


def _named(kind: type[Partner], name: str, options: dict[str, Any]) -> Partner:
    import pyomo.environ  # noqa: F401

    return kind(find_solver(name, "solver"), name, True, options)


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, str(name).lower()))
