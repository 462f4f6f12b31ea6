"""The tokens of an LP file, in the dialect of the program that wrote it.

For CPLEX and SCIP an operator ends a name, so ``a-b`` is a difference. For Gurobi only white space
does, so ``a-b`` is a name. Gurobi and SCIP sign their files in the first comments.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from .decoding import numbered_lines
from .errors import FormatError, check_size, quoted

_TOKENS_FOR_A_COEFFICIENT, _SPARE_TOKENS = 16, 1000
_SIGNATURE_LENGTH = 2000
SECTIONS = {
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "constraints": r"subject\s+to|such\s+that|s\.t\.|st\.|st|lazy\s+constraints(?:\s+\d$)?",
    "unsupported": r"gen(?:eral)?\s+cons\w*|genconstrs?|user\s+cuts|pwlobj|pwl|scenario",
    "bounds": r"bounds?",
    "generals": r"generals?|gen",
    "integers": r"integers?",
    "binaries": r"binary|binaries|bin",
    "semicontinuous": r"semi-continuous|semis?",
    "sos": r"sos",
    "end": r"end",
}
# A word before a colon or a relation is a name, whatever it spells.
_KEYWORD = re.compile(
    r"(?:{})(?!\S)(?!\s*[:<>=*^])".format("|".join(f"(?P<{k}>{v})" for k, v in SECTIONS.items())),
    re.IGNORECASE,
)
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_RELATION = r"<=|=<|>=|=>|==|[<>=]"
_LABEL = r"(?<![^\s:])(?P<label>[^\s:]+)\s*:"
# A typeset dash is left out, so that it cannot pass for a part of a name.
_IN_NAME = r"[^\s\[\]:<>=+*^\-\x00-\x1f\u2010-\u2015\u2212]"
_INDEX = r"\[(?:[^\s\[\]]|\[[^\s\[\]]*\])*\]"
_ENDED_BY_OPERATORS = re.compile(
    rf"{_LABEL}|(?P<number>{_NUMBER})|(?P<operator>->|[-+*/^:\[\]])|(?P<relation>{_RELATION})"
    rf"|(?P<name>(?![.,;]){_IN_NAME}+(?:{_INDEX}{_IN_NAME}*)*)|(?P<stray>\S)"
)
_ENDED_BY_SPACE = re.compile(
    rf"{_LABEL}|(?P<number>{_NUMBER})(?!\S)|(?P<relation>{_RELATION})(?!\S)"
    r"|(?P<operator>->|[-+*/^:\[\]])|(?P<name>\S+)"
)
# Both write any name as it is, even one that begins with a sign or holds the comment character.
_ODD_NAME = re.compile(r"(?<!\S)(?:[+-](?![\s\d.>]|inf|$)|[^\s\\]+\\)", re.IGNORECASE)


class Token(NamedTuple):
    # "section", "label", "number", "name", "relation", an operator itself, or "" at the end.
    kind: str
    text: str
    line: int
    section: str = ""


def tokens(text: str, size_limit: int) -> Iterator[Token]:
    """Each token in turn, up to End. A label is a name with the colon after it."""
    comments = re.findall(r"(?m)^\s?\\.*", text[:_SIGNATURE_LENGTH])
    by_gurobi = any("LP format - for model browsing" in comment for comment in comments)
    by_scip = any("SCIP STATISTICS" in comment for comment in comments)
    pattern = _ENDED_BY_SPACE if by_gurobi else _ENDED_BY_OPERATORS
    keywords = _Keywords(are_never_indented=by_gurobi or by_scip)
    count, kind = -_SPARE_TOKENS, ""
    lines = numbered_lines(text)
    for number, line in lines:
        line, backslash, comment = line.partition("\\")
        if (by_gurobi or by_scip) and (odd := _ODD_NAME.search(line + backslash)):
            word = (line + backslash + comment)[odd.start() :].split(None, 1)[0]
            raise FormatError(f"{quoted(word)} may be a name or an expression", number)
        line = line.rstrip()
        keyword = keywords.find(line, number, is_in_term=kind in ("+", "-", "*", "["))
        if keyword:
            kind = "section"
            if keyword.lastgroup == "end":
                _check_notes(number, line[keyword.end() :], lines)
            yield Token(kind, keyword[0], number, keyword.lastgroup or "")
            if keyword.lastgroup == "end":
                return
        for match in pattern.finditer(line, keyword.end() if keyword else 0):
            count += 1
            check_size(count // _TOKENS_FOR_A_COEFFICIENT, size_limit)
            kind = match.lastgroup or ""
            word, following = match[kind], line[match.end() : match.end() + 1]
            if kind == "stray":
                raise FormatError(f"{quoted(line[match.start() :])} is not LP format", number)
            if kind == "name":
                keywords.note_variable(word)
                # SCIP writes names as they are, and spaces around its operators.
                if by_scip and following.strip() not in ("", "^"):
                    word = line[match.start() :].split(None, 1)[0]
                    raise FormatError(f"{quoted(word)} may be a name or an expression", number)
            kind = word if kind == "operator" else kind
            yield Token(kind, word, number)


def _check_notes(end: int, rest: str, lines: Iterator[tuple[int, str]]) -> None:
    """Text after End is ignored, unless it has an End too: the first may then be a variable."""
    has_text = bool(rest.strip())
    for number, line in lines:
        line = line.partition("\\")[0].strip()
        if line.lower() != "end":
            has_text |= bool(line)
        elif has_text:
            raise FormatError(f"the model ends here, and again in line {number}", end)


class _Keywords:
    """Tells a section's keyword from a variable that is called `gen`, `bin` or `end`."""

    def __init__(self, are_never_indented: bool) -> None:
        self._are_never_indented = are_never_indented
        self._variables: set[str] = set()
        self._section = ""
        # The indentation of the first keyword, and whether any line has had more.
        self._margin, self._indents_records = 0, False

    def note_variable(self, name: str) -> None:
        if _KEYWORD.fullmatch(name):
            self._variables.add(name)

    def find(self, line: str, number: int, is_in_term: bool) -> re.Match[str] | None:
        """The keyword with which this line begins a section, if it does."""
        indent = len(line) - len(line.lstrip())
        match = _KEYWORD.match(line, indent)
        if not self._section:
            self._margin = indent
        is_indented = indent > self._margin
        self._indents_records |= is_indented
        if not match or is_in_term:
            return None
        is_variable, rest = match[0] in self._variables, line[match.end() :].lstrip()
        if is_indented and (is_variable or self._are_never_indented or rest[:1] in ("+", "-")):
            return None
        # No second objective can follow, as in "min\n max + y", and "bin free" is a bound.
        if (self._section and match.lastgroup in ("minimize", "maximize") and is_indented) or (
            self._section == "bounds" and rest.lower() == "free"
        ):
            return None
        is_in_list = self._section in ("generals", "integers", "binaries")
        if is_variable and is_in_list and not self._indents_records:
            raise FormatError(
                f"{quoted(match[0])} may be a variable or a section; indent the variables", number
            )
        self._section = match.lastgroup or ""
        return match
