"""Binary columns that make an LP relaxation exact in integer factors, and piecewise in others."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..lifted.polygons import Polygons
from ..lifted.problem import Curves, Problem
from ..lifted.rows import Rows
from ..lp.safe_bound import Program
from ..numerics import Bools, Floats, Ints

# An integer with more values would need digits whose weights exceed the MILP's tolerances.
_MOST_VALUES = 1024
# A factor with larger bounds is not multiplied by a binary, for the same reason.
_LARGEST_FACTOR = 1e7

Entries = Iterable[tuple[int, float]]


class Encoding:
    """A MILP relaxation: the rows of `program`, integrality, and two ways to tighten a term.

    An integer factor is x = l + sum(2**k * b_k) with binary b_k. Then x*y = l*y + sum(2**k * u_k),
    and McCormick's inequalities state u_k = b_k * y exactly.

    A column with `breakpoints` lies in one of the pieces between them, which binaries choose. The
    other factor of each of its products is the sum of one copy for each piece, of which only the
    chosen one is not zero, and the product gets McCormick's inequalities of the chosen piece. On a
    piece, the other factor has only the range that the term's polygon leaves it there. Each
    function of the column gets the lines parallel to the secant that enclose it on that piece.

    Every feasible point in the program's box extends to a solution of the MILP.
    """

    def __init__(
        self,
        problem: Problem,
        program: Program,
        breakpoints: Mapping[int, Sequence[float]] | None = None,
        polygons: Polygons | None = None,
    ) -> None:
        self._lower, self._upper = program.lower.tolist(), program.upper.tolist()
        self._integer = np.flatnonzero(problem.integer).tolist()
        self._rows: list[tuple[dict[int, float], float, float]] = []
        self._digits: dict[int, list[int]] = {}
        self._pieces: dict[int, tuple[Floats, list[int]]] = {}
        self._own_copies: dict[int, list[int]] = {}
        # By the column w of each product that has a polygon: its first factor, and the polygon.
        self._polygons: dict[int, tuple[int, Floats]] = {}
        if polygons is not None:
            terms, products = polygons.terms, problem.products
            shapes = zip(products.x[terms].tolist(), polygons.halfplanes[terms])
            self._polygons = dict(zip(products.w[terms].tolist(), shapes))
        self.is_moderate: Bools = np.maximum(-program.lower, program.upper) <= _LARGEST_FACTOR
        # Marks the columns w of the terms that the MILP states exactly.
        self.is_exact: Bools = np.zeros(len(program.lower), dtype=bool)
        for column, points in (breakpoints or {}).items():
            inner = sorted(p for p in points if self._lower[column] < p < self._upper[column])
            if inner and self.is_moderate[column]:
                self._split(column, np.array([self._lower[column], *inner, self._upper[column]]))
        self._encode_products(problem, program)
        for curves in problem.curves:
            self.is_exact[curves.w] |= (program.lower == program.upper)[curves.x]
            for term in np.flatnonzero(np.isin(curves.x, list(self._pieces))):
                self._enclose(curves.take(np.array([term])))
        rows = Rows.stack([program.rows, self._new_rows()])
        self.program = Program(rows, np.array(self._lower), np.array(self._upper))
        self.integer: Ints = np.array(self._integer, dtype=np.int64)

    def integers_at(self, point: Floats) -> Floats:
        """The values of the columns in `integer` with which a feasible point extends."""
        values = np.zeros(len(self._lower))
        values[: len(point)] = point.round()
        for x, digits in self._digits.items():
            values[digits] = int(values[x] - self._lower[x]) >> np.arange(len(digits)) & 1
        for x, (ends, choices) in self._pieces.items():
            values[choices[int(np.searchsorted(ends[1:-1], point[x]))]] = 1.0
        return values[self.integer]

    def _encode_products(self, problem: Problem, program: Program) -> None:
        products, squares = problem.products, problem.squares
        terms = np.vstack(
            [
                np.column_stack([products.factors, products.w]),
                np.column_stack([squares.x, squares.x, squares.w]),
            ]
        )
        width = program.upper - program.lower
        steps = np.where(problem.integer | (width == 0), width, np.inf)
        for x, y, w in terms[~problem.is_new[terms[:, 2]]].tolist():
            x, y = (x, y) if steps[x] <= steps[y] else (y, x)
            if steps[x] == 0:
                self.is_exact[w] = True
                self._row([(w, 1.0), (y, -self._lower[x])], 0.0, 0.0)
            elif not (self.is_moderate[x] and self.is_moderate[y]):
                continue
            elif steps[x] < _MOST_VALUES:
                self.is_exact[w] = True
                self._expand(x, y, w)
            elif x != y:
                for split, other in (x, y), (y, x):
                    if split in self._pieces:
                        self._disaggregate(split, other, w)

    def _expand(self, x: int, y: int, w: int) -> None:
        least, low, high = self._lower[x], self._lower[y], self._upper[y]
        if x not in self._digits:
            count = math.ceil(self._upper[x] - least).bit_length()
            self._digits[x] = [self._binary() for _ in range(count)]
            weighted = ((digit, -(2.0**k)) for k, digit in enumerate(self._digits[x]))
            self._row([(x, 1.0), *weighted], least, least)
        total = [(w, 1.0), (y, -least)]
        for k, digit in enumerate(self._digits[x]):
            part = self._copy(digit, low, high)
            self._row([(y, 1.0), (part, -1.0), (digit, low)], low, math.inf)
            self._row([(y, 1.0), (part, -1.0), (digit, high)], -math.inf, high)
            total.append((part, -(2.0**k)))
        self._row(total, 0.0, 0.0)

    def _split(self, x: int, ends: Floats) -> None:
        choices = [self._binary() for _ in ends[1:]]
        self._pieces[x] = ends, choices
        self._row([(choice, 1.0) for choice in choices], 1.0, 1.0)
        self._row([(x, -1.0), *zip(choices, ends[:-1])], -math.inf, 0.0)
        self._row([(x, -1.0), *zip(choices, ends[1:])], 0.0, math.inf)

    def _disaggregate(self, x: int, y: int, w: int) -> None:
        ends, choices = self._pieces[x]
        low, high = self._ranges_on_pieces(x, y, w)
        copies = [self._copy(*piece) for piece in zip(choices, low, high)]
        self._row([(y, -1.0), *((copy, 1.0) for copy in copies)], 0.0, 0.0)
        # At a corner (p, q) of the chosen piece, (x - p)*(y - q) has a known sign.
        corners = (
            (ends[:-1], low, 1),
            (ends[1:], high, 1),
            (ends[1:], low, -1),
            (ends[:-1], high, -1),
        )
        for p, q, sign in corners:
            of_x = zip(self._copies_of(x), -q) if np.ptp(q) else [(x, -q[0])]
            entries = [(w, 1.0), *of_x, *zip(copies, -p), *zip(choices, p * q)]
            self._row([(column, sign * value) for column, value in entries], 0.0, math.inf)

    def _ranges_on_pieces(self, x: int, y: int, w: int) -> tuple[Floats, Floats]:
        """Each a*x + b*y <= c bounds y by its value at the end of the piece where a*x is least."""
        ends = self._pieces[x][0]
        low, high = (np.full(len(ends) - 1, side[y]) for side in (self._lower, self._upper))
        first, halfplanes = self._polygons.get(w, (x, ()))
        for a, b, c in halfplanes:
            a, b = (a, b) if first == x else (b, a)
            if b:
                limit = np.clip((c - np.minimum(a * ends[:-1], a * ends[1:])) / b, low, high)
                low, high = (low, limit) if b > 0 else (limit, high)
        return low, high

    def _copies_of(self, x: int) -> list[int]:
        """A column for each piece of x, which equals x if that piece is chosen and else zero."""
        if x not in self._own_copies:
            ends, choices = self._pieces[x]
            self._own_copies[x] = [self._copy(*p) for p in zip(choices, ends[:-1], ends[1:])]
            self._row([(x, -1.0), *((copy, 1.0) for copy in self._own_copies[x])], 0.0, 0.0)
        return self._own_copies[x]

    def _enclose(self, curve: Curves) -> None:
        x, w = int(curve.x[0]), int(curve.w[0])
        ends, choices = self._pieces[x]
        each = curve.take(np.zeros(len(choices), dtype=np.int64))
        function = each.function
        p = each.parameter
        left = ends[:-1]
        right = ends[1:]
        slopes = (function.value(right, p) - function.value(left, p)) / (right - left)
        least, most = function.offsets(slopes, p, left, right)
        if not (np.abs([slopes, least, most]) <= _LARGEST_FACTOR).all():
            return
        copies = self._copies_of(x)
        self._row([(w, 1.0), *zip(copies, -slopes), *zip(choices, -least)], 0.0, math.inf)
        self._row([(w, 1.0), *zip(copies, -slopes), *zip(choices, -most)], -math.inf, 0.0)

    def _binary(self) -> int:
        self._integer.append(self._column(0.0, 1.0))
        return self._integer[-1]

    def _copy(self, binary: int, low: float, high: float) -> int:
        """A new column that lies in [low, high] if the binary is 1, and is zero otherwise."""
        copy = self._column(min(low, 0.0), max(high, 0.0))
        if low:
            self._row([(copy, 1.0), (binary, -low)], 0.0, math.inf)
        if high:
            self._row([(copy, 1.0), (binary, -high)], -math.inf, 0.0)
        return copy

    def _column(self, lower: float, upper: float) -> int:
        self._lower.append(lower)
        self._upper.append(upper)
        return len(self._lower) - 1

    def _row(self, entries: Entries, lower: float, upper: float) -> None:
        summed: dict[int, float] = {}
        for column, value in entries:
            summed[column] = summed.get(column, 0.0) + value
        self._rows.append(({k: value for k, value in summed.items() if value}, lower, upper))

    def _new_rows(self) -> Rows:
        entries = [row[0] for row in self._rows]
        length = np.array([len(row) for row in entries], dtype=np.int64)
        column = np.array([k for row in entries for k in row], dtype=np.int64)
        value = np.array([value for row in entries for value in row.values()], dtype=float)
        lower, upper = np.array([row[1:] for row in self._rows], dtype=float).reshape(-1, 2).T
        return Rows(length, column, value, np.abs(value), lower, upper)
