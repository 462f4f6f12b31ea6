"""Find the lines of a power flow in polar form among the terms, from its algebra alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..lifted.problem import Problem
from ..numerics import Floats, Ints


@dataclass(frozen=True)
class PolarLines:
    """The terms r*cos(d) and r*sin(d) with r = v*u, as arrays with one element for each line."""

    # [line, v or u]
    ends: Ints
    radius: Ints
    angle: Ints
    # [line, cosine or sine]: the term's column or -1, and what turns its value into the true one.
    parts: Ints
    units: Floats
    # What turns the value of the angle's column into radians.
    angle_unit: Floats

    def __len__(self) -> int:
        return len(self.radius)


def polar_lines(problem: Problem) -> PolarLines:
    """All lines. Two that join the same voltages differ in their angle."""
    waves = {}
    for curves in (c for c in problem.curves if c.name in ("cos", "sin")):
        units = np.ones((len(curves.w), 2)) if curves.units is None else curves.units
        for x, w, unit in zip(curves.x.tolist(), curves.w.tolist(), units.tolist()):
            waves[w] = x, int(curves.name == "sin"), *unit
    products = problem.products
    found = dict[tuple[int, int], list[float]]()
    terms = np.column_stack([products.factors, products.w])[~products.is_quotient]
    factors = {w: (x, y) for x, y, w in terms.tolist()} if waves else {}
    for w, pair in factors.items():
        for radius, wave in pair, pair[::-1]:
            if wave in waves and radius in factors:
                angle, part, angle_unit, unit = waves[wave]
                new = [*factors[radius], radius, angle, -1, -1, 1.0, 1.0, angle_unit]
                line = found.setdefault((radius, angle), new)
                line[4 + part], line[6 + part] = w, unit
    table = np.array(list(found.values())).reshape(-1, 9)
    ends, radius, angle, parts = np.split(table[:, :6].astype(np.int64), [2, 3, 4], axis=1)
    return PolarLines(ends, radius[:, 0], angle[:, 0], parts, table[:, 6:8], table[:, 8])


def directed_lines(problem: Problem, lines: PolarLines) -> dict[tuple[int, int], int]:
    """The lines whose angles are differences of potentials, by their ends (j, k).

    Each voltage j has a potential a[j], which is a column or the constant zero, and the angle of
    the line (j, k) is a[j] - a[k]. So the angles add up to zero around any cycle of these lines.
    """
    differences = _differences(problem, lines)
    # A voltage's potential is one that occurs in the angles of all its lines.
    choices: dict[int, set[int]] = {}
    for ends, pair in zip(lines.ends.tolist(), differences):
        for end in ends:
            choices[end] = choices.get(end, set(pair)) & set(pair)
    potential = {end: min(own) for end, own in choices.items() if len(own) == 1}
    return {
        (j, k): line
        for line, (ends, pair) in enumerate(zip(lines.ends.tolist(), differences))
        for j, k in (ends, ends[::-1])
        if (potential.get(j), potential.get(k)) == pair
    }


def _differences(problem: Problem, lines: PolarLines) -> list[tuple[int, int]]:
    """For each line the columns (a, b) with angle = a - b exactly, where -1 stands for zero."""
    rows = problem.rows.in_units(1 / problem.unit)
    is_short = (rows.lower == 0) & (rows.upper == 0) & (rows.length <= 3)
    is_angle = np.isin(np.arange(problem.width), lines.angle)
    found = {}
    for row in np.flatnonzero(is_short & (rows.total(is_angle[rows.column]) > 0)).tolist():
        entries = dict(rows.terms(row))
        # A potential is an angle too, that of a line to the reference. A difference comes later.
        angle = max(entries, key=lambda k: (is_angle[k], k), default=-1)
        ratios = {-a / entries[angle]: k for k, a in entries.items() if k != angle}
        if len(ratios) == len(entries) - 1 and ratios.keys() <= {1.0, -1.0}:
            found[angle] = ratios.get(1.0, -1), ratios.get(-1.0, -1)
    return [found.get(k, (k, -1)) for k in lines.angle.tolist()]
