"""Expr_if, ceil, floor and piecewise functions as new variables, rows and Disjunctions.

A strict inequality is stated as its closure, so the result is a relaxation. It is exact where the
two sides take only values on a grid, as integers do: then a < b is a + gap <= b.
"""

from __future__ import annotations

import math
from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import pyomo.core.expr as expr
from pyomo.core import (
    Block,
    Constraint,
    ConstraintList,
    Integers,
    LogicalConstraint,
    NonNegativeIntegers,
    Reals,
    Var,
)
from pyomo.gdp import Disjunct, Disjunction

from ..modeling.data import bottom_up, operands_of, with_operands_replaced
from ..modeling.evaluation import Evaluator
from ..modeling.model_copy import add_to
from ..modeling.time_limit import in_time
from ..runtime.deadline import Deadline
from .piecewise import state_call
from .ranges import Ranges

_CONNECTIVES = (
    *(expr.NotExpression, expr.AndExpression, expr.OrExpression),
    *(expr.ImplicationExpression, expr.XorExpression, expr.EquivalenceExpression),
)
_RELATIONS = expr.InequalityExpression, expr.RangedExpression, expr.EqualityExpression
# Branches that may be undefined are nested, by recursion. Deeper ones are not relaxed.
_DEEPEST_NESTING = 40
# Two numbers that differ by less than this share may be equal but for their rounding.
_TIE = 1e-12


def is_step(node: Any) -> bool:
    if isinstance(node, expr.UnaryFunctionExpression):
        return node.getname() in ("ceil", "floor")
    return isinstance(node, expr.Expr_ifExpression) or hasattr(type(node), "pw_linear_function")


class Edge(NamedTuple):
    """A row `body <= 0` at whose side a value jumps. It stands for small <= large, or for <.

    `small` and `large` are the expressions as they were written, with any steps inside them.
    """

    row: Any
    is_strict: bool
    small: Any
    large: Any

    def holds(self, at: Evaluator) -> bool:
        """Whether the comparison is true at a point, and for a strict one clearly so."""
        small, large = at(self.small), at(self.large)
        return large - small > _TIE * abs(large) if self.is_strict else small <= large


class Steps:
    """What all scopes share, and what a point of the result must be checked for."""

    def __init__(self, ranges: Ranges, margin: Any, deadline: Deadline) -> None:
        """A strict inequality must hold by `margin` times its size: 0, or a Param that is 0."""
        self.ranges, self.margin, self.deadline = ranges, margin, deadline
        self.edges: list[Edge] = []
        self.variables: list[Any] = []
        # The calls of piecewise functions, which have no value outside their domains.
        self.calls: list[Any] = []
        # By the forms of a and b: each Disjunct that decides a <= b at an edge, and which way.
        self.deciders: dict[tuple[int, int], list[tuple[Any, bool]]] = defaultdict(list)

    def link_conditions(self, binaries: Any) -> None:
        """A condition that is written twice must not be both true and false where a = b."""
        for deciders in in_time(self.deciders.values(), self.deadline):
            if len(deciders) > 2:
                truth = binaries.add()
                truth.value = int(any(holds and c.indicator_var.value for c, holds in deciders))
                for case, holds in deciders:
                    case.rows.add(truth == int(holds))


