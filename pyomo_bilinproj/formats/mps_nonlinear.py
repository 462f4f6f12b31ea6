"""The sections GENCONS, NLCONS and NLOBJ of Gurobi's MPS files.

A constraint's heading is indented by one space, and the records below it by more.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from .draft import Draft, Row, as_bound, restrict
from .errors import FormatError, quoted, to_number
from .formulas import VARIABLE, Formula
from .general_constraints import FUNCTIONS, General, add_definition, add_general, add_node

SECTIONS = "GENCONS", "NLCONS", "NLOBJ"
_RELATIONS = {"L": "<=", "G": ">=", "E": "="}
# These list their argument and their result in one record, and then their numbers.
_OF_ONE_ARGUMENT = (
    *(kind for kind in FUNCTIONS if kind != "ABS"),
    "EXPA",
    "LOGA",
    "POW",
    "POLY",
    "PWL",
)


@dataclass
class Entry:
    """One constraint or objective, with the line and the fields of each record."""

    section: str
    line: int
    heading: list[str]
    records: list[tuple[int, list[str]]] = field(default_factory=list)


def add_entry(draft: Draft, entry: Entry) -> None:
    try:
        if entry.section == "NLOBJ":
            draft.objective = draft.objective or Row("")
            draft.set_formula(draft.objective, _tree(draft, entry.line, entry.records))
        elif entry.section == "NLCONS":
            _add_nonlinear(draft, entry)
        else:
            _add_general(draft, entry)
    except FormatError as error:
        raise FormatError(str(error), error.line or entry.line) from None


def _add_nonlinear(draft: Draft, entry: Entry) -> None:
    if len(entry.heading) != 3 or entry.heading[1].upper() not in _RELATIONS:
        raise FormatError("expected a name, L, G or E, and a right-hand side")
    name, kind, side = entry.heading
    row = draft.add_row(name)
    restrict(row, _RELATIONS[kind.upper()], as_bound(to_number(side)))
    draft.set_formula(row, _tree(draft, entry.line, entry.records))


def _add_general(draft: Draft, entry: Entry) -> None:
    kind, *rest = entry.heading
    kind, numbers = (
        kind.upper(),
        [to_number(rest.pop(0))] if kind.upper() == "NORM" and rest else [],
    )
    name = " ".join(rest)
    records = entry.records
    # The options are those of Gurobi's piecewise-linear stand-in for a function.
    has_options = bool(records) and records[0][1][0] == "Options" and len(records[0][1]) > 2
    records = records[has_options:]
    if not records or len(records[0][1]) != 1 + (kind in _OF_ONE_ARGUMENT):
        raise FormatError(
            f"the general constraint {quoted(name)} does not begin with its variables"
        )
    *arguments, result = (_known(draft, word) for word in records[0][1])
    if kind == "NL":
        return add_definition(draft, name, result, _tree(draft, entry.line, records[1:]))
    general = General(name, kind, entry.line, result, arguments, numbers)
    for word in (word for _, fields in records[1:] for word in fields):
        is_number = word not in draft.positions and word[0] in "+-.0123456789"
        if kind in _OF_ONE_ARGUMENT or is_number:
            general.numbers.append(as_bound(to_number(word)))
        else:
            general.operands.append(_known(draft, word))
    return add_general(draft, general)


def _tree(draft: Draft, first_line: int, records: list[tuple[int, list[str]]]) -> Formula:
    formula = Formula(first_line)
    for line, fields in records:
        try:
            if len(fields) != 3:
                raise FormatError("expected an operator, its data and the number of its parent")
            if fields[0].upper() == VARIABLE:
                _known(draft, fields[1])
            add_node(draft, formula, *fields)
        except FormatError as error:
            raise FormatError(str(error), line) from None
    return formula


def _known(draft: Draft, name: str) -> int:
    if name not in draft.positions:
        raise FormatError(f"the column {quoted(name)} is unknown")
    return draft.positions[name]
