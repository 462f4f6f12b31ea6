"""Turn what a partner says into checked points and claims for the ledger.

A partner's point that just fails the check is repaired by a local solve. No solver counts as global
if a coefficient is at most 1e-9 even after scaling, since it may take that for zero. Nor does one
whose optimum lies beyond 1e9 in a variable without a bound, or beyond 1e8 in a quotient without
one, as Couenne's does on an unbounded model.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..engine.facts import Facts
from ..engine.ledger import Claim
from ..engine.repair import repaired
from ..gaps import DISAGREEMENT, is_clearly_less
from ..lifted.scaling import column_units, scaled
from ..modeling.points import ModelJudge
from ..modeling.reader import Reading
from ..numerics import Floats
from ..partners.messages import Reply
from ..partners.partner import Partner
from ..primal.incumbents import FAR, Origin
from ..primal.point import START, Point
from ..status import Status
from .copies import has_big_m, has_tiny_coefficients, needs_scaling

# A quotient this large has a divisor within a solver's tolerance of zero.
_FAR_AT_A_POLE = 1e8
# With up to so many columns and entries, a few tries of the search take no time.
_SMALL_ENOUGH_TO_REFUTE = 300


class ClaimReader:
    """Points go into the facts, and so does what the user should know of them."""

    def __init__(self, reading: Reading, judge: ModelJudge, facts: Facts) -> None:
        self._reading, self._judge, self._facts, self._note = reading, judge, facts, facts.note

    def point_in(self, name: str, reply: Reply, is_last: bool) -> Point | None:
        """The partner's point, or one next to it, if the user's constraints accept it.

        Its last point is repaired if need be. The search is left to start from an earlier one.
        """
        judge, facts, given = self._judge, self._facts, reply.values
        if all(x is None for x in given) and (
            len(judge.all_variables) or reply.status != Status.OPTIMAL
        ):
            return None
        values = judge.moved_inside(given)
        point = judge.accept_values(values, name)
        is_best = point is not None and facts.adopt(point)
        if not is_last and (is_best or point is None):
            start = point.columns if point else judge.lifted(values)
            facts.suggest(Origin.NEARLY_FEASIBLE, facts.form.reduction.forward(start))
        if point is not None or not is_last:
            return point
        fault = judge.last_fault
        columns = judge.lifted(values)
        # Undoing a solver's presolve, or rounding its integers, can magnify a small violation.
        if (near := repaired(facts, columns)) is not None:
            stated = self._reading.problem.value(columns)
            is_its = abs(near.value - stated) <= DISAGREEMENT * max(1.0, abs(near.value))
            facts.adopt(near := replace(near, source=name) if is_its else near)
            if is_its:
                return near
        if reply.status in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL):
            self._note(f"the point from {name} was refused, as {fault}")
        return None

    def claim_in(self, partner: Partner, reply: Reply, point: Point | None, cutoff: float) -> Claim:
        """`point` is the partner's best, and `cutoff` the one under which it ran."""
        name, status = partner.name, reply.status
        if status == Status.INFEASIBLE and partner.calls_its_optimum_infeasible:
            if point:
                cutoff = min(cutoff, point.value)
            elif reply.values:
                # It speaks only of what beats its own point, which was refused.
                status = Status.COMPLETED
        is_global, doubt = partner.is_global, reply.doubt
        if is_global and self._loses_coefficients:
            doubt = doubt or "it may take a tiny coefficient for zero"
        if is_global and partner.errs_on_big_m and has_big_m(self._reading.problem):
            doubt = doubt or "a big M is too large for its tolerances"
        if is_global and doubt:
            is_global = False
            self._note(f"{name}'s bounds are not used, as {doubt}")
        if status in (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
            is_linear = not len(self._reading.problem.arguments) and not self._reading.left_out
            is_global &= is_linear or not partner.calls_its_relaxation_unbounded
            # Its ray may rest on a tie, which the user's model does not admit.
            is_global &= not (self._judge.as_written and self._judge.as_written.has_ties)
        elif point and is_global and self._lies_at_infinity(point):
            is_global = False
            if status != Status.COMPLETED:
                self._note(f"{name}'s bounds are not used, as its point has huge values")
        value = math.inf if point is None else point.value
        return Claim(
            name, is_global, status, reply.dual_bound, cutoff, value, is_suspect=self._is_suspect
        )

    @property
    def _is_suspect(self) -> bool:
        """Whether the model is small or badly scaled, or nothing has beaten the user's start."""
        first = next(iter(self._facts.incumbents.points), None)
        if first and first.source == START and not is_clearly_less(self._facts.value, first.value):
            return True
        return self._is_small_or_badly_scaled

    @cached_property
    def _is_small_or_badly_scaled(self) -> bool:
        problem = self._reading.problem
        is_small = problem.width + len(problem.rows.value) <= _SMALL_ENOUGH_TO_REFUTE
        return is_small or needs_scaling(self._reading)

    @cached_property
    def _loses_coefficients(self) -> bool:
        return has_tiny_coefficients(scaled(self._reading.problem))

    def _lies_at_infinity(self, point: Point) -> bool:
        """Solvers stand in a huge number for a missing bound, and call a point there optimal."""
        is_open = self._reading.problem.is_open_towards(point.columns)
        return bool((is_open & (np.abs(point.columns) > self._far)).any())

    @cached_property
    def _far(self) -> Floats:
        problem = self._reading.problem
        far = np.full(problem.width, math.inf)
        far[list(self._judge.variables)] = FAR
        for k, column in enumerate(self._reading.columns):
            is_inverse = column.kind.endswith("power") and column.parameter < 0
            if column.kind == "quotient" or is_inverse:
                far[k] = _FAR_AT_A_POLE
        return far * column_units(problem)
