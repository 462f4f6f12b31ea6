"""A small set of the user's constraints and bounds that is infeasible by itself.

The method is the deletion filter of Chinneck and Dravnieks, with certified proofs of infeasibility
in place of an LP solver's word. `find_conflict` has the steps.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from pyomo.core import Binary, Constraint, Integers, Reals, Var

from ..modeling.data import bottom_up, variables_in, with_operands_replaced
from ..modeling.reader import Reading, detached, read_constraints
from ..modeling.scope import in_force, sides_of, top_of
from ..modeling.time_limit import in_time
from ..modeling.walker import OutOfTime
from ..reformulation.disjunctive_copy import needs_reformulation
from ..reformulation.ranges import without_bounds
from ..reformulation.reformulation import as_products
from ..report.data import Conflict, ConflictBound
from ..runtime.deadline import Deadline
from ..runtime.lp_thread import run_until_interrupted
from .proofs import Outcome, by_a_tree, by_an_lp, by_intervals

# A constraint of the user's with the plain constraints that state it; and a variable with a side.
Member = tuple[Any, list[Any]]
Side = tuple[Any, str]
Prover = Callable[..., Outcome]
Item = TypeVar("Item")
# One try to drop a member may take this share of the time left.
_SHARE_FOR_A_TRY = 0.25
_SIDES = "lower", "upper"


def find_conflict(model: Any, size_limit: int, deadline: Deadline) -> Conflict | None:
    """None if the constraints were not proved infeasible by the deadline.

    1. The cheapest means that proves the model infeasible is chosen. It is tried on the linear
       constraints alone first, as a conflict among those is the easiest to understand.
    2. The constraints in its certificate are widened by their neighbours until it proves those.
    3. Ever smaller runs of constraints, and then of bounds, are dropped if the proof survives.
    4. The engine tries to drop each member that is left. If it finds a point without each, the
       conflict is minimal.

    Each set is read anew, with just its own bounds, so it owes nothing to the rest of the model.
    Integers stay integer, binaries stay between 0 and 1, discrete domains stay as they are, and
    fixed variables keep their values.
    """
    with suppress(ValueError, OutOfTime):
        members: list[Member] = [(c, [c]) for c in in_force(model, Constraint)]
        originals = None
        if needs_reformulation(model, deadline):
            copy, members = as_products(model, deadline)
            model = copy.model
            originals = copy.originals()
        finder = _Finder(model, originals, size_limit, deadline)
        conflict, is_interrupted = run_until_interrupted(lambda: finder.find(members), deadline)
        if is_interrupted:
            raise KeyboardInterrupt
        return conflict
    return None


class _Finder:
    def __init__(
        self, model: Any, originals: dict[int, Any] | None, size_limit: int, deadline: Deadline
    ) -> None:
        """For a copy, `originals` has the user's variables by the ids of their twins."""
        self._model, self._originals = model, originals
        self._size_limit, self._deadline = size_limit, deadline
        # By its own id, each variable that stands in for one of the user's, and that one.
        self._stand_ins: dict[int, tuple[Any, Any]] = {}

    def find(self, members: list[Member]) -> Conflict | None:
        if (proof := self._first_proof(members)) is None:
            return None
        members, reading, prover, outcome = proof

        def proves(members: list[Member], sides: list[Side] | None = None) -> bool:
            return self._try(prover, members, sides).is_infeasible

        named = {id(reading.constraints[k]) for k in outcome.rows if k < len(reading.constraints)}
        members = self._shrunk(self._around(named, members, proves), proves)
        # Bounds can be dropped only from variables of our own.
        with suppress(OutOfTime):
            members = self._on_stand_ins(members)
        sides = self._shrunk(self._sides_in(members), lambda sides: proves(members, sides))

        is_minimal = True
        for item in [*members, *sides]:
            if self._deadline.passed:
                is_minimal = False
                break
            rest = [m for m in members if m is not item], [s for s in sides if s is not item]
            outcome = self._try(by_a_tree, *rest)
            members, sides = rest if outcome.is_infeasible else (members, sides)
            is_minimal &= outcome.is_infeasible or outcome.is_feasible
        used = {id(variable) for variable, _ in self._sides_in(members)}
        return Conflict(
            tuple(source.name for source, _ in members),
            tuple(
                ConflictBound(variable.name, side, float(variable.bounds[side == "upper"]))
                for variable, side in sides
                if id(variable) in used
            ),
            is_minimal,
        )

    def _first_proof(
        self, members: list[Member]
    ) -> tuple[list[Member], Reading, Prover, Outcome] | None:
        """The linear members or else all, and the cheapest means that proves them infeasible."""
        linear = [m for m in members if all(_is_linear(row) for row in m[1])]
        sets = [linear, members] if 0 < len(linear) < len(members) else [members]
        readings = [self._read(chosen) for chosen in sets]
        attempts = [(k, prover) for k in range(len(sets)) for prover in (by_intervals, by_an_lp)]
        # A tree is the slowest means, so it comes last for both sets.
        for k, prover in attempts + [(k, by_a_tree) for k in range(len(sets))]:
            share = 1.0 if sets[k] is members else _SHARE_FOR_A_TRY
            deadline = self._deadline.within(share * self._deadline.seconds_left)
            reading = readings[k]
            if reading and (outcome := prover(reading.problem, deadline)).is_infeasible:
                return sets[k], reading, prover, outcome
        return None

    def _around(
        self, named: set[int], members: list[Member], proves: Callable[[list[Member]], bool]
    ) -> list[Member]:
        """The members with a named constraint, and as many layers of neighbours as are needed."""
        variables = []
        users = defaultdict[int, list[int]](list)
        for k, member in enumerate(members):
            if self._deadline.passed:
                return members
            variables.append(list(map(id, _variables_in([member]))))
            for key in variables[k]:
                users[key].append(k)
        layer = {k for k, (_, rows) in enumerate(members) if not named.isdisjoint(map(id, rows))}
        near = set(layer)
        tried = 0
        while layer and len(near) < len(members) and not self._deadline.passed:
            # Along a chain each layer is thin, so a proof is tried only once the set has doubled.
            beside = {j for k in layer for key in variables[k] for j in users.pop(key, ())}
            layer = beside - near
            if len(near) >= 2 * tried or not layer:
                tried = len(near)
                if proves(chosen := [members[k] for k in sorted(near)]):
                    return chosen
            near |= layer
        return members

    def _is_users(self, variable: Any) -> bool:
        """The bounds of a variable that the reformulation added are part of what it states."""
        if self._originals is None or id(variable) in self._originals:
            return True
        return top_of(variable) is not top_of(self._model)

    def _on_stand_ins(self, members: list[Member]) -> list[Member]:
        done: dict[int, tuple[Any, Any]] = {}
        for variable in {id(v): v for v, _ in self._sides_in(members)}.values():
            domain = (
                Binary if variable.is_binary() else Integers if variable.is_integer() else Reals
            )
            stand_in = Var(domain=domain, bounds=variable.bounds)
            stand_in.construct()
            stand_in.set_value(variable.value, skip_validation=True)
            done[id(variable)], self._stand_ins[id(stand_in)] = (
                (variable, stand_in),
                (stand_in, variable),
            )

        def build(node: Any) -> Any:
            return with_operands_replaced(node, lambda operand: done[id(operand)][1])

        restated: dict[int, Any] = {}
        for row in in_time((row for _, rows in members for row in rows), self._deadline):
            restated[id(row)] = detached(bottom_up(row.expr, build, done))
        return [(source, [restated[id(row)] for row in rows]) for source, rows in members]

    def _sides_in(self, members: list[Member]) -> list[Side]:
        """The bounds that the user gave to the members' variables."""
        variables = (self._stand_ins.get(id(v), (v, v))[1] for v in _variables_in(members))
        return [
            (variable, side)
            for variable in filter(self._is_users, variables)
            for side, bound, end in zip(_SIDES, variable.bounds, without_bounds(variable))
            if bound not in (None, end)
        ]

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
        """`sides` are the bounds that the stand-ins keep."""
        if not members:
            return Outcome(is_feasible=True)
        if self._deadline.passed:
            return Outcome()
        # How an expression is read can depend on a bound, as that of x**k does on x > 0.
        kept = {(id(variable), side) for variable, side in sides or ()}
        for stand_in, variable in self._stand_ins.values():
            ends = zip(_SIDES, variable.bounds)
            stand_in.bounds = [end if (id(variable), side) in kept else None for side, end in ends]
        if (reading := self._read(members)) is None:
            return Outcome()
        seconds = _SHARE_FOR_A_TRY * self._deadline.seconds_left
        outcome = prover(reading.problem, self._deadline.within(seconds))
        is_exact = not (reading.left_out or any(c.kind == "opaque" for c in reading.columns))
        return replace(outcome, is_feasible=outcome.is_feasible and is_exact)

    def _read(self, members: list[Member]) -> Reading | None:
        constraints = {id(row): row for _, rows in members for row in rows}.values()
        try:
            return read_constraints(
                self._model, constraints, self._size_limit, until=self._deadline.at
            )
        except OutOfTime:
            return None


def _is_linear(constraint: Any) -> bool:
    return all(
        getattr(part, "polynomial_degree", int)() in (0, 1) for _, part, _ in sides_of(constraint)
    )


def _variables_in(members: list[Member]) -> list[Any]:
    found = (v for _, rows in members for row in rows for v in variables_in(row.expr))
    return list({id(variable): variable for variable in found if not variable.fixed}.values())
