"""Turn the names and components that a user gives into the sides of constraints and bounds."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from pyomo.core import Constraint, Var, value

from ..modeling.scope import in_force, is_complementarity, nesting, sides_of
from ..reformulation.ranges import without_bounds

SIDES = "lower", "upper"


@dataclass(frozen=True)
class Limit:
    """One side of a constraint, or one bound of a variable, with the cost of a unit beyond it."""

    component: Any
    side: str
    value: float
    weight: float


def limits_of(model: Any, wanted: Any, relative: bool, twin: Callable[[Any], Any]) -> list[Limit]:
    """The limits that `wanted` names. Raises a ValueError or a TypeError that says what is wrong.

    `wanted` is as in `least_relaxation`. If it names a limit twice, the later weight counts.
    The limits are those of a copy of the model, and `twin` leads to its components.
    """
    if isinstance(wanted, Mapping) and not hasattr(wanted, "ctype"):
        entries = list(wanted.items())
    else:
        is_one = not isinstance(wanted, list | tuple) or _side_in(wanted)[1]
        entries = [(item, 1.0) for item in ([wanted] if is_one else wanted)]
    if not entries:
        raise ValueError("No limit is named; pass the constraints and variables that may give way")
    blocks = [block for block, _ in nesting(twin(model)).values()]
    constraints = (c for b in blocks for c in in_force(b, Constraint) if not is_complementarity(c))
    variables = (v for b in blocks for v in b.component_data_objects(Var) if not v.fixed)
    known = {id(member): member for member in (*constraints, *variables)}
    found: dict[tuple[int, str], Limit] = {}
    for entry, weight in entries:
        item, only = _side_in(entry)
        name = item if isinstance(item, str) else getattr(item, "name", repr(item))
        if isinstance(weight, bool) or not (
            isinstance(weight, Real) and 0 < float(weight) < math.inf
        ):
            raise ValueError(f"The weight of '{name}' must be a positive number, not {weight!r}")
        sides = [(m, *side) for m in _members(model, twin, item, known) for side in _sides(m, only)]
        if not sides:
            raise ValueError(
                f"'{name}' has no {only or 'side or'} bound that can be relaxed. A variable keeps "
                "its domain, and a bound of zero is relaxed only if you name its side"
            )
        for member, side, number in sides:
            scale = abs(number) if relative and number else 1.0
            found[id(member), side] = Limit(member, side, number, float(weight) / scale)
    return list(found.values())


def _side_in(entry: Any) -> tuple[Any, str | None]:
    """Split `(item, 'upper')` or `'name:upper'` into the item and the side, which may be None."""
    if isinstance(entry, str):
        name, _, side = entry.rpartition(":")
        return (name, side) if side in SIDES else (entry, None)
    is_pair = isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], str)
    return entry if is_pair and entry[1] in SIDES else (entry, None)


def _members(model: Any, twin: Callable[[Any], Any], item: Any, known: dict[int, Any]) -> list[Any]:
    if isinstance(item, str):
        # The name of an indexed component stands for all its members.
        pattern = re.compile(".*".join(map(re.escape, item.split("*"))) + r"(\[[^\]]*\])?")
        members = [member for member in known.values() if pattern.fullmatch(member.name)]
    elif getattr(item, "ctype", None) in (Constraint, Var):
        given = item.values() if item.is_indexed() else [item]
        members = [own for own in map(twin, given) if id(own) in known]
        item = item.name
    else:
        raise TypeError(f"A limit is a Constraint, a Var or the name of one, but got {item!r}")
    if not members:
        raise ValueError(
            f"'{model.name}' has no active constraint and no free variable named '{item}'. "
            "A * stands for any text, as in 'day[*].demand'"
        )
    return members


def _sides(member: Any, only: str | None) -> Iterator[tuple[str, float]]:
    if member.ctype is Var:
        # A bound of zero nearly always says that the quantity cannot be negative.
        pairs = zip(member.bounds, without_bounds(member))
        ends = [None if end == own or (end == 0 and not only) else end for end, own in pairs]
    elif len(forms := sides_of(member)) == 1:
        ends = [end if end is None else value(end) for end in forms[0][::2]]
    else:
        raise ValueError(f"'{member.name}' has variables in both sides; split it in two")
    for side, end in zip(SIDES, ends):
        if end is not None and math.isfinite(end) and only in (None, side):
            yield side, float(end)
