"""A copy of the model in which every condition is a Disjunction or an SOS constraint.

A ValueError names what cannot be stated, and the step to take. That is an Arc that is not expanded,
a Disjunct in no active Disjunction or in two, a Disjunct in a deactivated Block whose Disjunction
is active, a deactivated Disjunct whose indicator is not fixed to False, an Objective in a Disjunct,
an empty Disjunction, a malformed complementarity condition, or another special block.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from functools import partial
from typing import Any

from pyomo.core import (
    Binary,
    Block,
    Constraint,
    ConstraintList,
    LogicalConstraint,
    NonNegativeIntegers,
    Objective,
    Param,
    SOSConstraint,
    TransformationFactory,
    Var,
    VarList,
    is_constant,
    value,
)
from pyomo.core.base.var import VarData
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity
from pyomo.network import Arc

from ..modeling.conditions import is_well_formed
from ..modeling.data import bottom_up, data_in, new_nodes, operands_of
from ..modeling.evaluation import Evaluator
from ..modeling.model_copy import ModelCopy, add_to
from ..modeling.quiet import quietly
from ..modeling.scope import (
    condition_of,
    has_discrete_domain,
    in_force,
    is_complementarity,
    sides_of,
    top_of,
)
from ..modeling.time_limit import in_time
from ..runtime.deadline import Deadline
from .discrete_domains import DiscreteDomain
from .guards import guard_domains
from .piecewise import is_piecewise_function
from .ranges import Ends, Ranges, declared_bounds, without_bounds
from .sos import SosChoice
from .steps import Scope, Steps, is_step

_CONDITIONS = Disjunction, Disjunct, LogicalConstraint, SOSConstraint, Complementarity


class Unsupported(ValueError):
    """A component cannot be stated as plain constraints. The text names it and the step to take."""


class Purpose(Enum):
    SOLVING = auto()
    # For bounds that are written to the model, which must not rest on the objective's domain.
    WRITING = auto()
    # For a conflict: what states one component rests on no bound and on no other component.
    CONFLICT = auto()


def needs_reformulation(model: Any, deadline: Deadline) -> bool:
    """Whether it has conditions, steps or discrete domains. Raises OutOfTime."""
    seen: dict[int, Any] = {}
    parts = in_time([*in_force(model, Objective), *in_force(model, Constraint)], deadline)
    return has_conditions(model) or any(
        is_step(node) if node.is_expression_type() else _is_discrete(node)
        for part in parts
        for expression in _expressions_of(part)
        for node in new_nodes(expression, seen)
    )


def has_conditions(model: Any) -> bool:
    """Whether the model holds a component that needs a reformulation, or a refusal."""
    return (
        any(next(in_force(model, kind), None) is not None for kind in (*_CONDITIONS, Arc))
        or next(_special_blocks(model), None) is not None
        or any(map(is_complementarity, in_force(model, Constraint)))
    )


def cases_in(block: Any, deadline: Deadline) -> Iterator[Any]:
    """The block and the active Disjuncts of its Disjunctions, each before those inside it.

    Disjunctions that the caller adds to a case are included. Raises OutOfTime.
    """
    stack = [block]
    while stack:
        yield from in_time([case := stack.pop()], deadline)
        inner = [d for c in in_force(case, Disjunction) for d in c.disjuncts if d.active]
        stack += reversed(inner)


class DisjunctiveCopy(ModelCopy):
    """Logic, complementarity, steps and discrete domains become Disjunctions and rows.

    The copy's feasible points are the model's, each extended by values of new variables, and those
    on the sides of its strict `steps.edges`. No function in a Disjunct restricts a variable while
    that is off.
    """

    def __init__(self, block: Any, purpose: Purpose, deadline: Deadline) -> None:
        """Raises Unsupported, and OutOfTime at the deadline."""
        super().__init__(block, deadline=deadline)
        # By the id of each block that was added: the user's component that it stands for.
        self._sources: dict[int, Any] = {}
        self._new_blocks: dict[int, Any] = {}
        self.purpose, self._deadline = purpose, deadline
        _check(self.model, deadline)
        for case in self._cases():
            self._expand_complementarity(case)
        self.domains: list[DiscreteDomain] = []
        # The Params and fixed variables that a step was stated for.
        self.data: list[Any] = []
        self.steps = self._expand_steps()
        for case in self._cases():
            self._expand_logic(case)
        self.sos_choices = [
            SosChoice(sos, self._new_block(case, sos))
            for case in self._cases()
            for sos in self._in(case, SOSConstraint)
        ]
        # Expressions of the model that have no value at some points.
        self.with_domains, self.stand_ins = list(self.steps.calls), list(self.steps.variables)
        ranges = Ranges(without_bounds if purpose is Purpose.CONFLICT else declared_bounds)
        for disjunct in (case for case in self._cases() if case is not self.model):
            for constraint in self._in(disjunct, Constraint):
                self._split_odd_sides(constraint, disjunct)
            for constraint in self._in(disjunct, Constraint):
                bodies = [body for _, body, _ in sides_of(constraint)]
                new_block = partial(self._new_block, disjunct, constraint)
                if new := guard_domains(constraint, ranges, new_block):
                    self.stand_ins += new
                    self.with_domains += bodies

    def source_of(self, component: Any) -> Any:
        """The twin of the user's component that this one is, or stands for."""
        part = source = component
        while part is not None:
            source = self._sources.get(id(part), source)
            part = part.parent_block()
        return source

    def _cases(self) -> Iterator[Any]:
        return cases_in(self.model, self._deadline)

    def _in(self, case: Any, ctype: type) -> Iterator[Any]:
        return in_time(list(in_force(case, ctype)), self._deadline)

    def _expand_steps(self) -> Steps:
        parts = [(case, row) for case in self._cases() for row in self._in(case, Constraint)]
        if self.purpose is Purpose.SOLVING:
            parts += [(self.model, objective) for objective in in_force(self.model, Objective)]
        # By the id of each node: the node, and whether it has a step.
        marks: dict[int, tuple[Any, bool]] = {}

        def mark(node: Any) -> bool:
            if self.purpose is not Purpose.WRITING and _is_discrete(node):
                block = self._new_block(self.model, node)
                is_own = top_of(node) is self.top
                self.domains.append(DiscreteDomain(node, block, is_own))
            return is_step(node) or any(marks[id(operand)][1] for operand in operands_of(node))

        with_steps = [
            (case, part)
            for case, part in in_time(parts, self._deadline)
            if sum(bottom_up(expression, mark, marks) for expression in _expressions_of(part))
        ]
        is_solving = self.purpose is Purpose.SOLVING and with_steps
        grids = {id(domain.variable): domain.grid for domain in self.domains}
        ranges = Ranges(self._stated_bounds() if is_solving else without_bounds, grids)
        margin = (
            add_to(self.model, "margin", Param(initialize=0, mutable=True)) if is_solving else 0
        )
        steps = Steps(ranges, margin, self._deadline)
        scopes = dict[int, Scope]()
        for case, part in in_time(with_steps, self._deadline):
            if id(case) not in scopes or self.purpose is Purpose.CONFLICT:
                scopes[id(case)] = Scope(steps)
            self.data += data_in(part.expr) if self.purpose is Purpose.WRITING else []
            new_block = partial(self._new_block, case, part)
            part.set_value(scopes[id(case)].restated(part.expr, new_block))
        if is_solving:
            steps.link_conditions(add_to(self.model, "truths", VarList(domain=Binary)))
        for function in [block for case in self._cases() for block in _special_blocks(case)]:
            function.deactivate()
        return steps

    def _stated_bounds(self) -> Callable[[Any], Ends]:
        """The declared bounds, and those of constraints on a variable alone."""
        stated: dict[int, Ends] = {}

        def bounds_of(variable: Any) -> Ends:
            return stated.get(id(variable)) or declared_bounds(variable)

        for row in self._in(self.model, Constraint):
            for lower, body, upper in sides_of(row):
                if getattr(body, "ctype", None) is Var:
                    (least, most) = bounds_of(body)
                    at = Evaluator({})
                    ends = max(least, at(lower)), min(most, at(upper))
                    stated[id(body)] = min(ends), max(ends)
        return bounds_of

    def _split_odd_sides(self, constraint: Any, disjunct: Any) -> None:
        """Sides that cross rule out only their Disjunct, and an infinite one has no big M."""
        (lower, body, upper), *others = sides_of(constraint)
        low, high = (None if s is None else value(s, exception=False) for s in (lower, upper))
        is_crossed = low is not None and high is not None and low > high
        if others or not (is_crossed or {low, high} & {-math.inf, math.inf}):
            return
        rows = add_to(self._new_block(disjunct, constraint), "sides", ConstraintList())
        for side, number, sign in (lower, low, 1), (upper, high, -1):
            if number == sign * math.inf and is_constant(side):
                rows.add(disjunct.binary_indicator_var <= 0)
            elif side is not None and number != -sign * math.inf:
                rows.add((side, body, None) if sign > 0 else (None, body, side))
        constraint.deactivate()

    def _expand_logic(self, case: Any) -> None:
        # Each gets a block of its own, so that its rows can be told from the others'.
        for logical in self._in(case, LogicalConstraint):
            block = self._new_block(case, logical)
            block.statement = LogicalConstraint(expr=logical.expr)
            logical.deactivate()
            with _refusing(logical, "state it by constraints on binary variables"):
                TransformationFactory("contrib.logical_to_disjunctive").apply_to(block)

    def _expand_complementarity(self, case: Any) -> None:
        # mpec.nl has left the condition itself on the block of the row that it marked.
        marked = [row for row in in_force(case, Constraint) if is_complementarity(row)]
        conditions = [(row, row.parent_block()) for row in marked]
        conditions += [(c, c) for c in in_force(case, Complementarity)]
        for part, condition in in_time(conditions, self._deadline):
            block = self._new_block(case, condition)
            part.deactivate()
            step = "state it as two inequalities, or as a range and an expression"
            if not is_well_formed(condition):
                raise _refusal(condition, "is no complementarity condition", step)
            with _refusing(condition, step):
                block.condition = Complementarity(expr=condition_of(condition))
                TransformationFactory("mpec.simple_disjunction").apply_to(block)

    def _new_block(self, case: Any, source: Any) -> Any:
        if id(case) not in self._new_blocks:
            self._new_blocks[id(case)] = add_to(case, "reformulated", Block(NonNegativeIntegers))
        blocks = self._new_blocks[id(case)]
        block = blocks[len(blocks)]
        self._sources[id(block)] = self.source_of(source)
        return block


