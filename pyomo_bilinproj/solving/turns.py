"""Share the time between the transformation and the partner, by what is paying."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException

from ..formats.output import briefly
from ..partners.plain import Partner, Request
from ..partners.watchdog import PartnerFailure
from ..report import Report
from ..tightening.task import absolute_gap
from ..transformation import BilinearProjection, get_report
from .standing import Standing

logger = logging.getLogger(__name__)

# The cutoff is this much worse than the incumbent, as a share of max(1, |value|).
_CUTOFF_MARGIN = 1e-6
# With less time left, no turn is begun.
_SHORTEST_TURN = 0.05
# A head start grows by this share of itself, while that leaves less than this share of the gap.
_EXTENSION, _WORTH_EXTENDING = 0.35, 0.55
# A partner starts anew only for a point that beats its own by this share of the gap.
_WORTH_TELLING = 0.1
# Without a time limit, the partner must still get its turn.
_LONGEST_PATIENCE = 60.0


class Turns:
    """The order of turns.

    A strong partner goes first for a moment. Then we search, tighten and branch while the gap
    falls. The partner gets the rest, and if it fails, we do. Variables' values are used to
    hand points over, and are not put back.
    """

    def __init__(
        self, model: Any, partner: Partner | None, options: dict[str, Any], threads: int | None
    ) -> None:
        self._model, self._partner, self._options, self._threads = model, partner, options, threads
        self._limit, self._started = options["time_limit"], time.monotonic()
        self.standing = Standing(model, options["rel_gap"])
        self.report: Report | None = None
        self.is_interrupted = self.has_failed = False
        self._partners_value = math.inf

    @property
    def seconds_left(self) -> float:
        return max(self._limit - (time.monotonic() - self._started), 0.0)

    @property
    def is_out_of_time(self) -> bool:
        return self.seconds_left <= _SHORTEST_TURN + 0.05 * min(self._limit, 1e6)

    @property
    def _is_over(self) -> bool:
        return (
            self.standing.is_optimal or self.is_interrupted or self.seconds_left <= _SHORTEST_TURN
        )

    @property
    def _has_news(self) -> bool:
        value, bound = self.standing.value, self.standing.bound
        least = absolute_gap(value, self._options["rel_gap"])
        if math.isfinite(bound):
            least = max(least, _WORTH_TELLING * (value - bound))
        return self._partners_value - value > least

    def run(self) -> None:
        try:
            values = [variable.value for variable in self.standing.variables]
            if None not in values:
                self.standing.offer(values)
            if self._partner is None or (
                not self._with_partner(self._partner) and not self._is_over
            ):
                with self._our_turn(time_limit=self.seconds_left):
                    pass
        except KeyboardInterrupt:
            self.is_interrupted = True
        finally:
            if self._partner is not None:
                self._partner.close()

    def _with_partner(self, partner: Partner) -> bool:
        """Returns False if the partner failed at its main turn, or its answer did not hold up."""
        standing = self.standing
        has_integers = any(variable.is_integer() for variable in standing.variables)
        share = (has_integers and partner.share_with_integers) or partner.share
        if head_start := self._seconds(share.head_start):
            self._give_head_start(partner, head_start)
        if self._is_over:
            return True
        patience = min(self._seconds(share.patience), _LONGEST_PATIENCE)
        most, partners_bound = min(self._seconds(share.most), self.seconds_left), standing.bound
        with self._our_turn(most, patience=patience, rows=partner.rows or "all") as undo:
            if self._is_over or standing.is_infeasible:
                return True
            # Rows that leave us behind the partner's own bound are not worth its starting anew.
            has_rows = bool(self.report and self.report.rows) and standing.bound > partners_bound
            hands_over = partner.rows is not None and (has_rows or partner.gains_from_bounds)
            if not hands_over:
                undo()
            notes = len(standing.notes)
            self._partners_turn(partner, self.seconds_left, undo if hands_over else None)
            return len(standing.notes) == notes

    def _seconds(self, share: tuple[float, float]) -> float:
        seconds, part = share
        return min(seconds, part * self._limit) if part else 0.0

    def _give_head_start(self, partner: Partner, seconds: float) -> None:
        """It is extended once, and again for as long as the gap falls fast."""
        standing = self.standing
        self._partners_turn(partner, seconds)
        while partner.can_resume and not (self._is_over or standing.is_infeasible):
            gap = standing.value - standing.bound
            self._partners_turn(partner, min(_EXTENSION * seconds, self.seconds_left))
            if not standing.value - standing.bound < _WORTH_EXTENDING * gap < math.inf:
                return

    @contextmanager
    def _our_turn(self, time_limit: float, **defaults: Any) -> Iterator[Callable[[], None]]:
        """The model stays transformed inside the context, unless it calls what is yielded."""
        standing, transformation, tokens = self.standing, BilinearProjection(), list[Any]()
        self._hand_over()
        options = defaults | self._options | {"time_limit": time_limit}

        def undo() -> None:
            while tokens:
                transformation.apply_to(self._model, reverse=tokens.pop())

        try:
            try:
                tokens.append(
                    transformation.apply_to(
                        self._model, cutoff="search", on_interrupt="stop", **options
                    )
                )
            except InfeasibleConstraintException as error:
                # A point that we hold is then feasible only by a wider tolerance than ours.
                standing.certify(-math.inf if standing.values else math.inf)
                standing.notes.append(str(error))
            else:
                self._take(get_report(self._model))
            yield undo
        finally:
            undo()

    def _take(self, report: Report) -> None:
        standing = self.standing
        # A report that outlives its call has no data that could go stale.
        self.report = replace(report, _data=())
        self.is_interrupted = report.status == "interrupted"
        if report.incumbent is not None:
            standing.offer([variable.value for variable in standing.variables])
        if report.bound is not None:
            standing.certify(standing.sense * report.bound)

    def _partners_turn(
        self, partner: Partner, seconds: float, undo: Callable[[], None] | None = None
    ) -> None:
        """`undo` is given if the model is transformed."""
        standing, cutoff = self.standing, None
        self._hand_over()
        if standing.values and standing.objective is not None:
            cutoff = standing.sense * (
                standing.value + _CUTOFF_MARGIN * max(1, abs(standing.value))
            )
        tee = bool(self._options.get("tee"))
        if tee:
            print(f"{partner.name} gets {seconds:.3g} s, with the cutoff {cutoff}", flush=True)
        limits = seconds, self._options["rel_gap"], self._threads, tee
        try:
            answer = partner.solve(
                Request(
                    self._model, standing.variables, *limits, cutoff, self._has_news, bool(undo)
                )
            )
        # Each interface has its own errors, and none of them may cost the user our point.
        except Exception as error:
            logger.debug("%s failed", partner.name, exc_info=True)
            what = (
                error
                if isinstance(error, PartnerFailure)
                else f"failed ({type(error).__name__}: {briefly(error)})"
            )
            standing.notes.append(f"{partner.name} {what}")
            self.has_failed = True
            return
        # The answer is checked on the user's own constraints, not on ours.
        if undo:
            undo()
        self.is_interrupted = answer.claim == "interrupted"
        self._partners_value = min(
            self._partners_value, standing.hear(partner.name, answer, cutoff)
        )
        if not standing.values:
            # A point that was refused may still be a good start.
            self._set(answer.values)

    def _hand_over(self) -> None:
        self._set(self.standing.values)

    def _set(self, values: Sequence[float | None]) -> None:
        for variable, value in zip(self.standing.variables, values):
            variable.set_value(value, skip_validation=True)
