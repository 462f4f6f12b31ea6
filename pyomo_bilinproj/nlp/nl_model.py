"""The user's model as the text of an .nl file, in which the start and the bounds can be changed.

Pyomo's writer runs once. Each local solve then replaces three segments of its output: `x` (the
start), `r` (the sides of the rows) and `b` (the bounds). The format is described in D. M. Gay,
"Writing .nl Files" (2005).
"""

from __future__ import annotations

import io
import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.repn.plugins.nl_writer import NLWriter

from ..modeling.quiet import quietly
from ..numerics import Floats, Ints

# The lines of the header that count the integer variables and the entries of the Jacobian.
_INTEGERS, _ENTRIES = 6, 7
_SEGMENTS = re.compile(r"\nx\d+\n.*?^r\n(.*?)^b\n.*?^(?=k\d+\n)", re.DOTALL | re.MULTILINE)
_FREE_ROW = "3"


class NlModel:
    """The arrays that it takes and returns run over `variables`, in the user's units.

    The file itself is scaled by the model's Suffix `scaling_factor`, and declares no integers.
    """

    def __init__(self, model: Any, variables: Sequence[Any]) -> None:
        """Raises whatever Pyomo's writer raises for a model that the format cannot express."""
        stream = io.StringIO()
        with quietly():
            written = NLWriter().write(model, stream, linear_presolve=False, scale_model=True)
        place = {id(variable): k for k, variable in enumerate(variables)}
        self._places = np.array([place[id(v)] for v in written.variables], dtype=np.int64)
        scaling = written.scaling.variables if written.scaling else [1.0] * len(self._places)
        self._scale = np.array(scaling, dtype=float)
        # The compiled libraries of the model's external functions.
        self.libraries = [str(name) for name in written.external_function_libraries]
        head, sides, self._tail = _SEGMENTS.split(stream.getvalue(), maxsplit=1)
        header = head.split("\n", _ENTRIES + 1)
        header[_INTEGERS] = " 0 0 0 0 0"
        self._head = "\n".join(header)
        self._sides = np.array(sides.splitlines(), dtype=object)
        self.size = len(self._places) + len(self._sides) + int(header[_ENTRIES].split()[0])

    def text(self, start: Floats, lower: Floats, upper: Floats) -> str:
        """The file for this start and these bounds.

        A row whose variables are all fixed is made free. It would make the Jacobian singular, or
        leave the problem without an interior.
        """
        start, lower, upper = (x[self._places] * self._scale for x in (start, lower, upper))
        sides = self._sides
        if (is_fixed := lower == upper).any():
            rows, columns = self._jacobian
            can_move = np.bincount(rows, ~is_fixed[columns], len(sides)) > 0
            sides = np.where(can_move, sides, _FREE_ROW)
        # A negative scaling factor swaps the bounds.
        bounds = map(_bounds, np.minimum(lower, upper).tolist(), np.maximum(lower, upper).tolist())
        values = (f"{k} {value!r}" for k, value in enumerate(start.tolist()))
        parts = self._head, f"x{len(start)}", *values, "r", *sides, "b", *bounds, self._tail
        return "\n".join(parts)

    def values(self, solution: str, start: Floats) -> tuple[Floats, int]:
        """The point and the status code in the text of a .sol file. Raises ValueError without one.

        A variable that the file lacks keeps its value in `start`.
        """
        numbers, _, rest = solution.rpartition("\nobjno ")
        words = numbers.partition("\nOptions\n")[2].split()
        if not words or len(words) < 5 + len(self._places) or not rest:
            raise ValueError("the file has no point")
        if int(words[int(words[0]) + 4]) != len(self._places):
            raise ValueError("the file has no point")
        values = start.copy()
        values[self._places] = np.array(words[-len(self._places) :], dtype=float) / self._scale
        return values, int(rest.split()[1])

    @cached_property
    def _jacobian(self) -> tuple[Ints, Ints]:
        """The row and the column of each entry."""
        rows, columns = list[int](), list[int]()
        for row, entries in re.findall(r"^J(\d+) \d+\n((?:\d.*\n)*)", self._tail, re.MULTILINE):
            own = [int(word) for word in entries.split()[::2]]
            rows += [int(row)] * len(own)
            columns += own
        return np.array(rows, dtype=np.int64), np.array(columns, dtype=np.int64)


def _bounds(lower: float, upper: float) -> str:
    if lower == upper:
        return f"4 {lower!r}"
    if lower > -math.inf:
        return f"0 {lower!r} {upper!r}" if upper < math.inf else f"2 {lower!r}"
    return f"1 {upper!r}" if upper < math.inf else "3"