class Scope:
    """The model or one Disjunct. Within it, a subexpression is stated once.

    The branch of an Expr_if that may be undefined is stated in a scope of its own, so that it
    restricts nothing where it is not taken.
    """

    def __init__(self, steps: Steps, outer: Scope | None = None) -> None:
        self._steps, self._ranges = steps, steps.ranges
        self._done: ChainMap[int, Any] = outer._done.new_child() if outer else ChainMap()
        self._by_form: ChainMap[int, Any] = outer._by_form.new_child() if outer else ChainMap()

    def restated(self, expression: Any, new_block: Callable[[], Any]) -> Any:
        """`new_block` gives an empty block in this scope."""
        self._new_block = new_block
        return bottom_up(expression, self._build, self._done, self._operands)

    def _of(self, node: Any) -> Any:
        return self._done[id(node)][1]

    def _operands(self, node: Any) -> Iterable[Any]:
        if not isinstance(node, expr.Expr_ifExpression):
            return self._ranges.zero_factor(node) or operands_of(node)
        if (taken := self._branch_by_data(node)) is not None:
            return [taken]
        if not self._can_state(node):
            return []
        return [*_leaves(node.args[0]), *(b for b in node.args[1:] if self._ranges(b).is_total)]

    def _build(self, node: Any) -> Any:
        if zero := self._ranges.zero_factor(node):
            return self._of(zero[0])
        if not is_step(node):
            return with_operands_replaced(node, self._of)
        if (known := self._ranges(node)).is_data:
            return known.lower
        if (form := self._ranges.form(node)) not in self._by_form:
            self._by_form[form] = self._stated(node)
        return self._by_form[form]

    def _stated(self, node: Any) -> Any:
        if isinstance(node, expr.Expr_ifExpression):
            if (taken := self._branch_by_data(node)) is not None:
                return self._of(taken)
            return self._disjunction(node) if self._can_state(node) else node
        if isinstance(node, expr.UnaryFunctionExpression):
            return self._integer(node)
        block = self._block_for(node, Reals)
        state_call(node.pw_linear_function, list(map(self._of, node.args)), block.result, block)
        self._steps.calls.append(node)
        return block.result

    def _block_for(self, node: Any, domain: Any) -> Any:
        """A new block with a variable `result` for the node's value."""
        (block,) = in_time([self._new_block()], self._steps.deadline)
        start = self._ranges.at(node)
        (lower, upper) = self._ranges(node)[:2]
        block.result = Var(domain=domain, bounds=(lower, upper))
        block.result.set_value(start if math.isfinite(start) else None, skip_validation=True)
        self._steps.variables.append(block.result)
        return block

    def _integer(self, node: Any) -> Any:
        """k = floor(x) is k <= x < k + 1, and k = ceil(x) is k - 1 < x <= k."""
        block = self._block_for(node, Integers)
        (argument,) = node.args
        block.rows = ConstraintList()
        sign = 1 if node.getname() == "floor" else -1
        distance = sign * (self._of(argument) - block.result)
        gap = self._ranges.least_gap(argument, node)
        x, k = sign * argument, sign * block.result
        self._add_edge(block, -distance, (k, x), False, gap, 1)
        self._add_edge(block, distance - 1, (x, k + 1), True, gap, 1)
        return block.result

    def _add_edge(
        self,
        block: Any,
        body: Any,
        written: tuple[Any, Any],
        is_strict: bool,
        gap: float,
        size: Any,
    ) -> None:
        room = (gap or self._steps.margin * size) if is_strict else 0
        row = block.rows.add((None, body + room, 0))
        if not gap:
            self._steps.edges.append(Edge(row, is_strict, *written))

    def _branch_by_data(self, node: Any) -> Any:
        condition = self._ranges(node.args[0])
        return node.args[1 if condition.lower else 2] if condition.is_data else None

    def _can_state(self, node: Any) -> bool:
        """An infinite branch fits no row, and a condition that counts truths is rare."""
        branches = map(self._ranges, node.args[1:])
        return (
            len(self._done.maps) <= _DEEPEST_NESTING
            and not any(branch.is_data and math.isinf(branch.lower) for branch in branches)
            and all(
                self._ranges(leaf).is_data or leaf.is_numeric_type() or _is_boolean(leaf)
                for leaf in _leaves(node.args[0])
            )
        )

    def _disjunction(self, node: Any) -> Any:
        block = self._block_for(node, Reals)
        (condition, *branches) = node.args
        for case, holds, branch in zip(_new_cases(block, 2), (True, False), branches):
            self._require(case, condition, holds)
            value = Scope(self._steps, self).restated(branch, _blocks_of(case))
            case.value = Constraint(expr=block.result == value)
        return block.result

    def _require(self, case: Any, condition: Any, holds: bool) -> None:
        """Add to a Disjunct that the condition holds, or that it does not."""
        if (truth := self._ranges.at(condition)) == truth and not case.indicator_var.fixed:
            case.indicator_var.value = bool(truth) == holds and case.indicator_var.value
        if (known := self._ranges(condition)).is_data:
            if bool(known.lower) != holds:
                case.indicator_var.fix(False)
        elif isinstance(condition, expr.NotExpression):
            self._require(case, condition.args[0], not holds)
        elif isinstance(condition, expr.InequalityExpression):
            small, large = condition.args if holds else condition.args[::-1]
            self._require_order(case, small, large, condition.strict == holds)
        elif _is_boolean(condition):
            logic = LogicalConstraint(expr=condition if holds else ~condition)
            add_to(case, "logic", logic)
        else:
            parts, is_conjunction = _parts_of(condition)
            cases = [case] * len(parts) if is_conjunction == holds else _new_cases(case, len(parts))
            for inner, part in in_time(zip(cases, parts), self._steps.deadline):
                self._require(inner, part, holds)

    def _require_order(self, case: Any, small: Any, large: Any, is_strict: bool) -> None:
        if not self._ranges.may_be_below(small, large, is_strict):
            case.indicator_var.fix(False)
        elif self._ranges.may_be_below(large, small, not is_strict):
            body = self._of(small) - self._of(large)
            numbers = [abs(r.lower) for r in map(self._ranges, (small, large)) if r.is_data]
            # M is proved without a margin, so there must be none while the Disjunct is off.
            size = max([1, *numbers]) * case.binary_indicator_var
            gap = self._ranges.least_gap(small, large)
            self._add_edge(case, body, (small, large), is_strict, gap, size)
            if not gap:
                a, b = map(self._ranges.form, (large, small) if is_strict else (small, large))
                self._steps.deciders[a, b].append((case, not is_strict))


