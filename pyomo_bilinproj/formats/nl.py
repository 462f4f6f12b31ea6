"""Read AMPL's NL format, text or binary, with the names in the .col and .row files beside it.

The format is described in D. M. Gay, "Writing .nl Files".

A file of names is optional, but one with the wrong number of names is refused.
Initial values become the variables' values, defined variables are
written out, and the suffixes `sosno` and `ref` become special ordered sets. Other suffixes and
duals are ignored. External functions, logical constraints, AMPL's piecewise-linear terms with their
suffix `sos`, and several objectives are refused.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pyomo.environ as pyo

from .census import check_entries
from .decoding import (
    CHUNK_BYTES,
    PACKED_SUFFIXES,
    check_length,
    decode,
    marked_encoding,
    numbered_lines,
    opened,
    read_bytes,
)
from .draft import Column, Draft, OrderedSet, Row, check_sides
from .errors import FormatError, check_size, finite, naming, quoted
from .nl_expressions import ExpressionReader
from .nl_stream import HEADER_LINES, BinaryStream, Stream, TextStream

_BINARY_HEADER = re.compile(rb"b(?:[^\n]*\n){%d}" % HEADER_LINES)
# The two low bits of a suffix's kind tell what it is on, and the next whether it is real.
_ON_WHAT, _IS_REAL, _SUFFIX_KINDS = 3, 4, 8


@dataclass(frozen=True)
class _Header:
    is_binary: bool
    variables: int
    constraints: int
    objectives: int
    arithmetic: int
    integers: list[range]
    # The declared entries of the J and G segments.
    nonzeros: dict[str, int]
    defined_variables: int


def read_nl(path: Path, size_limit: int) -> pyo.ConcreteModel:
    """Build the model from an NL file, and name its parts from the files beside it."""
    _check_size(path, size_limit)
    content = read_bytes(path)
    binary = _BINARY_HEADER.match(content)
    text = TextStream(binary[0] if binary else content)
    stream: Stream = text
    try:
        header = _read_header(text, size_limit, len(content))
        if header.is_binary != bool(binary):
            raise FormatError("the header of a binary file is damaged")
        if binary:
            stream = BinaryStream(content, binary.end(), header.arithmetic)
        parser = _Parser(stream, header, _named_draft(path, header, size_limit), size_limit)
        parser.read()
    except FormatError as error:
        raise stream.located(error) from None
    return parser.draft.complete(parser.model)


def _check_size(path: Path, size_limit: int) -> None:
    """Judge a long file by its header and its lines, before it is in memory."""
    length = check_length(path, size_limit)
    if length <= CHUNK_BYTES:
        return
    with opened(path) as file:
        start = file.read(CHUNK_BYTES)
    binary = _BINARY_HEADER.match(start)
    text = start.decode(marked_encoding(start) or "latin-1", "replace")
    stream = TextStream(binary[0] if binary else text.encode())
    try:
        _read_header(stream, size_limit, length)
    except FormatError as error:
        raise stream.located(error) from None
    if not binary:
        check_entries(path, ".nl", size_limit)


def _read_header(stream: TextStream, size_limit: int, length: int) -> _Header:
    form = stream.letter()
    if form not in ("g", "b"):
        raise FormatError(f"an NL file begins with g or b, and this one with {quoted(form)}")
    stream.skip_fields()
    variables, constraints, objectives, _, _, logical, *_ = stream.counts(3)
    check_size(max(variables, constraints), size_limit)
    # Each has a record of its bounds, so a short file cannot make a large model.
    if variables + constraints > length:
        raise FormatError(f"the file is too short for {variables + constraints:,} rows and columns")
    if objectives > 1:
        raise FormatError("several objectives are not supported")
    if logical:
        raise FormatError("logical constraints are not supported")
    stream.counts(2)
    stream.counts(2)
    in_constraints, in_objectives, in_both, *_ = stream.counts(3)
    arithmetic = stream.counts(2)[2]
    binaries, generals, *nonlinear_integers = stream.counts(5)
    # The variables come in four groups, each with its integers last: those that are nonlinear in
    # both constraints and objective, in constraints only, in the objective only, and nowhere.
    ends = [in_both, in_constraints, max(in_constraints, in_objectives), variables]
    counts = [*nonlinear_integers[:3], binaries + generals]
    if any(end - count < begin for begin, end, count in zip([0, *ends], ends, counts)):
        raise FormatError("the counts of nonlinear and integer variables do not fit together")
    integers = [range(end - count, end) for end, count in zip(ends, counts)]
    nonzeros = dict(zip("JG", stream.counts(2)))
    check_size(max(nonzeros.values()), size_limit)
    stream.counts(2)
    defined = sum(stream.counts(5))
    return _Header(
        form == "b", variables, constraints, objectives, arithmetic, integers, nonzeros, defined
    )


def _named_draft(path: Path, header: _Header, size_limit: int) -> Draft:
    draft = Draft(size_limit)
    rows = header.constraints
    draft.columns = [Column(name) for name in _names(path, ".col", header.variables, 0, size_limit)]
    # The objective's name comes last, and SCIP lists one even if there is no objective.
    draft.rows = [Row(name) for name in _names(path, ".row", rows, 1, size_limit)]
    draft.objective = Row("objective") if header.objectives else None
    for positions in header.integers:
        for position in positions:
            draft.columns[position].is_integer = True
    return draft


def _names(path: Path, suffix: str, count: int, spare: int, size_limit: int) -> list[str]:
    """The first `count` lines of the file beside `path`, which may have `spare` more; or blanks."""
    stem = Path(path.stem).stem if path.suffix.lower() in PACKED_SUFFIXES else path.stem
    endings = [case(suffix + end) for end in ("", *PACKED_SUFFIXES) for case in (str, str.upper)]
    for beside in (path.with_name(stem + ending) for ending in endings):
        if beside.is_file():
            with naming(beside):
                check_length(beside, size_limit)
                text, _ = decode(read_bytes(beside))
                names = [line.strip() for _, line in numbered_lines(text)]
                if not count <= len(names) <= count + spare:
                    raise FormatError(
                        f"{len(names)} names are listed, but {path.name} needs {count}; "
                        "write both files again, or remove this one"
                    )
            return names[:count]
    return [""] * count


class _Parser:
    """One pass over the segments, with a method for each letter."""

    def __init__(self, stream: Stream, header: _Header, draft: Draft, size_limit: int) -> None:
        self.draft = draft
        self.model = draft.declare_variables()
        self._stream, self._header = stream, header
        self._expressions = ExpressionReader(stream, list(self.model.x.values()), size_limit)
        self._objectives = [draft.objective] if draft.objective else []
        self._segments: set[str] = set()
        self._nonzeros = dict.fromkeys("JG", 0)
        # SCIP's header also counts each use of a variable in an expression. Its files are known by
        # bounds that come before the expressions, and by having no k segment.
        self._unlisted = dict.fromkeys("JG", 0)
        self._suffixes: dict[str, dict[int, float]] = {"sosno": {}, "ref": {}}

    def read(self) -> None:
        readers: dict[str, Callable[[str], None]] = {
            "C": self._nonlinear_part,
            "O": self._nonlinear_part,
            "J": self._linear_part,
            "G": self._linear_part,
            "V": self._defined_variable,
            "r": self._bounds,
            "b": self._bounds,
            "x": self._initial_values,
            "d": self._initial_values,
            "k": self._column_lengths,
            "K": self._column_lengths,
            "S": self._suffix,
            "F": self._function,
        }
        while letter := self._stream.letter():
            if letter not in readers:
                raise FormatError(f"the segment {quoted(letter)} is not supported")
            readers[letter](letter)
        self._check_complete()
        self._add_sets()

    def _once(self, segment: str) -> None:
        if segment in self._segments:
            raise FormatError(f"the segment {segment} appears twice")
        self._segments.add(segment)

    def _row(self, letter: str) -> Row:
        rows = self.draft.rows if letter in "CJ" else self._objectives
        index = self._stream.index(len(rows), f"the segment {letter}")
        self._once(f"{letter}{index}")
        return rows[index]

    def _nonlinear_part(self, letter: str) -> None:
        row = self._row(letter)
        if letter == "O":
            self.draft.sense = (pyo.minimize, pyo.maximize)[self._stream.index(2, "the sense")]
        try:
            row.rest, variables = self._expressions.read()
        except FormatError as error:
            raise FormatError(f"{error}, in {quoted(row.name)}") if row.name else error from None
        if "b" in self._segments:
            self._unlisted["J" if letter == "C" else "G"] += variables

    def _linear_part(self, letter: str) -> None:
        row = self._row(letter)
        entries = self._pairs(self._count(), len(self.draft.columns), self._stream.real)
        self._nonzeros[letter] += len(entries)
        for position, coefficient in entries.items():
            self.draft.add_term(row, coefficient, position)

    def _defined_variable(self, _: str) -> None:
        known = self._header.variables + self._header.defined_variables
        index = self._stream.index(known, "the defined variable")
        terms = self._count()
        # Where it is first used is of no account here.
        self._stream.integer()
        self._expressions.define(index, terms)

    def _bounds(self, letter: str) -> None:
        self._once(letter)
        holders: list[Row] | list[Column] = self.draft.rows if letter == "r" else self.draft.columns
        for holder in holders:
            kind = self._stream.letter()
            if kind == "5" and isinstance(holder, Row):
                # Which of the variable's bounds are finite follows from those bounds too.
                self._stream.index(4, "the kind of complementarity")
                holder.complement = (
                    self._stream.index(len(self.draft.columns) + 1, "the variable") - 1
                )
                if holder.complement < 0:
                    raise FormatError("the variables of complementarity conditions count from 1")
                continue
            if kind not in ("0", "1", "2", "3", "4"):
                raise FormatError(f"expected a bound type from 0 to 4, found {quoted(kind)}")
            holder.lower = self._stream.real() if kind in "024" else -math.inf
            holder.upper = self._stream.real() if kind in "01" else math.inf
            if kind == "4":
                holder.upper = holder.lower
            check_sides(holder)

    def _initial_values(self, letter: str) -> None:
        """Read the variables' values, or pass over the duals."""
        items = len(self.draft.columns if letter == "x" else self.draft.rows)
        self._once(letter)
        values = self._pairs(self._count(), items, self._stream.real)
        for position, value in values.items() if letter == "x" else ():
            self.draft.columns[position].start = finite(value, "an initial value")

    def _column_lengths(self, _: str) -> None:
        """Pass over the lengths, which follow from the J segments."""
        self._once("k")
        for _length in range(self._stream.index(len(self.draft.columns) + 1, "the count")):
            self._stream.record()
            self._stream.integer()

    def _suffix(self, _: str) -> None:
        """Keep the two suffixes that state sets. The others are hints to solvers."""
        kind = self._stream.index(_SUFFIX_KINDS, "the suffix kind")
        count = self._count()
        name = self._stream.word()
        if name == "sos":
            raise FormatError("the suffix 'sos' of AMPL's piecewise-linear terms is not supported")
        self._once(f"S{kind & _ON_WHAT} {quoted(name)}")
        items = (len(self.draft.columns), len(self.draft.rows), 1, 1)[kind & _ON_WHAT]
        # Pyomo marks `ref` as integer whatever the weights are, which text does not mind.
        is_real = kind & _IS_REAL or not self._header.is_binary
        values = self._pairs(count, items, self._stream.real if is_real else self._stream.integer)
        if name in self._suffixes and kind & _ON_WHAT == 0:
            self._suffixes[name] = values

    def _function(self, _: str) -> None:
        for _field in ("index", "type", "arguments"):
            self._stream.integer()
        raise FormatError(f"the external function {quoted(self._stream.word())} is not supported")

    def _count(self) -> int:
        return self._stream.index(2**31, "the count")

    def _pairs(self, count: int, items: int, read: Callable[[], float]) -> dict[int, float]:
        """Read records that each hold an index below `items` and a number."""
        values: dict[int, float] = {}
        for _ in range(count):
            self._stream.record()
            index = self._stream.index(items, "the index")
            if index in values:
                raise FormatError(f"the index {index} appears twice")
            values[index] = read()
        return values

    def _check_complete(self) -> None:
        """The format has no end mark, so only the header shows that a file was cut short."""
        header = self._header
        needed = [f"C{k}" for k in range(header.constraints)] + ["O0"] * header.objectives
        needed += ["r"] * bool(header.constraints) + ["b"] * bool(header.variables)
        for segment in needed:
            if segment not in self._segments:
                raise FormatError(f"the segment {segment} is missing")
        for letter, found in self._nonzeros.items():
            unlisted = 0 if "k" in self._segments else self._unlisted[letter]
            if found + unlisted < header.nonzeros[letter]:
                raise FormatError(
                    f"the {letter} segments hold {found} entries of {header.nonzeros[letter]}"
                )

    def _add_sets(self) -> None:
        """Variables with the same `sosno` form a set, of type 2 if it is negative."""
        sets: dict[float, OrderedSet] = {}
        for position, number in self._suffixes["sosno"].items():
            if number and number not in sets:
                sets[number] = self.draft.add_set(f"{number:.15g}", 1 if number > 0 else 2, None)
            if number:
                weight = self._suffixes["ref"].get(position, 0.0)
                self.draft.add_member(sets[number], position, weight)
