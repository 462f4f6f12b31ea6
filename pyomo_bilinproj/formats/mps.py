"""Read an MPS file, free or fixed, with the further sections of CPLEX, Gurobi and MOSEK.

The sections are `NAME`, `OBJSENSE`, `OBJNAME`, `ROWS`, `LAZYCONS` (read as constraints), `COLUMNS`
with integer markers, `RHS`, `RANGES`, `BOUNDS`, `SOS`, `INDICATORS`, `QUADOBJ`, `QMATRIX`,
`QCMATRIX`, MOSEK's `QSECTION`, and Gurobi's `GENCONS`, `NLCONS` and `NLOBJ`. `ENDATA` is required,
and text after it is ignored. The bound types are `LO`, `UP`, `FX`, `FR`, `MI`, `PL`, `BV`, `LI`,
`UI`, `SC` and `SI`. In the fixed format a name may hold spaces.

Where solvers differ, the file is read as follows, unless `formats/mps_dialect.py` knows its writer:

- The first `N` row, or that of `OBJNAME`, is the objective, and the others are dropped.
- A right-hand side of the objective is minus its constant.
- A column between markers that has no bounds is binary. With `SC` it is semi-integer, as in CPLEX,
  Gurobi and SCIP, where HiGHS drops the integrality.
- A negative upper bound without a lower bound removes the lower bound, as in CPLEX and Gurobi,
  where SCIP keeps 0.
- A bound or right-hand side of 1e20 or more is infinite.
- A coefficient that is given twice is their sum.

These are refused:

- All other sections, such as `CSECTION` and `SETS`, as well as SOS markers and several objectives.
- A second vector of right-hand sides, ranges or bounds, and two different values for one of those.
- A `QMATRIX` that is not symmetric, and both triangles under `QSECTION`, or under `QUADOBJ` unless
  Pyomo wrote the file.
- An `OBJSENSE` that contradicts the comment on the sense.
- A quadratic section right after `ENDATA`, which would be lost.
- A continuous `SC` column without a lower bound, which is 1 for CPLEX and SCIP and 0 for Gurobi and
  HiGHS, unless the file has Gurobi's comment that says 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import pyomo.environ as pyo

from ..report.streams import print_note
from .decoding import numbered_lines
from .draft import Draft, Row, as_bound, check_sides
from .errors import FormatError, check_size, finite, quoted, to_number
from .mps_dialect import Dialect, Writer, dialect_of
from .mps_nonlinear import SECTIONS, Entry, add_entry

_SENSES = dict.fromkeys(("MIN", "MINIMIZE"), pyo.minimize)
_SENSES |= dict.fromkeys(("MAX", "MAXIMIZE"), pyo.maximize)
# The columns of the six fields of the fixed format.
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_MOST_FIELDS = 8
# Bound type -> the sides that it sets, and to what; None stands for the number on the line.
_BOUND_TYPES: dict[str, dict[str, float | None]] = {
    "LO": {"lower": None},
    "LI": {"lower": None},
    "UP": {"upper": None},
    "UI": {"upper": None},
    "FX": {"lower": None, "upper": None},
    "FR": {"lower": -math.inf, "upper": math.inf},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "BV": {},
    "SC": {"upper": None},
    "SI": {"upper": None},
}
_GUROBIS_NOTE = "* Note: variable lower bounds are 0 unless specified otherwise"
_SYMMETRY_TOLERANCE = 1e-9
# These write every lower bound but 0, so a negative upper bound alone means an empty range.
_OMIT_ONLY_ZERO = Writer.PULP, Writer.LP_SOLVE, Writer.GLPK


def parse_mps(text: str, size_limit: int) -> pyo.ConcreteModel:
    """Build the model from the free format or, if that fails, from the fixed one.

    The two differ only where names hold spaces, and such a file cannot pass as free.
    """
    errors = []
    dialect = dialect_of(numbered_lines(text))
    for split in (_free_fields, _fixed_fields):
        parser = _Parser(size_limit, split, dialect)
        try:
            parser.read(numbered_lines(text))
        except FormatError as error:
            errors.append((parser.line, FormatError(str(error), error.line or parser.line)))
        else:
            return parser.draft.build()
    # The format that got further is the file's.
    raise max(errors, key=lambda failure: failure[0])[1]


def _free_fields(line: str) -> list[str]:
    return line.split(None, _MOST_FIELDS)


def _fixed_fields(line: str) -> list[str]:
    gaps = [line[end:begin] for (_, end), (begin, _) in pairwise(_FIXED_FIELDS)]
    # Punched cards have a sequence number from column 73 on.
    if "".join([line[0], *gaps, line[61:72]]).strip():
        raise FormatError(f"{quoted(line.strip())} does not keep to the columns of fixed MPS")
    return [field for begin, end in _FIXED_FIELDS if (field := line[begin:end].strip())]


class _Parser:
    """One pass over the lines, with a method for the records of each section."""

    def __init__(
        self, size_limit: int, split: Callable[[str], list[str]], dialect: Dialect
    ) -> None:
        self.draft = Draft(size_limit)
        self.line = 0
        self._dialect, self._writer = dialect, dialect.writer
        self._has_objsense = False
        self._size_limit, self._split = size_limit, split
        self._section, self._indent = "", 0
        self._rows: dict[str, tuple[str, Row]] = {}
        self._objective_name: str | None = None
        self._is_in_markers = False
        self._marked: set[int] = set()
        self._bounded: set[int] = set()
        # What the file has stated so far, by (what, row or column).
        self._stated: dict[tuple[str, str], float] = {}
        self._vector_names: dict[str, str] = {}
        # Pyomo leaves a column out of COLUMNS if it has no linear term. Position -> line.
        self._only_in_bounds: dict[int, int] = {}
        # The lines of the SC bounds, by position.
        self._semicontinuous: dict[int, int] = {}
        self._is_by_gurobi = False
        self._quadratic_row = Row("")
        # For QMATRIX or QUADOBJ and a pair of columns: the entry above the diagonal, that below,
        # and the line.
        self._mirrored: dict[tuple[str, int, int], tuple[list[float], int]] = {}
        self._entries_of_gurobi: list[Entry] = []
        self._readers: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._choose_objective,
            "ROWS": self._row,
            "LAZYCONS": self._row,
            "COLUMNS": self._column,
            "RHS": self._right_hand_side,
            "RANGES": self._range,
            "BOUNDS": self._bound,
            "SOS": self._sos,
            "INDICATORS": self._indicator,
            "QUADOBJ": self._quadratic,
            "QMATRIX": self._quadratic,
            "QCMATRIX": self._quadratic,
            "QSECTION": self._quadratic,
            **dict.fromkeys(SECTIONS, self._nonlinear),
        }

    def read(self, lines: Iterator[tuple[int, str]]) -> None:
        for self.line, line in lines:
            if line[0] == "*":
                self._is_by_gurobi |= line == _GUROBIS_NOTE
                continue
            self._indent = len(line) - len(line.lstrip())
            if not self._indent and line.split(None, 1)[0].upper() == "ENDATA":
                _check_notes(lines)
                return self._finish()
            if not self._indent and line.upper() not in _SENSES:
                self._header(line)
            elif self._section in ("OBJSENSE", "OBJNAME"):
                self._readers[self._section]([line.strip()])
            elif self._section in self._readers and (fields := self._split(line)):
                self._readers[self._section](fields)
            else:
                raise FormatError(f"expected a section such as ROWS, found {quoted(line.strip())}")
        raise FormatError("the file ends without ENDATA")

    def _header(self, line: str) -> None:
        word = line.split(None, 1)[0]
        self._section = word.upper()
        rest = line[len(word) :].strip()
        if self._section == "NAME":
            self.draft.name = rest or self.draft.name
        elif self._section not in self._readers:
            raise FormatError(f"the section {quoted(word)} is not supported")
        elif self._section == "QCMATRIX":
            kind, self._quadratic_row = self._known_row(rest)
            if kind == "N":
                raise FormatError(f"QCMATRIX needs a constraint, and {quoted(rest)} is none")
        elif self._section == "QSECTION" and rest:
            self._quadratic_row = self._known_row(rest)[1]
        elif rest and self._section in ("OBJSENSE", "OBJNAME"):
            self._readers[self._section]([rest])
        # Gurobi may give the lazy constraints a level.
        elif rest and self._section != "LAZYCONS":
            raise FormatError(f"{quoted(rest)} follows {word}; a record must begin with a space")
        elif self._section in ("QUADOBJ", "QMATRIX", "QSECTION"):
            self._quadratic_row = self.draft.objective = self.draft.objective or Row("")
        elif self._section == "NLOBJ":
            self._entries_of_gurobi.append(Entry(self._section, self.line, []))

    def _sense(self, fields: list[str]) -> None:
        word = fields[0]
        if word.upper() not in _SENSES:
            raise FormatError(f"OBJSENSE must be MIN or MAX, and is {quoted(word)}")
        self.draft.sense = _SENSES[word.upper()]
        self._has_objsense = True
        if self._dialect.sense not in (None, word.upper()[:3]):
            raise FormatError(
                f"OBJSENSE is {word}, but an opening comment gives the sense as "
                f"{self._dialect.sense}; delete the one that is wrong"
            )

    def _choose_objective(self, fields: list[str]) -> None:
        if self._rows:
            raise FormatError("OBJNAME must come before ROWS")
        self._objective_name = fields[0]

    def _row(self, fields: list[str]) -> None:
        fields, kind = self._without_comment(fields, 2), fields[0].upper()
        if kind == "N" and len(fields) == 6:
            raise FormatError(f"several objectives are not supported: {quoted(fields[1])}")
        if kind not in ("N", "L", "G", "E") or len(fields) != 2:
            raise _unexpected("N, L, G or E and a name", fields)
        name = fields[1]
        if name in self._rows:
            raise FormatError(f"the row {quoted(name)} is declared twice")
        row = Row(name) if kind == "N" else self.draft.add_row(name)
        if kind == "N" and not self.draft.objective and self._objective_name in (None, name):
            self.draft.objective = row
        self._rows[name] = kind, row
        check_size(len(self._rows) - 1, self._size_limit)
        self._set_sides(name)

    def _column(self, fields: list[str]) -> None:
        if len(fields) > 2 and fields[-2].upper() == "'MARKER'":
            if fields[-1].upper() not in ("'INTORG'", "'INTEND'"):
                raise FormatError(f"the marker {quoted(fields[-1])} is not supported")
            self._is_in_markers = fields[-1].upper() == "'INTORG'"
            return
        fields = self._without_comment(fields, 3)
        if len(fields) not in (3, 5):
            raise _unexpected("a column, then one or two rows with a number each", fields)
        position = self.draft.position(fields[0])
        if self._is_in_markers:
            self.draft.columns[position].is_integer = True
            self._marked.add(position)
        for name, number in zip(fields[1::2], fields[2::2]):
            self.draft.add_term(self._known_row(name)[1], to_number(number), position)

    def _right_hand_side(self, fields: list[str]) -> None:
        for name, number in self._entries(fields):
            kind, row = self._known_row(name)
            self._state("right-hand side", name, number if kind == "N" else as_bound(number))
            if kind == "N":
                row.rest = -finite(number, f"the constant of {quoted(name)}")
            self._set_sides(name)

    def _range(self, fields: list[str]) -> None:
        for name, number in self._entries(fields):
            if self._known_row(name)[0] == "N":
                raise FormatError(f"{quoted(name)} is no constraint, and so has no range")
            self._state("range", name, as_bound(number))
            self._set_sides(name)

    def _set_sides(self, name: str) -> None:
        """Set a row's sides from its type, right-hand side and range, as far as they are read."""
        kind, row = self._rows[name]
        side = self._stated.get(("right-hand side", name), 0.0)
        width = self._stated.get(("range", name), 0.0 if kind == "E" else math.inf)
        if kind == "N":
            return
        if kind == "L" or (kind == "E" and width < 0):
            row.lower = -math.inf if math.isinf(width) else side - abs(width)
            row.upper = side
        else:
            row.lower = side
            row.upper = math.inf if math.isinf(width) else side + abs(width)
        check_sides(row)

    def _entries(self, fields: list[str]) -> list[tuple[str, float]]:
        """The rows and numbers of a record in RHS or RANGES, whose vector need not be named."""
        fields = self._without_comment(fields, 3)
        if not 2 <= len(fields) <= 5:
            raise _unexpected("one or two rows with a number each", fields)
        if len(fields) % 2:
            self._check_vector(fields.pop(0))
        return [(name, to_number(number)) for name, number in zip(fields[::2], fields[1::2])]

    def _bound(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        rest = self._without_comment(fields, 4)[1:]
        if kind not in _BOUND_TYPES:
            raise FormatError(f"the bound type in {quoted(' '.join(fields))} is not supported")
        known = self.draft.positions
        needs_number = None in _BOUND_TYPES[kind].values()
        # lp_solve leaves out an infinite bound of a semicontinuous column.
        if self._writer is Writer.LP_SOLVE and kind in ("SC", "SI") and len(rest) == 2:
            rest.append("inf")
        # The vector need not be named, and a type without a number may still be given one.
        if len(rest) == 3 or (
            len(rest) == 2 and not needs_number and (rest[1] in known or rest[0] not in known)
        ):
            self._check_vector(rest.pop(0))
        if not 1 + needs_number <= len(rest) <= 2:
            raise _unexpected("a bound type, a column and its bound", fields)
        name = rest[0]
        number = as_bound(to_number(rest[1])) if rest[1:] else 0.0
        if name not in known:
            self._only_in_bounds[self.draft.position(name)] = self.line
        self._bounded.add(known[name])
        column = self.draft.columns[known[name]]
        column.is_integer |= kind in ("LI", "UI", "SI")
        if kind in ("SC", "SI"):
            column.is_semicontinuous = True
            self._semicontinuous[known[name]] = self.line
        column.is_binary |= kind == "BV"
        # MOSEK marks an integer column by LI with the bound 0, and may then remove that bound.
        if self._writer is Writer.MOSEK and kind in ("MI", "FR"):
            self._stated.pop(("lower bound", name), None)
        for side, value in _BOUND_TYPES[kind].items():
            setattr(column, side, number if value is None else value)
            self._state(f"{side} bound", name, getattr(column, side))
        check_sides(column)

    def _sos(self, fields: list[str]) -> None:
        # A column may be called S1, but a member's name starts further right than a set's type.
        is_member = fields[0] in self.draft.positions and self._indent > 2
        if fields[0].upper() in ("S1", "S2") and not is_member:
            names = fields[2:] if fields[1:2] == ["SOS"] else fields[1:]
            self.draft.add_set(names[0] if names else "", int(fields[0][1]), self.line)
            return
        member = fields[0].rsplit(":", 1) if len(fields) == 1 else fields
        if len(member) == 3 and self.draft.sets and member[0] in ("SOS", self.draft.sets[-1].name):
            member = member[1:]
        if len(member) != 2 or not self.draft.sets:
            raise _unexpected("S1 or S2 and a name, then columns with their weights", fields)
        position = self._known_column(member[0])
        self.draft.add_member(self.draft.sets[-1], position, to_number(member[1]))

    def _indicator(self, fields: list[str]) -> None:
        fields = self._without_comment(fields, 4)
        if len(fields) != 4 or fields[0].upper() != "IF":
            raise _unexpected("IF, a row, a binary column and 0 or 1", fields)
        kind, row = self._known_row(fields[1])
        if kind == "N":
            raise FormatError(f"an indicator needs a constraint, and {quoted(fields[1])} is none")
        self.draft.set_indicator(row, self._known_column(fields[2]), to_number(fields[3]))

    def _quadratic(self, fields: list[str]) -> None:
        """QCMATRIX lists Q of x'Qx, and QMATRIX that of x'Qx / 2. The others list its triangle."""
        if len(fields) != 3:
            raise _unexpected("two columns and a number", fields)
        i, j = self._known_column(fields[0]), self._known_column(fields[1])
        entry = to_number(fields[2])
        is_halved = self._section == "QMATRIX" or (self._section != "QCMATRIX" and i == j)
        self.draft.add_term(self._quadratic_row, entry / 2 if is_halved else entry, *sorted((i, j)))
        if self._section != "QCMATRIX" and i != j and entry:
            name = f" {self._quadratic_row.name}" * (self._section == "QSECTION")
            key = self._section + name, min(i, j), max(i, j)
            sums, _ = self._mirrored.setdefault(key, ([0.0, 0.0], self.line))
            sums[i > j] += entry

    def _nonlinear(self, fields: list[str]) -> None:
        entries = self._entries_of_gurobi
        if self._indent == 1 and self._section != "NLOBJ":
            entries.append(Entry(self._section, self.line, fields))
        elif entries and entries[-1].section == self._section:
            entries[-1].records.append((self.line, fields))
        else:
            raise _unexpected("the heading of a constraint, after one space", fields)

    def _finish(self) -> None:
        for entry in self._entries_of_gurobi:
            add_entry(self.draft, entry)
        columns = self.draft.columns
        if self._objective_name and not (self.draft.objective and self.draft.objective.name):
            raise FormatError(f"OBJNAME is {quoted(self._objective_name)}, which is no N row")
        for position, line in self._only_in_bounds.items():
            raise FormatError(f"the column {quoted(columns[position].name)} is unknown", line)
        self._settle_triangles()
        self._settle_default_bounds()
        self._settle_objective()
        self._check_constraint_count()

    def _settle_triangles(self) -> None:
        """QMATRIX must list both triangles of its matrix, and QUADOBJ only one."""
        repeated: set[tuple[int, ...]] = set()
        for (section, *pair), (sums, line) in self._mirrored.items():
            is_symmetric = math.isclose(*sums, rel_tol=_SYMMETRY_TOLERANCE)
            is_regular = is_symmetric if section == "QMATRIX" else not all(sums)
            if is_regular:
                continue
            names = " and ".join(quoted(self.draft.columns[k].name) for k in pair)
            if section == "QMATRIX":
                raise FormatError(f"QMATRIX is not symmetric in {names}; use QUADOBJ", line)
            if not (is_symmetric and self._writer is Writer.PYOMO and section == "QUADOBJ"):
                whole = ", or call the section QMATRIX if it is the whole matrix"
                raise FormatError(
                    f"{section} lists {names} in both orders, so their product may count once or "
                    f"twice; list each pair once{whole * (section == 'QUADOBJ')}",
                    line,
                )
            repeated.add(tuple(pair))
        # Older releases of Pyomo list the whole matrix, so each entry is half of the product.
        if repeated and (objective := self.draft.objective):
            objective.terms = [(a / 2 if ks in repeated else a, ks) for a, ks in objective.terms]

    def _settle_default_bounds(self) -> None:
        columns = self.draft.columns
        by_lp_solve = self._writer is Writer.LP_SOLVE
        for position, line in self._semicontinuous.items():
            column = columns[position]
            is_clear = (
                self._is_by_gurobi or by_lp_solve or (column.is_integer and column.upper >= 0)
            )
            if not is_clear and ("lower bound", column.name) not in self._stated:
                raise FormatError(
                    f"the semicontinuous {quoted(column.name)} has no lower bound, which is then "
                    "1 for CPLEX and SCIP, and 0 for Gurobi and HiGHS; add a bound LO",
                    line,
                )
        # These two defaults are those of CPLEX and Gurobi.
        if not by_lp_solve:
            for position in self._marked - self._bounded:
                columns[position].upper = 1.0
        if self._writer not in _OMIT_ONLY_ZERO:
            for column in columns:
                if column.upper < 0 and ("lower bound", column.name) not in self._stated:
                    column.lower = -math.inf

    def _settle_objective(self) -> None:
        """Apply the sense that a comment gives, and the writer's own signs."""
        objective = self.draft.objective
        is_maximised = self._dialect.sense == "MAX"
        if objective is None:
            return
        if is_maximised:
            self.draft.sense = pyo.maximize
        # GLPK writes the constant itself as the right-hand side. lp_solve writes the constant of
        # the function that it minimises, which for a maximisation is the usual negated one.
        if self._writer is Writer.GLPK or (self._writer is Writer.LP_SOLVE and not is_maximised):
            objective.rest = -objective.rest
        if self._has_objsense:
            return
        if self._writer is Writer.LP_SOLVE and is_maximised:
            # In the fixed format it negates the coefficients instead of writing OBJSENSE.
            objective.terms = [(-coefficient, ks) for coefficient, ks in objective.terms]
        if self._writer is Writer.GLPK and objective.terms:
            print_note(
                "GLPK leaves the objective's sense out of an MPS file, so it is minimised; "
                "add the line OBJSENSE MAX or OBJSENSE MIN before ROWS to say which is meant"
            )

    def _check_constraint_count(self) -> None:
        """SCIP leaves out what MPS cannot hold. It counts an indicator and its row as two."""
        rows, expected = self.draft.rows, self._dialect.constraints
        free_rows = len(self._rows) - len(rows) - 1
        indicators = sum(row.indicator is not None for row in rows)
        found = len(rows) + max(free_rows, 0) + indicators + len(self.draft.sets)
        if found < expected:
            raise FormatError(
                f"SCIP's opening comment counts {expected} constraints, but the file holds only "
                f"{found}; SCIP leaves out semicontinuous variables and other constraints that it "
                "cannot write as MPS. Delete that comment to read the model without them"
            )

    def _state(self, what: str, name: str, number: float) -> None:
        """Solvers disagree on which of two values counts, so only an infinite one may change."""
        earlier = self._stated.get((what, name), number)
        if earlier != number and math.isfinite(earlier):
            raise FormatError(f"{quoted(name)} gets a second {what}")
        self._stated[what, name] = number

    def _check_vector(self, name: str) -> None:
        if self._vector_names.setdefault(self._section, name) != name:
            raise FormatError(f"a second vector {quoted(name)} in {self._section} is not supported")

    def _without_comment(self, fields: list[str], count: int) -> list[str]:
        """A dollar sign begins a comment, if the record is complete and it begins no row's name."""
        for k in range(count, len(fields)):
            if fields[k][0] == "$" and fields[k] not in self._rows:
                return fields[:k]
        return fields

    def _known_row(self, name: str) -> tuple[str, Row]:
        if name not in self._rows:
            raise FormatError(f"the row {quoted(name)} is unknown")
        return self._rows[name]

    def _known_column(self, name: str) -> int:
        if name not in self.draft.positions:
            raise FormatError(f"the column {quoted(name)} is unknown")
        self._only_in_bounds.pop(self.draft.positions[name], None)
        return self.draft.positions[name]


def _check_notes(lines: Iterator[tuple[int, str]]) -> None:
    """Text after ENDATA is ignored, but some old QP files keep their objective's matrix there."""
    for number, line in lines:
        word = line.split(None, 1)[0].upper()
        if word in ("QUADOBJ", "QMATRIX", "QSECTION"):
            raise FormatError(f"{word} follows ENDATA; move that section before it", number)
        if word != "NAME" and line[0] != "*":
            return


def _unexpected(expected: str, fields: list[str]) -> FormatError:
    return FormatError(f"expected {expected}, found {quoted(' '.join(fields))}")
