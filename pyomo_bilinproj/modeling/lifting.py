"""Give each distinct nonlinear subexpression a column of its own.

This is the factorable reformulation of McCormick and of Smith and Pantelides. A product of two sums
is one term. It is also multiplied out, as solvers will do, if that gives at most 64 products, or at
most 1,000 for one variable times a sum. The square of a sum keeps its tangents, so a sum of squares
is never bounded below 0.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from .affine import ONE, Affine

DEFAULT_SIZE_LIMIT = 5_000_000
# A form deeper than this gets a column, which bounds both its rounding and the cost of copying it.
_DEEPEST_FORM = 40
# A product of two sums is multiplied out if that gives at most the first number of terms. For one
# variable times a sum, the second number is the limit.
_LARGEST_EXPANSION, _LONGEST_DISTRIBUTION = 64, 1000
# Past this many expanded terms in all, every product of sums stays one term.
_EXPANSION_BUDGET = 300_000
# Monomials up to this degree are compared with each other.
_LARGEST_DEGREE = 4


class Column(NamedTuple):
    """The definition of one column of the lifted problem.

    `kind` is 'variable', 'opaque' (an expression that cannot be relaxed), 'remainder' (one that
    is only known to be tiny), 'sum', 'product', 'quotient' or the name of a function. `operands`
    are the indices of earlier columns. `parameter` is the exponent or base of a power, or the
    largest value of a remainder, and `form` is the affine form of a sum.
    """

    kind: str
    operands: tuple[int, ...] = ()
    parameter: float = 0.0
    # The user's own object, or its expression for a column that is no term.
    source: Any = None
    form: Affine | None = None


def with_operands(columns: list[Column], roots: Iterable[int]) -> list[int]:
    """List the columns `roots` and all columns that they depend on, in ascending order."""
    used = set(roots)
    for column in (queue := list(used)):
        queue += (new := set(columns[column].operands) - used)
        used |= new
    return sorted(used)


class TooLarge(ValueError):
    """Raised when the lifted problem would exceed its size limit."""


class Lifter:
    """Creates the columns of the lifted problem on demand, while expressions are walked.

    Every expression becomes an affine form over columns. A column is a variable, or is defined from
    earlier columns as a sum, a product, a quotient or a function of one argument. Equal definitions
    share a column. Each point of the model thus extends to a point of the columns, so whatever
    holds for all lifted points holds for the model. An opaque column has no definition, which only
    relaxes the problem. `size_limit` bounds the number of columns plus coefficients.
    """

    def __init__(self, size_limit: int) -> None:
        self.columns: list[Column] = []
        # Maps the column of each product of sums that was multiplied out to its expansion.
        self.links: dict[int, Affine] = {}
        self._known: dict[Any, int] = {}
        self._expandable: dict[int, tuple[Affine, Affine]] = {}
        self._expansions: dict[int, Affine] = {}
        self._whole_squares: set[int] = set()
        self._size_limit = size_limit
        self._size = 0.0
        self._expanded = 0

    def charge(self, entries: int) -> None:
        """Count `entries` towards the size limit, and raise TooLarge once it is exceeded."""
        self._size += entries
        if self._size > self._size_limit:
            raise TooLarge(
                f"the lifted problem passes {self._size_limit:,} columns and coefficients; "
                "raise the option max_lifted_size to go on"
            )

    @contextmanager
    def uncharged(self) -> Iterator[None]:
        """Count nothing towards the size limit while this lasts."""
        size = self._size
        self._size = -math.inf
        try:
            yield
        finally:
            self._size = size

    def leaf(self, kind: str, source: Any) -> int:
        """Return the column of a variable, or of an expression that cannot be relaxed."""
        known = self._known.get(id(source))
        return self._column(id(source), Column(kind, source=source)) if known is None else known

    def remainder(self, source: Any, most: float) -> int:
        """Return a column without a definition for an expression that lies in [0, most]."""
        return self._column(id(source), Column("remainder", parameter=most, source=source))

    def column_of(self, form: Affine, source: Any) -> int:
        """Return a column that equals `form`, which the user wrote as the expression `source`.

        A form whose coefficients have overflowed gets an opaque column.
        """
        multiple = form.as_multiple()
        if multiple and multiple[1] == 1 and not form.hidden:
            return multiple[0]
        if not form.is_finite:
            return self.leaf("opaque", source)
        key = frozenset(form.entries())
        if key not in self._known:
            self.charge(len(form.coefs))
        return self._column(key, Column("sum", tuple(form.columns), source=source, form=form))

    def shallow(self, form: Affine, source: Any) -> Affine:
        """Return the form, or a column for it if it has gone through too many roundings."""
        return form if form.depth < _DEEPEST_FORM else Affine({self.column_of(form, source): 1.0})

    def curve(self, name: str, column: int, parameter: float = 0.0) -> int:
        """Return the column of the function `name`, a key of FUNCTIONS, applied to `column`."""
        return self._column((name, column, parameter), Column(name, (column,), parameter))

    def product_column(self, x: int, y: int) -> int:
        """Return the column of the product of two columns, which is a square if they are equal."""
        if x == y:
            return self.curve("square", x, 2.0)
        pair = (x, y) if x < y else (y, x)
        return self._column(pair, Column("product", pair))

    def product(self, left: Affine, right: Affine, sources: tuple[Any, Any]) -> Affine:
        """Return left * right as a multiple of one product column.

        Constant factors are pulled out, and a factor that is a sum gets a column of its own.
        `sources` are the user's expressions for the two factors.
        """
        (x, a), (y, b) = self._multiple(left, sources[0]), self._multiple(right, sources[1])
        column = self.product_column(x, y)
        forms = [self.columns[k].form or Affine({k: 1.0}) for k in (x, y)]
        if self.columns[x].form or self.columns[y].form:
            self._expandable[column] = forms[0], forms[1]
        return self._term(column, a * b, left, right)

    def quotient(self, top: Affine, bottom: Affine, sources: tuple[Any, Any]) -> Affine:
        """Return top / bottom as a multiple of one column, in the same way as `product`."""
        (x, a), (y, b) = self._multiple(top, sources[0]), self._multiple(bottom, sources[1])
        if x == y:
            column = self.product_column(x, self.curve("odd_power", y, -1.0))
        else:
            column = self._column(("quotient", x, y), Column("quotient", (x, y)))
        return self._term(column, a / b, top, bottom)

    def expanded(self, form: Affine, convex_signs: Collection[float] = ()) -> Affine:
        """Return a row's form with its short products of sums multiplied out, as solvers do.

        Products inside a function stay whole, because that gives tighter intervals. So does a sum
        of squares whose sign is among the `convex_signs`: multiplied out it gains nothing, and
        loses its least value to cancellation. A second-order cone stays whole too.
        """
        if self._expandable.keys().isdisjoint(form.coefs.keys()):
            return form
        quadratic = [k for k in form.columns if self.columns[k].kind in ("product", "square")]
        # In a cone, one term of the other sign bounds the sum of squares, and nothing is linear.
        tops = int(len(quadratic) == len(form.columns) > 2)
        others = (
            [k for k in quadratic if self.columns[k].kind != "square" or sign * form.coefs[k] < 0]
            for sign in convex_signs
        )
        if any(
            len(own) <= tops and all(sign * form.coefs[k] < 0 for k in own)
            for sign, own in zip(convex_signs, others)
        ):
            quadratic = [k for k in quadratic if self.columns[k].kind == "square"]
            self._whole_squares.update(k for k in quadratic if k in self._expandable)
            return form
        result = Affine()
        for key, coef, size in form.entries():
            expansion = self._expansion(key) if key in self._expandable else None
            if expansion is None:
                result.add(key, coef, size - abs(coef))
                continue
            for column, inner, inner_size in expansion.entries():
                result.add(column, coef * inner, size * inner_size - abs(coef * inner))
        return result

    def as_known_sum(self, form: Affine) -> Affine:
        """Return the form by the column of a sum that has the same variables, if there is one.

        A constraint such as a - b >= 0 then bounds the column a - b in interval propagation.
        """
        for sign in (1.0, -1.0) if len(form.columns) > 1 and not form.hidden else ():
            entries = [(key, sign * coef, size) for key, coef, size in form.entries()]
            if (column := self._known.get(frozenset(entries))) is not None:
                return Affine({column: sign})
        return form

    def link_factorings(self) -> None:
        """Equate (r*r)*h with r*(r*h), and so on, if r*h exists and a variable lacks a bound.

        Lifting splits a monomial in one way only. Without bounds, nothing then tells the relaxation
        that r*h must grow when r*r*h is fixed and r is small.
        """
        monomials: dict[int, tuple[int, ...]] = {}
        for k, column in enumerate(self.columns):
            if column.kind == "variable":
                monomials[k] = (k,)
            elif column.kind in ("product", "square") and set(column.operands) <= monomials.keys():
                factors = monomials[column.operands[0]] + monomials[column.operands[-1]]
                if len(factors) <= _LARGEST_DEGREE:
                    monomials[k] = tuple(sorted(factors))
        column_of = {factors: k for k, factors in reversed(monomials.items())}
        for k, factors in monomials.items():
            variables = (self.columns[j].source for j in factors)
            if len(factors) < 3 or all(
                v.lower is not None and v.upper is not None for v in variables
            ):
                continue
            for place, variable in enumerate(factors):
                rest = column_of.get(factors[:place] + factors[place + 1 :])
                if rest is not None and (twin := self.product_column(variable, rest)) > k:
                    self.links.setdefault(twin, Affine({k: 1.0}))

    def link_whole_squares(self) -> None:
        """Equate each square that stayed whole with its expansion, if the model has its terms."""
        for column in sorted(self._whole_squares):
            columns = self._expandable[column][0].columns
            has_terms = all(("square", k, 2.0) in self._known for k in columns)
            if has_terms and (expansion := self._expansion(column)) is not None:
                self.links[column] = expansion

    def _expansion(self, column: int) -> Affine | None:
        """Multiply out a product of sums, or return None if it is too long or is nested.

        A binary is multiplied into any sum, as the cuts on the summands then hold times the binary.
        """
        if column in self._expansions:
            return self._expansions[column]
        left, right = self._expandable[column]
        shorter, longer = sorted((len(left.columns), len(right.columns)))
        limit = _LONGEST_DISTRIBUTION if shorter == 1 else _LARGEST_EXPANSION
        is_nested = any(self.columns[k].kind != "variable" for k in left.columns + right.columns)
        if longer > 1 and (
            shorter * longer > min(limit, _EXPANSION_BUDGET - self._expanded)
            or (is_nested and not any(map(self._is_binary, self.columns[column].operands)))
        ):
            return None
        self._expanded += shorter * longer
        self._expansions[column] = expansion = Affine()
        for x, a, a_size in left.entries():
            for y, b, b_size in right.entries():
                key = y if x == ONE else x if y == ONE else self.product_column(x, y)
                expansion.add(key, a * b, a_size * b_size - abs(a * b))
        if longer > 1:
            # The product and its expansion relax differently, so both are kept and equated.
            self.links[column] = expansion
            self.charge(len(expansion.coefs))
        return expansion

    def _is_binary(self, column: int) -> bool:
        return self.columns[column].kind == "variable" and self.columns[column].source.is_binary()

    def _multiple(self, form: Affine, source: Any) -> tuple[int, float]:
        return form.as_multiple() or (self.column_of(form, source), 1.0)

    @staticmethod
    def _term(column: int, coef: float, left: Affine, right: Affine) -> Affine:
        result = Affine({column: coef})
        result.depth = left.depth + right.depth + 1
        return result

    def _column(self, key: Any, column: Column) -> int:
        index = self._known.setdefault(key, len(self.columns))
        if index == len(self.columns):
            self.charge(1)
            self.columns.append(column)
        return index
