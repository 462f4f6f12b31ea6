"""What Disjunctions, SOS and complementarity constraints say at a point."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from .evaluation import Evaluator
from .scope import condition_of


def chosen_blocks(nested: dict[int, tuple[Any, list[Any]]], at: Evaluator) -> list[Any]:
    """Of a `nesting`, the model and each Disjunct that is on together with all those around it."""
    first, _ = next(iter(nested.values()))
    blocks = [first]
    seen = {id(first)}
    for block in blocks:
        for disjunct in nested[id(block)][1]:
            if id(disjunct) not in seen and at(disjunct.binary_indicator_var) > 0.5:
                seen.add(id(disjunct))
                blocks.append(disjunct)
    return blocks


def members_of(sos: Any) -> list[Any]:
    """The variables of an SOS constraint, in the order of their weights."""
    return [variable for variable, _ in sorted(sos.get_items(), key=lambda item: item[1])]


def best_run(sos: Any, at: Evaluator) -> int:
    """Where the run of `level` neighbouring members starts that holds most of their size."""
    sizes = [abs(at(member)) for member in members_of(sos)]
    starts = range(max(len(sizes) - sos.level, 0) + 1)
    return max(starts, key=lambda k: sum(sizes[k : k + sos.level]))


def outside_the_run(sos: Any, at: Evaluator) -> list[Any]:
    """The members that must be zero."""
    members = members_of(sos)
    first = best_run(sos, at)
    return members[:first] + members[first + sos.level :]


def slacks_of(relation: Any) -> list[Any]:
    """The expressions that a relation holds nonnegative; for an equality, its difference."""
    if not isinstance(relation, EqualityExpression | InequalityExpression | RangedExpression):
        return []
    return [high - low for low, high in zip(relation.args, relation.args[1:])]


def is_well_formed(condition: Any) -> bool:
    """Whether it has two inequalities, or else an expression with a range or an equality."""
    kinds = [type(part) for part in condition_of(condition) if slacks_of(part)]
    forms = [InequalityExpression] * 2, [RangedExpression], [EqualityExpression]
    return len(condition_of(condition)) == 2 and kinds in forms


def off_condition(condition: Any, at: Evaluator) -> float:
    """How far a complementarity condition is from holding; NaN if it is not well formed.

    Of two inequalities, both hold and one is tight. An equality just holds. Where a range meets
    an expression, that may be positive only at the lower end, and negative only at the upper.
    """
    if not is_well_formed(condition):
        return math.nan
    relation, other = sorted(condition_of(condition), key=lambda part: not slacks_of(part))
    first = [at(slack) for slack in slacks_of(relation)]
    if isinstance(relation, EqualityExpression):
        return abs(first[0])
    second = at((slacks_of(other) or [other])[0])
    # Only the ends of a range may be infinitely far away.
    finite = [second] if isinstance(relation, RangedExpression) else [second, *first]
    if math.isnan(sum(first)) or not math.isfinite(sum(finite)):
        return math.nan
    least = min(first[0], second)
    return abs(least if len(first) == 1 else max(least, -first[1]))
