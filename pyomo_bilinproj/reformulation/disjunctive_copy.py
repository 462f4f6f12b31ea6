"""A copy of the model in which every condition is a Disjunction or an SOS constraint."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pyomo.core import (
    Block,
    Constraint,
    ConstraintList,
    LogicalConstraint,
    NonNegativeIntegers,
    Objective,
    SOSConstraint,
    TransformationFactory,
    is_constant,
    value,
)
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity
from pyomo.network import Arc

from ..modeling.conditions import is_well_formed
from ..modeling.model_copy import ModelCopy, add_to
from ..modeling.quiet import quietly
from ..modeling.scope import condition_of, in_force, is_complementarity, sides_of
from .guards import guard_domains
from .piecewise import expand_calls, is_piecewise_function
from .sos import SosChoice

_CONDITIONS = Disjunction, Disjunct, LogicalConstraint, SOSConstraint, Complementarity


class Unsupported(ValueError):
    """A component cannot be stated as plain constraints. The text names it and the step to take."""


def has_conditions(model: Any) -> bool:
    """Whether the model holds anything that needs a reformulation, or a refusal."""
    return (
        any(next(in_force(model, kind), None) is not None for kind in (*_CONDITIONS, Arc))
        or next(_special_blocks(model), None) is not None
        or any(map(is_complementarity, in_force(model, Constraint)))
    )


def cases_in(block: Any) -> Iterator[Any]:
    """The block and the active Disjuncts of its Disjunctions, each before those inside it."""
    yield block
    for disjunction in list(in_force(block, Disjunction)):
        for disjunct in disjunction.disjuncts:
            if disjunct.active:
                yield from cases_in(disjunct)


class DisjunctiveCopy(ModelCopy):
    """Logic and complementarity become Disjunctions and rows, by Pyomo's transformations.

    The copy is equivalent to the model: its feasible points are the model's, each extended by
    values of new variables. No function in a Disjunct restricts a variable while that is off.
    """

    def __init__(self, block: Any, with_objective: bool = True) -> None:
        """Unless `with_objective`, no piecewise function in the objective restricts a variable."""
        super().__init__(block)
        # By the id of each block that was added: the name of what it stands for.
        self._sources: dict[int, str] = {}
        self._new_blocks: dict[int, Any] = {}
        _check(self.model)
        for case in list(cases_in(self.model)):
            self._expand_logic(case)
            self._expand_complementarity(case)
        # Expressions of the model that have no value at some points.
        self.with_domains = self._expand_piecewise_functions(with_objective)
        self.sos_choices = [
            SosChoice(sos, self._new_block(case, sos))
            for case in list(cases_in(self.model))
            for sos in list(in_force(case, SOSConstraint))
        ]
        self.stand_ins: list[Any] = []
        for disjunct in list(cases_in(self.model))[1:]:
            for constraint in list(in_force(disjunct, Constraint)):
                self._split_odd_sides(constraint, disjunct)
            for constraint in list(in_force(disjunct, Constraint)):
                bodies = [body for _, body, _ in sides_of(constraint)]
                if new := guard_domains(constraint, partial(self._new_block, disjunct, constraint)):
                    self.stand_ins += new
                    self.with_domains += bodies

    def source_of(self, component: Any) -> str:
        """The name of the user's component that this one is, or stands for."""
        part, name = component, component.name
        while part is not None:
            name, part = self._sources.get(id(part), name), part.parent_block()
        return str(name)

    def _expand_piecewise_functions(self, with_objective: bool) -> list[Any]:
        cases, calls = list(cases_in(self.model)), list[Any]()
        functions = [function for case in cases for function in _special_blocks(case)]
        if not functions:
            return calls
        parts = [(case, row) for case in cases for row in in_force(case, Constraint)]
        parts += [(self.model, o) for o in in_force(self.model, Objective) if with_objective]
        for case, part in parts:
            with refusing(part, "apply one of the contrib.piecewise transformations"):
                calls += expand_calls(part, partial(self._new_block, case, part))
        for function in functions:
            function.deactivate()
        return calls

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
        for logical in list(in_force(case, LogicalConstraint)):
            block = self._new_block(case, logical)
            block.statement = LogicalConstraint(expr=logical.expr)
            logical.deactivate()
            with refusing(logical, "state it by constraints on binary variables"):
                TransformationFactory("contrib.logical_to_disjunctive").apply_to(block)

    def _expand_complementarity(self, case: Any) -> None:
        # mpec.nl has left the condition itself on the block of the row that it marked.
        marked = [row for row in in_force(case, Constraint) if is_complementarity(row)]
        conditions = [(row, row.parent_block()) for row in marked]
        for part, condition in conditions + [(c, c) for c in in_force(case, Complementarity)]:
            block = self._new_block(case, condition)
            part.deactivate()
            step = "state it as two inequalities, or as a range and an expression"
            if not is_well_formed(condition):
                raise _refusal(condition, "is no complementarity condition", step)
            with refusing(condition, step):
                block.condition = Complementarity(expr=condition_of(condition))
                TransformationFactory("mpec.simple_disjunction").apply_to(block)

    def _new_block(self, case: Any, source: Any) -> Any:
        if id(case) not in self._new_blocks:
            self._new_blocks[id(case)] = add_to(case, "reformulated", Block(NonNegativeIntegers))
        blocks = self._new_blocks[id(case)]
        block = blocks[len(blocks)]
        self._sources[id(block)] = self.source_of(source)
        return block


def _check(model: Any) -> None:
    chosen: set[int] = set()
    for case in cases_in(model):
        if id(case) in chosen:
            raise _refusal(case, "is in two Disjunctions", "give each its own Disjunct")
        chosen.add(id(case))
    for case in cases_in(model):
        for arc in in_force(case, Arc):
            raise _refusal(arc, "is an Arc that is not expanded", "apply network.expand_arcs first")
        for disjunct in in_force(case, Disjunct):
            if id(disjunct) not in chosen:
                step = "put it into one, or deactivate it"
                raise _refusal(disjunct, "is in no active Disjunction", step)
        for disjunction in in_force(case, Disjunction):
            if not disjunction.disjuncts:
                raise _refusal(disjunction, "is empty", "give it Disjuncts, or deactivate it")
        for block in _special_blocks(case):
            if not is_piecewise_function(block):
                kind = block.ctype.__name__
                raise _refusal(block, f"is a {kind}", "turn it into constraints first")


@contextmanager
def refusing(component: Any, step: str) -> Iterator[None]:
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