def _is_boolean(node: Any) -> bool:
    return bool(node.is_variable_type() and node.is_logical_type())


def _leaves(condition: Any) -> Iterator[Any]:
    """What the condition compares or joins; a number as a condition is compared with zero."""
    stack = [condition, 0]
    while stack:
        node = stack.pop()
        if isinstance(node, _CONNECTIVES):
            stack += node.args
        else:
            yield from node.args if isinstance(node, _RELATIONS) else [node]


def _parts_of(condition: Any) -> tuple[list[Any], bool]:
    """Simpler conditions, and whether it is their conjunction rather than their disjunction."""
    less = expr.InequalityExpression
    if isinstance(condition, expr.ImplicationExpression):
        return [expr.lnot(condition.args[0]), condition.args[1]], False
    if isinstance(condition, expr.XorExpression | expr.EquivalenceExpression):
        a, b = condition.args
        b = expr.lnot(b) if isinstance(condition, expr.XorExpression) else b
        return [expr.land(a, b), expr.land(expr.lnot(a), expr.lnot(b))], False
    if isinstance(condition, _CONNECTIVES):
        return list(condition.args), isinstance(condition, expr.AndExpression)
    if isinstance(condition, expr.RangedExpression):
        return [less(condition.args[k : k + 2], condition.strict[k]) for k in (0, 1)], True
    if isinstance(condition, expr.EqualityExpression):
        return [less(condition.args, False), less(condition.args[::-1], False)], True
    return [less((condition, 0), True), less((0, condition), True)], False


def _new_cases(block: Any, count: int) -> list[Any]:
    """The Disjuncts of a new Disjunction. Their start values are true until a condition fails."""
    cases = list(add_to(block, "case", Disjunct(range(count))).values())
    add_to(block, "choice", Disjunction(expr=cases))
    for case in cases:
        case.rows = ConstraintList()
        case.indicator_var.value = True
    return cases


def _blocks_of(case: Any) -> Callable[[], Any]:
    blocks = add_to(case, "part", Block(NonNegativeIntegers))
    return lambda: blocks[len(blocks)]
