"""Read the LP format of CPLEX, as solvers and modelling tools write it.

The sections are the objective, `Subject To`, `Lazy Constraints` (read as constraints), `Bounds`,
`Generals`, `Binaries`, `Semi-Continuous`, `Semi-Integer` and `SOS`, in their usual spellings, such
as JuMP's `Semicontinuous`. `End` is required, and text after it is ignored. Quadratic terms stand
in `[ ]`, followed by `/ 2` in the objective. MOSEK's `/ 2` in a constraint is read too. A row may
have two sides, as in `1 <= x + y <= 4`. An indicator constraint is `name: b = 1 -> x + y <= 4`. A
bound of 1e20 or more is infinite. GLPK's comment "constant term = 7" is the objective's constant.

An operator ends a name, so `2x-y` has two terms, but an index such as that of `x[1,-2]` belongs to
the name. In a file with Gurobi's opening comment only white space ends a name, so `a-b` is one. A
variable that is called like a section, such as `gen`, must be indented more than the sections.

A new word that stands where a heading would, such as `Cuts` or `SOS2`, is refused as an unknown
section. A binary that appears nowhere else in the file must therefore be indented, unless its name
is unlike a heading, as `z`, `x12` and `flow_1_` are.

These are refused:

- Piecewise-linear objectives, user cuts, scenarios and several objectives are not supported. Nor
  are Xpress's delayed rows, partial integers, sets written as `= S1`, and thresholds under `Semi
  Continuous`.
- CPLEX's indicators with `<-` or `<->` speak of where a row fails. That is an open set, so their
  meaning rests on a tolerance.
- With a second `End` and text since the first, the first may be a variable, or misplaced.
- Solvers refuse a constant among the terms of a constraint, or take it for a name.
- CPLEX and Gurobi disagree on `[ ]` in the objective without `/ 2`, and on a variable without
  bounds under `Integers`.
- A name such as `-a` or `12` from Gurobi or SCIP, or `a-b` from SCIP, cannot be told from an
  expression.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

import pyomo.environ as pyo

from .draft import Column, Draft, Row, as_bound, restrict
from .errors import FormatError, finite, quoted
from .lp_nonlinear import read_section
from .lp_tokens import WORD_SECTIONS, Token, tokens

_SENSES = {"minimize": pyo.minimize, "maximize": pyo.maximize}
_SIGNS = {"+": 1.0, "-": -1.0}
_INFINITY = ("inf", "infinity")
_ONLY_A_NUMBER = "only a number on the right-hand side"
_MIRRORED = str.maketrans("<>", "><")


def parse_lp(text: str, size_limit: int) -> pyo.ConcreteModel:
    """Build the model from a text, up to its End."""
    parser = _Parser(text, size_limit)
    try:
        parser.read()
    except FormatError as error:
        raise FormatError(str(error), error.line or parser.last.line) from None
    return parser.draft.build()


class _Parser:
    """Recursive descent with a method for each kind of record."""

    def __init__(self, text: str, size_limit: int) -> None:
        self.draft = Draft(size_limit)
        self._tokens = tokens(text, size_limit)
        self.last = self._next = Token("", "", 0)
        self._ahead = deque[Token]()
        self._bounded: set[str] = set()

    def read(self) -> None:
        readers: dict[str, Callable[[], None]] = {
            "constraints": self._constraint,
            "bounds": self._bound,
            "generals": self._general,
            "integers": self._integer,
            "binaries": self._binary,
            "semicontinuous": self._semicontinuous,
            "semiintegers": self._semiinteger,
            "sos": self._sos,
        }
        self._take()
        if self._next.section not in _SENSES:
            error = self._unexpected("Minimize or Maximize")
            if self._next.kind == "/" or self._next.text.lower()[:3] in ("min", "max"):
                raise FormatError(f"{error}; lp_solve's own LP format is not supported", error.line)
            raise error
        self._objective()
        while (header := self._expect("section", "+, - or a section, up to End")).section != "end":
            if header.section in _SENSES:
                raise FormatError(f"several objectives are not supported: {quoted(header.text)}")
            if header.section in WORD_SECTIONS:
                read_section(self.draft, header.section, iter(lambda: self._accept("word"), None))
            elif header.section not in readers:
                raise FormatError(f"the section {quoted(header.text)} is not supported")
            while self._next.kind not in ("section", ""):
                readers[header.section]()

    def _objective(self) -> None:
        self.draft.sense = _SENSES[self._take().section]
        if self._next.text.lower() in ("multi", "multi-objectives") and (
            self._next.line == self.last.line
        ):
            raise FormatError("several objectives are not supported: 'multi-objectives'")
        self.draft.objective = Row(self._label())
        self._sum(self.draft.objective)

    def _constraint(self) -> None:
        row = self.draft.add_row(self._label())
        self._comparison(row)
        if self._accept("->"):
            if row.lower != row.upper or [(a, len(ks)) for a, ks in row.terms] != [(1, 1)]:
                raise FormatError("expected a condition such as b = 1 before ->")
            _, (column,) = row.terms.pop()
            self.draft.set_indicator(row, column, row.lower)
            row.lower, row.upper = -math.inf, math.inf
            self._comparison(row)
        if (self._next.text, self._next.line) == ("<", self.last.line):
            # Where the row fails is an open set, which CPLEX closes by a tolerance.
            raise FormatError("an indicator constraint with <- or <-> is not supported; use ->")
        if self._next.line == self.last.line and self._next.kind not in ("label", ""):
            raise self._unexpected(_ONLY_A_NUMBER)

    def _comparison(self, row: Row) -> None:
        first = None
        if self._begins_a_ranged_row():
            side = self._side()
            first = self._take().text
            restrict(row, first.translate(_MIRRORED), side)
        self._sum(row)
        if first and not set("<>") & set(first) & set(self._next.text):
            raise self._unexpected("a ranged row such as 1 <= x + y <= 4")
        relation = self._expect("relation", "+, - or a relation such as <=").text
        if self._next.text.upper() in ("S1", "S2"):
            raise FormatError("an SOS among the constraints is not supported; list it under SOS")
        if self._next.kind == "name" and self._next.text.lower() not in _INFINITY:
            raise self._unexpected(_ONLY_A_NUMBER)
        restrict(row, relation, self._side())

    def _begins_a_ranged_row(self) -> bool:
        """It begins with a number and a relation. So does `0 <= 4`, a row without variables."""
        k = self._after_signs(0)
        first, relation = self._peek(k), self._peek(k + 1)
        is_infinity = first.text.lower() in _INFINITY and first.text not in self.draft.positions
        if relation.kind != "relation" or not (first.kind == "number" or is_infinity):
            return False
        k = self._after_signs(k + 2)
        token = self._peek(k + (self._peek(k).kind == "number"))
        is_term = token.kind in ("name", "[") and token.text.lower() not in _INFINITY
        is_zero = first.kind == "number" and not float(first.text)
        return is_term and not (is_zero and token.line != relation.line)

    def _after_signs(self, k: int) -> int:
        return k + (self._peek(k).kind in _SIGNS)

    def _sum(self, row: Row) -> None:
        """Read linear terms, bracketed quadratic ones and, in the objective, constants."""
        is_first = True
        while self._next.kind in _SIGNS or (
            is_first and self._next.kind in ("number", "name", "[")
        ):
            is_first = False
            sign = self._sign()
            if self._accept("["):
                self._quadratic_terms(row, sign)
                continue
            number = self._accept("number")
            coefficient = sign * (float(number.text) if number else 1.0)
            if number and self._next.kind != "name":
                # Gurobi would take the number for a name, and the others refuse it.
                if row is not self.draft.objective and coefficient:
                    raise FormatError(f"the constant {number.text} must be on the right-hand side")
                row.rest = finite(row.rest + coefficient, "the objective's constant")
            else:
                self.draft.add_term(row, coefficient, self._position())
        if self._next.kind in ("*", "^"):
            raise self._unexpected("products and squares only within [ ]")

    def _quadratic_terms(self, row: Row, sign: float) -> None:
        start = len(row.terms)
        is_first = True
        while not self._accept("]"):
            if not is_first and self._next.kind not in _SIGNS:
                raise self._unexpected("+, - or ]")
            is_first = False
            coefficient = self._sign()
            if number := self._accept("number"):
                coefficient *= float(number.text)
            first = second = self._position()
            if self._accept("^"):
                self._expect_two("the exponent 2")
            else:
                self._expect("*", "* or ^2")
                second = self._position()
            self.draft.add_term(row, sign * coefficient, first, second)
        # Without "/ 2" CPLEX still halves the objective's terms, and Gurobi does not. MOSEK writes
        # it in constraints too.
        if row is self.draft.objective or self._next.kind == "/":
            self._expect("/", "/ 2 after the objective's quadratic terms")
            self._expect_two("the divisor 2")
            row.terms[start:] = [(a / 2, columns) for a, columns in row.terms[start:]]

    def _bound(self) -> None:
        """Read `x free`, or a variable with a relation and a number on one side or both."""
        word = self._next.text
        is_infinity = word.lower() in _INFINITY and word not in self.draft.positions
        if self._next.kind != "name" or is_infinity:
            side = self._side()
            relation = self._expect("relation", "a relation such as <=").text
            column = self._column()
            restrict(column, relation.translate(_MIRRORED), side)
            if second := self._accept("relation"):
                if not set("<>") & set(relation) & set(second.text):
                    raise FormatError(f"the two relations of {quoted(column.name)} do not agree")
                restrict(column, second.text, self._side())
        else:
            column = self._column()
            if self._next.kind == "name" and self._next.text.lower() == "free":
                self._take()
                column.lower, column.upper = -math.inf, math.inf
            else:
                relation = self._expect("relation", "a relation such as <=, or free").text
                restrict(column, relation, self._side())
        self._bounded.add(column.name)

    def _general(self) -> None:
        self._column().is_integer = True

    def _integer(self) -> None:
        column = self._column()
        if column.name not in self._bounded:
            raise FormatError(
                f"{quoted(column.name)} has no bounds, so under Integers it is binary for CPLEX "
                "and not for Gurobi; list it under Generals or Binaries"
            )
        column.is_integer = True

    def _binary(self) -> None:
        self._column().is_binary = True

    def _semicontinuous(self) -> None:
        self._column().is_semicontinuous = True
        if self._next.kind == "relation":
            raise FormatError(
                f"Xpress's threshold after the semicontinuous {quoted(self.last.text)} is not "
                "supported; give it as the lower bound under Bounds, or write MPS"
            )

    def _semiinteger(self) -> None:
        self._semicontinuous()
        self.draft.columns[self.draft.positions[self.last.text]].is_integer = True

    def _sos(self) -> None:
        """Read a member `x:1`, or a heading `name: S1::`, whose name is optional."""
        label = self._expect("label", "a name and a colon")
        if self._next.kind in ("label", ":"):
            kind = self._accept("label") or label
            self._expect(":", "S1:: or S2::")
            if kind.text.upper() not in ("S1", "S2"):
                raise FormatError(f"the SOS type {quoted(kind.text)} is not supported")
            self.draft.add_set("" if kind is label else label.text, int(kind.text[1]), label.line)
        elif self.draft.sets:
            position = self.draft.position(label.text)
            self.draft.add_member(self.draft.sets[-1], position, self._signed_number())
        else:
            raise self._unexpected("S1:: or S2::")

    def _label(self) -> str:
        label = self._accept("label")
        return label.text if label else ""

    def _position(self) -> int:
        return self.draft.position(self._expect("name", "a variable").text)

    def _column(self) -> Column:
        return self.draft.columns[self._position()]

    def _sign(self) -> float:
        sign = 1.0
        while self._next.kind in _SIGNS:
            sign *= _SIGNS[self._take().kind]
        return sign

    def _signed_number(self) -> float:
        sign = self._sign()
        is_infinity = self._next.kind == "name" and self._next.text.lower() in _INFINITY
        token = self._take() if is_infinity else self._expect("number", "a number")
        return sign * float(token.text)

    def _side(self) -> float:
        return as_bound(self._signed_number())

    def _expect_two(self, expected: str) -> None:
        if self._next.kind != "number" or float(self._next.text) != 2:
            raise self._unexpected(expected)
        self._take()

    def _peek(self, k: int) -> Token:
        """The token that comes k places after the next."""
        while len(self._ahead) < k:
            self._ahead.append(next(self._tokens, Token("", "", self._next.line)))
        return self._ahead[k - 1] if k else self._next

    def _take(self) -> Token:
        self._peek(1)
        self.last, self._next = self._next, self._ahead.popleft()
        return self.last

    def _accept(self, kind: str) -> Token | None:
        return self._take() if self._next.kind == kind else None

    def _expect(self, kind: str, expected: str) -> Token:
        if self._next.kind != kind:
            raise self._unexpected(expected)
        return self._take()

    def _unexpected(self, expected: str) -> FormatError:
        found = quoted(self._next.text) if self._next.kind else "the end of the file"
        return FormatError(f"expected {expected}, found {found}", self._next.line)
