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
    "general": r"gen(?:eral)?\s+cons\w*|genconstrs?",
    "nonlinear": r"nonlinear\s+constraints",
    "nonlinearobjective": r"nonlinear\s+objective",
    "unsupported": r"user\s+cuts|pwlobj|pwl|scenario"
    r"|delayed\s+rows|model\s+cuts|partial\s+integers?",
    "bounds": r"bounds?",
    "generals": r"generals?|gen",
    "integers": r"integers?",
    "binaries": r"binary|binaries|bin",
    "semiintegers": r"semi[-_ ]?integers?",
    "semicontinuous": r"semi[-_ ]?continuous|semis?",
    "sos": r"sos",
    "end": r"end",
}
# In these sections each token is a "word", which only white space ends.
WORD_SECTIONS = "general", "nonlinear", "nonlinearobjective"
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
_WORD = re.compile(r"(?P<word>\S+)")
# Both write any name as it is, even one that begins with a sign or holds the comment character.
_ODD_NAME = re.compile(r"(?<!\S)(?:[+-](?![\s\d.>]|inf|$)|[^\s\\]+\\)", re.IGNORECASE)
# A word that may head a section, such as Cuts, SOS2 or s.c., unlike the names x, x12 and flow_1_.
_HEADING_WORD = r"[A-Za-z](?:[._-]?[A-Za-z])+[.\d]?(?!\S)"
_HEADING = re.compile(rf"\s*(?P<first>{_HEADING_WORD})(?:\s+{_HEADING_WORD})*")
_LISTS = "generals", "integers", "binaries", "semicontinuous", "semiintegers"
# The first comments of HiGHS and CPLEX, which indent every variable in a list.
_INDENTS_LISTS = re.compile(r"\\ File written by HiGHS|\\ENCODING=")
_GLPKS_CONSTANT = re.compile(rf"\* constant term = (?P<sign>-?)(?P<size>{_NUMBER}) \*\\")
_LEFT_OUT_BY_SCIP = re.compile(r"\s+\[(?P<kind>\w+)\] <(?P<name>[^>]*)>:")


class Token(NamedTuple):
    # "section", "label", "number", "name", "relation", "word", an operator, or "" at the end.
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
    indents_lists = by_gurobi or by_scip or any(map(_INDENTS_LISTS.match, comments))
    keywords = _Keywords(by_gurobi or by_scip, indents_lists)
    count = -_SPARE_TOKENS
    kind = ""
    lines = numbered_lines(text)
    for number, line in lines:
        line, backslash, comment = line.partition("\\")
        if (by_gurobi or by_scip) and (odd := _ODD_NAME.search(line + backslash)):
            word = (line + backslash + comment)[odd.start() :].split(None, 1)[0]
            raise FormatError(f"{quoted(word)} may be a name or an expression", number)
        if by_scip and (left_out := _LEFT_OUT_BY_SCIP.match(comment)):
            raise FormatError(
                f"SCIP could write the {left_out['kind']} constraint {quoted(left_out['name'])} "
                "only as a comment; delete that line to read the model without it",
                number,
            )
        line = line.rstrip()
        keyword = keywords.find(line, number, is_in_term=kind in ("+", "-", "*", "["))
        if keyword:
            kind = "section"
            if keyword.lastgroup == "end":
                _check_notes(number, line[keyword.end() :], lines)
            yield Token(kind, keyword[0], number, keyword.lastgroup or "")
            if keyword.lastgroup == "end":
                return
        keywords.check_for_heading(line, keyword.end() if keyword else 0, number, kind)
        own = _WORD if keywords.section in WORD_SECTIONS else pattern
        for match in own.finditer(line, keyword.end() if keyword else 0):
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
        if keywords.is_in_objective and (constant := _GLPKS_CONSTANT.fullmatch(comment)):
            sign = constant["sign"] or "+"
            yield Token(sign, sign, number)
            yield Token("number", constant["size"], number)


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
    """Tells a section's keyword from a variable that is called `gen`, `bin` or `end`.

    It also tells the heading of an unknown section from a variable.
    """

    def __init__(self, are_never_indented: bool, indents_lists: bool) -> None:
        self._are_never_indented = are_never_indented
        # Whether the variables in a list, such as Binaries, are known to be indented.
        self._indents_lists = indents_lists
        self._variables: set[str] = set()
        self.section = ""
        # The indentation of the first keyword, and of the latest.
        self._margin = self._latest_margin = 0

    @property
    def is_in_objective(self) -> bool:
        return self.section in ("minimize", "maximize")

    def note_variable(self, name: str) -> None:
        self._variables.add(name)

    def check_for_heading(self, line: str, start: int, number: int, last_kind: str) -> None:
        """Refuse a new word that stands where a heading would, and that may be one.

        Read as a variable, it would put the lines below it into the section above it. `start` is
        where the line's keyword ends, and `last_kind` is the kind of the token before.
        """
        words = _HEADING.match(line, start)
        if not words or words["first"] in self._variables or not self.section:
            return
        if not start and words.start("first") > max(self._margin, self._latest_margin):
            return
        if self.section in _LISTS:
            is_heading = True
        else:
            begins_objective = self.is_in_objective and last_kind == "section"
            is_free = self.section == "bounds" and line.lower().split()[1:] == ["free"]
            is_alone = not start and words.end() == len(line)
            may_end_here = last_kind in ("section", "number", "name", "]")
            is_heading = is_alone and may_end_here and not (begins_objective or is_free)
        if is_heading and self.section != "unsupported":
            raise FormatError(
                f"{quoted(line[: words.end()].strip())} is neither a known section nor a variable "
                "that has appeared before; if it is a variable, put it on an indented line",
                number,
            )

    def find(self, line: str, number: int, is_in_term: bool) -> re.Match[str] | None:
        """The keyword with which this line begins a section, if it does."""
        indent = len(line) - len(line.lstrip())
        match = _KEYWORD.match(line, indent)
        if not self.section:
            self._margin = indent
        is_indented = indent > self._margin
        is_in_list = self.section in _LISTS
        if is_in_list and line and not match:
            self._indents_lists = is_indented
        if not match or is_in_term:
            return None
        is_variable = match[0] in self._variables
        rest = line[match.end() :].lstrip()
        if is_indented and (is_variable or self._are_never_indented or rest[:1] in ("+", "-")):
            self._indents_lists |= is_in_list
            return None
        # No second objective can follow, as in "min\n max + y", and "bin free" is a bound.
        if (self.section and match.lastgroup in ("minimize", "maximize") and is_indented) or (
            self.section == "bounds" and rest.lower() == "free"
        ):
            return None
        if is_variable and is_in_list and not self._indents_lists:
            raise FormatError(
                f"{quoted(match[0])} may be a variable or a section; indent the variables", number
            )
        self.section = match.lastgroup or ""
        self._latest_margin = indent
        return match
