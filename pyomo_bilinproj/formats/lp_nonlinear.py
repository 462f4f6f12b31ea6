"""The sections of Gurobi's LP files that hold general and nonlinear constraints.

Only white space parts their words, as a name may hold parentheses and commas.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable

from .draft import Draft, Row, as_bound, restrict
from .errors import FormatError, quoted, to_number
from .formulas import Formula
from .general_constraints import General, add_definition, add_general, add_node
from .lp_tokens import Token

_RELATIONS = "<=", "=<", ">=", "=>", "=", "<", ">"


def read_section(draft: Draft, section: str, words: Iterable[Token]) -> None:
    reader = _Reader(draft, words)
    readers = {
        "general": reader.general_constraint,
        "nonlinear": reader.nonlinear_constraint,
        "nonlinearobjective": reader.objective,
    }
    try:
        while reader.words:
            readers[section]()
    except FormatError as error:
        raise FormatError(str(error), error.line or reader.line) from None


class _Reader:
    def __init__(self, draft: Draft, words: Iterable[Token]) -> None:
        self._draft = draft
        self.words = deque(words)
        self.line = 0

    def objective(self) -> None:
        self._draft.objective = row = self._draft.objective or Row("")
        self._draft.set_formula(row, self._tree())

    def nonlinear_constraint(self) -> None:
        """`name: ( EXP , -1 , -1 ) ( VARIABLE , x , 0 ) <= 5`"""
        row = self._draft.add_row(self._label())
        self._draft.set_formula(row, self._tree())
        restrict(row, self._take(*_RELATIONS), as_bound(to_number(self._take())))

    def general_constraint(self) -> None:
        """`name: z = MAX ( x , y , 1 )`, and the like."""
        name = self._label()
        result = self._column()
        self._take("=")
        general = General(name, self._take().upper(), self.line, result)
        if general.kind == "NL":
            self._take(":")
            return add_definition(self._draft, name, result, self._tree())
        if general.kind.startswith("LOG_"):
            general.numbers = [to_number(general.kind[4:])]
            general.kind = "LOGA"
        if general.kind == "NORM":
            general.numbers = [to_number(word) for word in self._in_parentheses()]
        words = self._in_parentheses()
        if general.kind == "POLY":
            self._polynomial(general, words)
        else:
            for word in (word for word in words if word not in (",", "^")):
                self._operand(general, word)
        if general.kind == "PWL":
            self._take(":")
            while self._next.startswith("("):
                general.numbers += [to_number(self._take().strip("(,)")) for _ in "xy"]
        return add_general(self._draft, general)

    def _operand(self, general: General, word: str) -> None:
        if word not in self._draft.positions and word[0] in "+-.0123456789":
            general.numbers.append(as_bound(to_number(word)))
        else:
            general.operands.append(self._draft.position(word))

    def _polynomial(self, general: General, words: list[str]) -> None:
        """`2 x ^ 3 - 1 x + 3`. A term may lack its coefficient, its exponent, or its variable."""
        sign = 1.0
        term = General("", "", 0, 0)
        exponent = math.nan
        for before, word in zip(["", *words], [*words, "+"]):
            if word in "+-" and (term.numbers or term.operands):
                exponent = float(len(term.operands)) if math.isnan(exponent) else exponent
                if len(term.numbers) > 1 or len(term.operands) > 1:
                    raise FormatError("a term of POLY must be like 2 x ^ 3")
                general.numbers += [exponent, sign * math.prod(term.numbers)]
                general.operands = list({*general.operands, *term.operands})
                sign = 1.0
                term = General("", "", 0, 0)
                exponent = math.nan
            if word in "+-":
                sign *= -1 if word == "-" else 1
            elif before == "^":
                exponent = to_number(word)
            elif word != "^":
                self._operand(term, word)

    def _tree(self) -> Formula:
        formula = Formula(self.words[0].line if self.words else self.line)
        while self._next == "(" or not formula.nodes:
            words = self._in_parentheses()
            if len(words) != 5 or words[1::2] != [",", ","]:
                raise FormatError("expected a node such as ( VARIABLE , x , 0 )")
            add_node(self._draft, formula, *words[::2])
        return formula

    def _in_parentheses(self) -> list[str]:
        self._take("(")
        return list(iter(self._take, ")"))

    def _label(self) -> str:
        return self._take()[:-1] if self._next.endswith(":") else ""

    def _column(self) -> int:
        return self._draft.position(self._take())

    @property
    def _next(self) -> str:
        return self.words[0].text if self.words else ""

    def _take(self, *expected: str) -> str:
        if not self.words:
            raise FormatError("the section ends in the middle of a constraint")
        _, word, self.line, _ = self.words.popleft()
        if expected and word not in expected:
            raise FormatError(f"expected {expected[0]} between spaces, found {quoted(word)}")
        return word
