"""A model as an LP, MPS or NL file states it, and the Pyomo model that is built from that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

from .disjunctions import add_complementarity, add_indicators, add_semicontinuous
from .errors import FormatError, check_size, finite, quoted
from .formulas import Formula
from .nonsmooth import NODES_FOR_A_COEFFICIENT

# The solvers that write LP and MPS files take a bound of this size for no bound.
_INFINITE = 1e20


@dataclass(slots=True)
class Column:
    name: str
    lower: float = 0.0
    upper: float = math.inf
    is_integer: bool = False
    is_binary: bool = False
    # It may be 0 too, whatever its bounds.
    is_semicontinuous: bool = False
    start: float | None = None


@dataclass(slots=True)
class Row:
    """A constraint or the objective. A term is a coefficient and the positions of its columns."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    terms: list[tuple[float, tuple[int, ...]]] = field(default_factory=list)
    # A number or a Pyomo expression, which is added to the terms.
    rest: Any = 0.0
    # The row holds only if the binary column at this position has this value.
    indicator: tuple[int, int] | None = None
    # A nonlinear part, which is added too.
    formula: Formula | None = None
    # The row has no sides, but is complementary to the bounds of the column at this position.
    complement: int | None = None


@dataclass
class OrderedSet:
    """A special ordered set of type 1 or 2, with the weight of each column by its position."""

    name: str
    level: int
    line: int | None
    members: list[tuple[float, int]] = field(default_factory=list)

    def ordered(self) -> list[int]:
        weights, columns = zip(*sorted(self.members))
        if len(set(columns)) < len(columns):
            raise FormatError(f"the SOS {quoted(self.name)} has a member twice", self.line)
        if self.level == 2 and len(set(weights)) < len(weights):
            raise FormatError(
                f"the SOS {quoted(self.name)} has equal weights, and so no order", self.line
            )
        return list(columns)


