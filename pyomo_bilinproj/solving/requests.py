"""What a partner is given: its copy of the model, the engine's findings, and its limits."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict

from ..engine.facts import Facts
from ..gaps import target_bound
from ..modeling.reader import Reading
from ..partners.messages import Request
from ..partners.partner import Partner
from ..primal.point import Point
from ..report.progress import streams_of
from ..writing.selection import Policy, Selection, select
from .copies import PartnersCopy

# A partner's cutoff is this much worse than the incumbent, as a share of max(1, |value|).
_CUTOFF_MARGIN = 1e-5


class RequestBuilder:
    """Makes the requests for one solve. `users_cutoff` is in the model's own sense."""

    def __init__(
        self,
        model: Any,
        reading: Reading,
        variables: list[Any],
        users_cutoff: float | None,
        config: ConfigDict,
    ) -> None:
        self._parts = (model, reading, variables, users_cutoff)
        self._reading = reading
        self._config = config
        self._copy: PartnersCopy | None = None
        self._selection: Selection | None = None
        # The cutoff under which the partner's model or its tree was last cut down.
        self.cutoff = math.inf

    def add_findings(self, partner: Partner, facts: Facts, is_ahead: bool) -> int | None:
        """Tighten the model of all later requests, if the partner gains from that.

        Rows count as a gain only if they put the engine's bound ahead of the partner's. Returns
        their number, or None if the model stays as it is.
        """
        if partner.rows is None or not (
            len(self._reading.problem.products) and facts.root_findings
        ):
            return None
        best, config = facts.incumbent, self._config
        only_linear = "linear" in (partner.rows, config.rows)
        point = best.columns if best else None
        policy = Policy(config.terms == "all", facts.cutoff is not None, only_linear, point)
        with np.errstate(all="ignore"):
            selection = select(self._reading, facts.form.back(facts.root_findings()), policy)
        if not (partner.gains_from_bounds or (len(selection.cuts) and is_ahead)):
            return None
        self._selection = selection
        self._copy = None
        self.cutoff = min(self.cutoff, self.cutoff_for(best))
        return len(selection.cuts)

    def cutoff_for(self, start: Point | None) -> float:
        if start is None or not self._reading.problem.objective:
            return math.inf
        return start.value + _CUTOFF_MARGIN * max(1, abs(start.value))

    def request(
        self, seconds: float, threads: int | None, start: Point | None, in_place: bool = False
    ) -> Request:
        """Without a `start` the partner sees the model as it would alone.

        `in_place` changes the model itself, which only a forked child may do.
        """
        copy, config = self._copy, self._config
        if copy is None:
            self._copy = copy = PartnersCopy(*self._parts, in_place)
            if self._selection is not None:
                copy.tighten(self._selection)
        cutoff = self.cutoff_for(start)
        gaps = config.rel_gap, config.abs_gap * self._reading.objective_scale
        target = target_bound(start.value, *gaps) if start and cutoff < math.inf else cutoff
        # A partner can only print.
        limits = (
            seconds,
            config.rel_gap,
            threads,
            sys.stdout in streams_of(config.tee),
            cutoff,
            target,
        )
        request = Request(copy.model, copy.variables, self._reading.sense, *limits, copy.units)
        for variable, value in zip(copy.variables, request.scaled(start.values if start else ())):
            variable.set_value(value, skip_validation=True)
        return request
