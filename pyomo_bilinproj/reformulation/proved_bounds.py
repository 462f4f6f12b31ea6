"""The bounds that a disjunctive model implies: overall, and inside each Disjunct."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective
from pyomo.gdp import Disjunction

from ..lifted.intervals import Box
from ..lifted.problem import FEASIBILITY_TOLERANCE
from ..lifted.rounded_data import without_remainders
from ..lifted.scaling import scaled
from ..modeling.data import new_nodes, variables_in
from ..modeling.lifting import with_operands
from ..modeling.reader import detached, read_constraints
from ..modeling.scope import in_force
from ..modeling.time_limit import in_time
from ..numerics import Bools, Floats, Ints
from ..runtime.deadline import Deadline
from ..runtime.lp_thread import on_own_thread
from ..tightening.cases import Case, Choice, bound_cases
from .disjunctive_copy import DisjunctiveCopy, Purpose, cases_in

# Beyond either limit on M, a binary within its tolerance of 1 would switch its row off. The second
# is a multiple of the typical size of the row's terms, and catches bounds that stand for "none".
_LARGEST_M, _LARGEST_RATIO = 1e12, 1e7


def choice_of(disjunction: Any) -> Any:
    """The relation that chooses among the Disjuncts."""
    chosen = sum(disjunct.binary_indicator_var for disjunct in disjunction.disjuncts)
    return chosen == 1 if disjunction.xor else chosen >= 1


class ProvedBounds:
    """Reads all constraints of the copy as one lifted problem, and bounds it case by case.

    `box` is in the model's units. Unless the bounds are for writing, a variable that only one
    Disjunct depends on gets its range in there. Raises Infeasible if no choice has a point.
    """

    def __init__(
        self,
        copy: DisjunctiveCopy,
        size_limit: int,
        tightening: Deadline,
        deadline: Deadline,
        tolerance: float = FEASIBILITY_TOLERANCE,
    ) -> None:
        """After `tightening` a case gets only what its own rows imply. Raises OutOfTime.

        A `tolerance` above the default widens every constraint first. The bounds and the big Ms
        then admit the points that the engine finds when it widens the constraints in turn.
        """
        model, self._deadline = copy.model, deadline
        for_writing = copy.purpose is Purpose.WRITING
        self._constraints = {
            id(case): [
                *in_force(case, Constraint),
                *(detached(choice_of(d)) for d in in_time(in_force(case, Disjunction), deadline)),
            ]
            for case in cases_in(model, deadline)
        }
        constraints = [c for own in self._constraints.values() for c in own]
        self.reading = reading = read_constraints(model, constraints, size_limit, until=deadline.at)
        self._rows: dict[int, list[int]] = defaultdict(list)
        for row, constraint in enumerate(reading.constraints):
            self._rows[id(constraint)].append(row)
        self.column_of = {
            id(column.source): k
            for k, column in enumerate(reading.columns)
            if column.kind == "variable"
        }
        # By the id of each Disjunct and Disjunction.
        self.cases: dict[int, Case] = {}
        self.choices: dict[int, Choice] = {}
        self.root = root = self._case(model)
        if not for_writing:
            self._find_local_columns(copy)
        always = ~reading.problem.is_constraint
        always[root.rows] = True
        problem = without_remainders(reading.problem, deadline, always)
        if tolerance > FEASIBILITY_TOLERANCE:
            problem = problem.loosened(tolerance)
        problem = scaled(problem.with_slack()) if for_writing else scaled(problem).with_slack()
        box = on_own_thread(lambda: bound_cases(problem, root, tightening, deadline), deadline)
        self._unit, self.box = problem.unit, Box(box.lower * problem.unit, box.upper * problem.unit)

    def rows_of(self, constraint: Any) -> Ints:
        return np.array(self._rows.get(id(constraint), []), dtype=np.int64)

    def largest_m(self, columns: Ints, coefficients: Floats | float = 1.0) -> float:
        """The largest M that is of use in a row with these terms."""
        magnitudes = self.reading.problem.magnitudes
        sizes = np.abs(coefficients) * (1.0 if magnitudes is None else magnitudes[columns])
        return min(_LARGEST_RATIO * float(np.max(sizes, initial=0)), _LARGEST_M)

    def box_of(self, case: Case, choice: Choice) -> Box:
        """What holds for the choice's columns in a case that is not empty."""
        box = Box(*self.box.at(choice.columns))
        unit = self._unit[choice.columns]
        if case.bounds is not None:
            box.intersect(np.arange(len(unit)), case.bounds[0] * unit, case.bounds[1] * unit)
        return box

    def rows_in_force(self, point: Floats) -> Bools:
        """Mark the constraints' rows that hold with the indicators of a lifted point."""
        marks = np.zeros(len(self.reading.problem.rows), dtype=bool)
        cases = [self.root]
        for case in cases:
            marks[case.rows] = True
            inner = (inner for choice in case.choices for inner in choice.cases)
            cases += [c for c in inner if not c.is_excluded and (point[c.indicator] > 0.5).all()]
        return marks

    def _case(self, block: Any) -> Case:
        own = self._constraints.get(id(block), [])
        case = Case(np.array([row for c in own for row in self._rows[id(c)]], dtype=np.int64))
        for disjunction in in_force(block, Disjunction) if id(block) in self._constraints else ():
            cases = list(map(self._disjunct, in_time(disjunction.disjuncts, self._deadline)))
            rows = self.reading.problem.rows.take(np.concatenate([inner.rows for inner in cases]))
            columns = with_operands(self.reading.columns, rows.column.tolist())
            self.choices[id(disjunction)] = Choice(cases, np.array(columns, dtype=np.int64))
            case.choices.append(self.choices[id(disjunction)])
        return case

    def _disjunct(self, disjunct: Any) -> Case:
        case = self._case(disjunct)
        indicator = disjunct.binary_indicator_var
        if id(indicator) in self.column_of:
            case.indicator = np.array([self.column_of[id(indicator)]])
        case.is_excluded = indicator.fixed and not indicator.value
        self.cases[id(disjunct)] = case
        return case

    def _find_local_columns(self, copy: DisjunctiveCopy) -> None:
        users: dict[int, set[int]] = defaultdict(set)
        for block, constraints in self._constraints.items():
            seen: dict[int, Any] = {}
            for constraint in in_time(constraints, self._deadline):
                for node in new_nodes(constraint.expr, seen):
                    for variable in () if node.is_expression_type() else variables_in(node):
                        users[id(variable)].add(block)
        shared = [v for o in in_force(copy.model, Objective) for v in variables_in(o.expr)]
        for variable in [*shared, *(v for choice in copy.sos_choices for v in choice.members)]:
            users[id(variable)].add(id(copy.model))
        local: dict[int, list[int]] = defaultdict(list)
        for key, column in self.column_of.items():
            if len(users[key]) == 1 and not self.reading.problem.integer[column]:
                local[next(iter(users[key]))].append(column)
        for key in local.keys() & self.cases.keys():
            self.cases[key].local = np.array(local[key])