class Draft:
    """Columns, rows and sets as they are read. Each list is held to the size limit as it grows."""

    def __init__(self, size_limit: int) -> None:
        self.name = "unknown"
        self.columns: list[Column] = []
        self.positions: dict[str, int] = {}
        self.rows: list[Row] = []
        self.objective: Row | None = None
        self.sense = pyo.minimize
        self.sets: list[OrderedSet] = []
        self._size_limit = size_limit
        self._entries = 0

    def position(self, name: str) -> int:
        """The position of the column of this name, which is added if it is new."""
        if name not in self.positions:
            self.positions[name] = len(self.columns)
            self.columns.append(Column(name))
            check_size(len(self.columns), self._size_limit)
        return self.positions[name]

    def add_row(self, name: str) -> Row:
        self.rows.append(Row(name))
        check_size(len(self.rows), self._size_limit)
        return self.rows[-1]

    def add_term(self, row: Row, coefficient: float, *columns: int) -> None:
        if not math.isfinite(coefficient):
            name = self.columns[columns[0]].name or str(columns[0])
            raise FormatError(f"the coefficient of {quoted(name)} is not finite")
        if coefficient:
            self.count_entries(1)
            row.terms.append((coefficient, columns))

    def set_formula(self, row: Row, formula: Formula) -> None:
        if row.formula is not None:
            raise FormatError("a second nonlinear objective is not supported")
        self.count_entries(max(formula.size - len(formula.nodes), 0) // NODES_FOR_A_COEFFICIENT)
        row.formula = formula

    def set_indicator(self, row: Row, column: int, value: float) -> None:
        """The column becomes binary, as it does in CPLEX and Gurobi."""
        if value not in (0, 1):
            name = quoted(self.columns[column].name)
            raise FormatError(f"the indicator {name} must be compared with 0 or 1")
        if row.indicator not in (None, (column, value)):
            raise FormatError(f"{quoted(row.name)} gets a second indicator")
        row.indicator = (column, int(value))
        self.columns[column].is_binary = True

    def add_set(self, name: str, level: int, line: int | None) -> OrderedSet:
        self.sets.append(OrderedSet(name, level, line))
        check_size(len(self.sets), self._size_limit)
        return self.sets[-1]

    def add_member(self, ordered_set: OrderedSet, column: int, weight: float) -> None:
        self.count_entries(1)
        ordered_set.members.append((finite(weight, "the weight of an SOS member"), column))

    def count_entries(self, count: int) -> None:
        self._entries += count
        check_size(self._entries, self._size_limit)

    def declare_variables(self) -> pyo.ConcreteModel:
        """A model that has only the variables, for a reader that builds expressions as it goes."""
        model = pyo.ConcreteModel(name=self.name)
        model.x = pyo.Var(_keys(self.columns))
        return model

    def complete(self, model: pyo.ConcreteModel) -> pyo.ConcreteModel:
        """Give that model the domains, bounds, rows, objective and sets that were read."""
        variables = list(model.x.values())
        for variable, column in zip(variables, self.columns):
            _describe(variable, column)
        pairs = zip(variables, self.columns)
        add_semicontinuous(model, [v for v, column in pairs if column.is_semicontinuous])
        rows = dict(zip(_keys(self.rows), self.rows))
        model.c = pyo.Constraint([key for key, row in rows.items() if not row.indicator])
        holders = add_indicators(
            model, variables, {key: row.indicator for key, row in rows.items() if row.indicator}
        )
        for key, row in rows.items():
            sides = _sides(row.lower, row.upper)
            add_constraint(holders.get(key, model.c), key, _body(row, variables), *sides)
        conditions = {
            key: (variables[row.complement], _body(row, variables))
            for key, row in rows.items()
            if row.complement is not None
        }
        add_complementarity(model, conditions)
        if self.objective:
            model.obj = pyo.Objective(expr=_body(self.objective, variables), sense=self.sense)
        for level in (1, 2):
            if sets := [s for s in self.sets if s.level == level and s.members]:
                model.add_component(f"sos{level}", _sos_constraint(sets, level, variables))
        return model

    def build(self) -> pyo.ConcreteModel:
        return self.complete(self.declare_variables())


def as_bound(number: float) -> float:
    """A bound or right-hand side of an LP or MPS file, where a huge number is infinite."""
    return math.copysign(math.inf, number) if abs(number) >= _INFINITE else number


def check_sides(holder: Column | Row) -> None:
    if not (holder.lower < math.inf and holder.upper > -math.inf):
        raise FormatError(f"{quoted(holder.name)} must reach an infinite value")


def restrict(holder: Column | Row, relation: str, side: float) -> None:
    """Set the side that `holder relation side` states; both for an equation."""
    if "<" not in relation:
        holder.lower = side
    if ">" not in relation:
        holder.upper = side
    check_sides(holder)


def add_constraint(
    constraints: Any, key: Any, body: Any, lower: float | None, upper: float | None
) -> None:
    """Add the row, unless it has no sides, or is a constant that lies between them."""
    if isinstance(body, int | float):
        if (lower is None or lower <= body) and (upper is None or body <= upper):
            return
        # Pyomo takes a constraint without variables only as an expression object.
        body = pyo.Expression(expr=body)
        body.construct()
    if lower is not None or upper is not None:
        constraints[key] = body == lower if lower == upper else (lower, body, upper)


def _keys(named: Sequence[Column | Row | OrderedSet]) -> list[str | int]:
    """The names; the position where one is missing, and both where it is repeated."""
    names = {item.name for item in named}
    keys: dict[str | int, None] = {}
    for position, item in enumerate(named):
        key = item.name
        if key in keys:
            while key in names:
                key += f"#{position}"
        keys[key or position] = None
    return list(keys)


def _sides(lower: float, upper: float) -> tuple[float | None, float | None]:
    return (None if lower == -math.inf else lower), (None if upper == math.inf else upper)


def _describe(variable: Any, column: Column) -> None:
    if column.is_binary or (column.is_integer and (column.lower, column.upper) == (0, 1)):
        variable.domain = pyo.Binary
    elif column.is_integer:
        variable.domain = pyo.Integers
    variable.bounds = _sides(column.lower, column.upper)
    if column.start is not None:
        variable.set_value(column.start, skip_validation=True)


def _body(row: Row, variables: Sequence[Any]) -> Any:
    terms = (math.prod((variables[k] for k in ks), start=factor) for factor, ks in row.terms)
    return sum(terms) + row.rest + (row.formula.expression(variables) if row.formula else 0.0)


def _sos_constraint(sets: Sequence[OrderedSet], level: int, variables: Sequence[Any]) -> Any:
    # Only the order matters, and Pyomo refuses the negative weights that files may hold.
    members = {key: [variables[k] for k in s.ordered()] for key, s in zip(_keys(sets), sets)}
    return pyo.SOSConstraint(list(members), rule=_Members(members), sos=level)


@dataclass
class _Members:
    """The rule of an SOSConstraint. Unlike a closure, it can be cloned and pickled with a model."""

    members: dict[str | int, list[Any]]

    def __call__(self, _: Any, key: str | int) -> tuple[list[Any], list[int]]:
        return self.members[key], list(range(1, len(self.members[key]) + 1))