def _expressions_of(part: Any) -> list[Any]:
    """Those of a constraint or an objective."""
    if part.ctype is Objective:
        return [part.expr]
    return [expression for sides in sides_of(part) for expression in sides]


def _is_discrete(node: Any) -> bool:
    return isinstance(node, VarData) and not node.fixed and has_discrete_domain(node)


def _check(model: Any, deadline: Deadline) -> None:
    chosen: set[int] = set()
    for case in cases_in(model, deadline):
        if id(case) in chosen:
            raise _refusal(case, "is in two Disjunctions", "give each its own Disjunct")
        chosen.add(id(case))
    # The block that is solved counts as active, with all around it.
    around = set(map(id, _with_ancestors(model)))
    for case in cases_in(model, deadline):
        for block in _with_ancestors(case):
            if not (block.active or id(block) in around):
                fault = f"is in the deactivated '{block.name}', but its Disjunction is active"
                raise _refusal(case, fault, "deactivate the Disjunct itself, or the Disjunction")
        for arc in in_force(case, Arc):
            raise _refusal(arc, "is an Arc that is not expanded", "apply network.expand_arcs first")
        for disjunct in in_force(case, Disjunct):
            if id(disjunct) not in chosen:
                step = "put it into one, or deactivate it"
                raise _refusal(disjunct, "is in no active Disjunction", step)
        for disjunction in in_force(case, Disjunction):
            if not disjunction.disjuncts:
                raise _refusal(disjunction, "is empty", "give it Disjuncts, or deactivate it")
            for off in (d for d in disjunction.disjuncts if not d.active):
                if not off.binary_indicator_var.fixed or off.binary_indicator_var.value != 0:
                    step = "fix its indicator_var to False, or activate it"
                    raise _refusal(off, "is deactivated, but may be chosen", step)
        for objective in in_force(case, Objective) if case is not model else ():
            raise _refusal(objective, "is an Objective in a Disjunct", "deactivate it")
        for block in _special_blocks(case):
            if not is_piecewise_function(block):
                kind = block.ctype.__name__
                raise _refusal(block, f"is a {kind}", "turn it into constraints first")


def _with_ancestors(block: Any) -> Iterator[Any]:
    while block is not None:
        yield block
        block = block.parent_block()


@contextmanager
def _refusing(component: Any, step: str) -> Iterator[None]:
    """Turn whatever a transformation of Pyomo's raises into a refusal of this component."""
    try:
        with quietly():
            yield
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise _refusal(component, f"cannot be reformulated ({reason})", step) from error


def _refusal(component: Any, fault: str, step: str) -> Unsupported:
    return Unsupported(f"'{component.name}' {fault}; {step}")


def _special_blocks(case: Any) -> Iterator[Any]:
    for component in case.component_objects(active=True, descend_into=Block):
        is_block = isinstance(component, Block) and len(component)
        if is_block and component.ctype not in (Block, *_CONDITIONS):
            yield component
