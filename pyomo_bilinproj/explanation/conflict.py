"""A small set of the user's constraints and bounds that is infeasible by itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from pyomo.core import Constraint

from ..lifted.aside import run_until_interrupted
from ..lifted.deadline import Deadline
from ..modeling.data import variables_in
from ..modeling.reader import Reading, read_constraints
from ..modeling.scope import in_force
from ..modeling.walker import OutOfTime
from ..reformulation.disjunctive_copy import has_conditions
from ..reformulation.reformulation import as_products
from ..report.data import Conflict, ConflictBound
from .proofs import Outcome, by_a_tree, by_an_lp, by_intervals

# A constraint of the user's with the plain constraints that state it; and a variable with a side.
Member = tuple[Any, list[Any]]
Side = tuple[Any, str]
Prover = Callable[..., Outcome]
Item = TypeVar("Item")
# One try to drop a member may take this share of the time left.
_SHARE_FOR_A_TRY = 0.25


def find_conflict(model: Any, size_limit: int, deadline: Deadline) -> Conflict | None:
    """None if the constraints were not proved infeasible by the deadline.

    1. The cheapest means that proves the whole model infeasible is chosen.
    2. The constraints in its certificate are widened by their neighbours until it proves those.
    3. Ever smaller runs of constraints, and then of bounds, are dropped if the proof survives.
    4. The engine tries to drop each member that is left. If it finds a point without each, the
       conflict is minimal.

    Each set is read anew, so it owes nothing to the rest of the model. Integers stay integer,
    binaries stay between 0 and 1, and fixed variables keep their values.
    """
    with suppress(ValueError):
        members: list[Member] = [(c, [c]) for c in in_force(model, Constraint)]
        if has_conditions(model):
            copy, stated = as_products(model)
            model, members = copy.model, list(stated.items())
        finder = _Finder(model, size_limit, deadline)
        conflict, is_interrupted = run_until_interrupted(lambda: finder.find(members), deadline)
        if is_interrupted:
            raise KeyboardInterrupt
        return conflict
    return None


class _Finder:
    def __init__(self, model: Any, size_limit: int, deadline: Deadline) -> None:
        self._model, self._size_limit, self._deadline = model, size_limit, deadline

    def find(self, members: list[Member]) -> Conflict | None:
        if (reading := self._read(members)) is None:
            return None
        for prover in by_intervals, by_an_lp, by_a_tree:
            if (outcome := prover(reading.problem, self._deadline)).is_infeasible:
                break
        else:
            return None

        def proves(members: list[Member], sides: list[Side] | None = None) -> bool:
            return self._try(prover, members, sides).is_infeasible

        named = {id(reading.constraints[k]) for k in outcome.rows if k < len(reading.constraints)}
        members = self._shrunk(self._around(named, members, proves), proves)
        sides = self._shrunk(_sides_in(members), lambda sides: proves(members, sides))

        is_minimal = True
        for item in [*members, *sides]:
            rest = [m for m in members if m is not item], [s for s in sides if s is not item]
            outcome = self._try(by_a_tree, *rest)
            members, sides = rest if outcome.is_infeasible else (members, sides)
            is_minimal &= outcome.is_infeasible or outcome.is_feasible
        used = {id(variable) for variable, _ in _sides_in(members)}
        return Conflict(
            tuple(source if isinstance(source, str) else source.name for source, _ in members),
            tuple(
                ConflictBound(variable.name, side, float(variable.bounds[side == "upper"]))
                for variable, side in sides
                if id(variable) in used
            ),
            is_minimal,
        )

    def _around(
        self, named: set[int], members: list[Member], proves: Callable[[list[Member]], bool]
    ) -> list[Member]:
        """The members with a named constraint, and as many layers of neighbours as are needed."""
        variables = [set(map(id, _variables_in([member]))) for member in members]
        near = [k for k, (_, rows) in enumerate(members) if named & set(map(id, rows))]
        tried = 0
        while near and len(near) < len(members) and not self._deadline.passed:
            # Along a chain each layer is thin, so a proof is tried only once the set has doubled.
            if len(near) >= 2 * tried:
                tried = len(near)
                if proves(chosen := [members[k] for k in near]):
                    return chosen
            reached = set().union(*(variables[k] for k in near))
            wider = [k for k, own in enumerate(variables) if not reached.isdisjoint(own)]
            if len(wider) <= len(near):
                break
            near = wider
        return members

    def _shrunk(self, items: list[Item], proves: Callable[[list[Item]], bool]) -> list[Item]:
        """The deletion filter, on runs of items that halve in length."""
        length = len(items)
        while length and not self._deadline.passed:
            start = 0
            while start < len(items) and not self._deadline.passed:
                rest = items[:start] + items[start + length :]
                items, start = (rest, start) if proves(rest) else (items, start + length)
            length = min(length, len(items) + 1) // 2
        return items

    def _try(self, prover: Prover, members: list[Member], sides: Sequence[Side] | None) -> Outcome:
        """`sides` are the bounds to keep; None for all."""
        if not members:
            return Outcome(is_feasible=True)
        if self._deadline.passed or (reading := self._read(members)) is None:
            return Outcome()
        problem = reading.problem
        if sides is not None:
            kept = {(id(variable), side) for variable, side in sides}
            for k, column in enumerate(reading.columns):
                if column.kind == "variable":
                    lower, upper = _without_bounds(column.source)
                    if (id(column.source), "lower") not in kept:
                        problem.lower[k] = lower
                    if (id(column.source), "upper") not in kept:
                        problem.upper[k] = upper
        outcome = prover(
            problem, self._deadline.within(_SHARE_FOR_A_TRY * self._deadline.seconds_left)
        )
        is_exact = not (reading.left_out or any(c.kind == "opaque" for c in reading.columns))
        return replace(outcome, is_feasible=outcome.is_feasible and is_exact)

    def _read(self, members: list[Member]) -> Reading | None:
        constraints = [row for _, rows in members for row in rows]
        try:
            return read_constraints(
                self._model, constraints, self._size_limit, until=self._deadline.at
            )
        except OutOfTime:
            return None


def _variables_in(members: list[Member]) -> list[Any]:
    found = (v for _, rows in members for row in rows for v in variables_in(row.expr))
    return list({id(variable): variable for variable in found if not variable.fixed}.values())


def _sides_in(members: list[Member]) -> list[Side]:
    return [
        (variable, side)
        for variable in _variables_in(members)
        for side, bound, end in zip(("lower", "upper"), variable.bounds, _without_bounds(variable))
        if bound not in (None, end)
    ]


def _without_bounds(variable: Any) -> tuple[float, float]:
    return (0.0, 1.0) if variable.is_binary() else (-math.inf, math.inf)
