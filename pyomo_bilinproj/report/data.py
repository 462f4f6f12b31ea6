"""What a run found, as plain data."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ..geometry.polygon import Interval, Polygon
from ..status import Status

# A conflict with more members than the first is told by components, up to the second many.
_MEMBERS_IN_TEXT, _GROUPS_IN_TEXT = 6, 12


def relative_gap(bound: float | None, incumbent: float | None) -> float | None:
    """Near an incumbent of zero the gap is absolute, in hundredths: 1e-6 gives 1e-4."""
    if bound is None or incumbent is None:
        return None
    return abs(incumbent - bound) / max(abs(incumbent), 0.01)


def gap_text(gap: float) -> str:
    return f"{gap:.2%}" if gap < 10 else ">1000%"


class Item:
    """Holds no Pyomo component, so a clone of the model can share it."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self


@dataclass(frozen=True)
class TermReport(Item):
    """A product x*y. The factors are names: of variables, or of lifted subexpressions."""

    x: str
    y: str
    occurrences: int
    declared_box: tuple[Interval, Interval]
    box: tuple[Interval, Interval]
    # (a, b, c) for each a*x + b*y <= c.
    inequalities: tuple[tuple[float, float, float], ...]
    # Counter-clockwise; none if the box is unbounded.
    vertices: tuple[tuple[float, float], ...]
    product_bounds: Interval
    # Why the term was not projected, or None.
    skipped: str | None

    @property
    def polygon(self) -> Polygon:
        return Polygon(*self.box, self.inequalities)


@dataclass(frozen=True)
class BoundChange(Item):
    variable: str
    old: Interval
    new: Interval


@dataclass(frozen=True)
class AddedRow(Item):
    name: str
    kind: str
    source: str


@dataclass(frozen=True)
class LeftOut(Item):
    name: str
    reason: str


@dataclass(frozen=True)
class MissingBound(Item):
    """A variable, the side that it lacks ('lower', 'upper' or 'both'), and the terms it blocks."""

    variable: str
    side: str
    terms: int


@dataclass(frozen=True)
class ConflictBound(Item):
    """A variable's 'lower' or 'upper' bound."""

    variable: str
    side: str
    value: float

    def __str__(self) -> str:
        return f"{self.variable} {'>=' if self.side == 'lower' else '<='} {self.value:g}"


@dataclass(frozen=True)
class Conflict(Item):
    """Constraints, by name, and bounds that were proved to have no point by themselves."""

    constraints: tuple[str, ...]
    bounds: tuple[ConflictBound, ...]
    # Whether each member is known to be needed: without it, the others have a point.
    minimal: bool

    @property
    def groups(self) -> dict[str, int]:
        """How many members each component has, by its name with a star for each index.

        The bounds of a variable count under names such as 'stock[*]:upper'. The keys can be passed
        to `least_relaxation` as they are.
        """
        return dict(Counter(self._group_names))

    @property
    def _group_names(self) -> list[str]:
        bounds = (f"{starred(bound.variable)}:{bound.side}" for bound in self.bounds)
        return [*map(starred, self.constraints), *bounds]

    def __str__(self) -> str:
        members = [*(f"'{name}'" for name in self.constraints), *map(str, self.bounds)]
        if len(members) > _MEMBERS_IN_TEXT:
            alone = dict(zip(self._group_names, members))
            groups = self.groups.items()
            members = [_group_text(name, n) if n > 1 else alone[name] for name, n in groups]
        rest = len(members) - _GROUPS_IN_TEXT
        text = ", ".join(members[:_GROUPS_IN_TEXT]) + f" and {rest} more components" * (rest > 0)
        return f"{text} ({'each is needed' if self.minimal else 'some may not be needed'})"


def starred(name: str) -> str:
    """The name with a star for each index."""
    return re.sub(r"\[(?:'[^']*'|[^\]])*\]", "[*]", name)


def _group_text(name: str, count: int) -> str:
    variable, _, side = name.rpartition(":")
    if side in ("lower", "upper"):
        return f"{count} {side} bounds of {variable}"
    return f"{count} rows of {name}"


@dataclass(frozen=True)
class Statistic(Item):
    """What a 'step', a 'heuristic', a 'local solver' or a family of 'cuts' cost and gained.

    `found` counts new incumbents, or cuts. `gain` is what it moved the incumbent or a bound by, in
    units of the objective; for cuts that is summed over all LPs, those of nodes too.
    """

    kind: str
    name: str
    calls: int
    seconds: float
    found: int
    gain: float


@dataclass(frozen=True)
class GapShare(Item):
    """The estimated share of the root's gap that a 'constraint' or a 'variable' holds.

    `component` has a star for each index. `members` has the names and shares of its first few.
    """

    kind: str
    component: str
    share: float
    members: tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Narrowing(Item):
    """A variable's 'range', or a constraint's 'big M' as (0, M), narrowed around the incumbent.

    `gain` is the share of the root's gap that this closed in an LP.
    """

    kind: str
    name: str
    old: Interval
    new: Interval
    # Whether the old one is far wider than anything that the incumbent suggests.
    is_loose: bool
    gain: float


@dataclass(frozen=True, repr=False)
class ReportData:
    """A Report without its forms as text and JSON, which are built on this."""

    status: Status
    sense: str | None = None
    cutoff: float | None = None
    bound_initial: float | None = None
    bound_obbt: float | None = None
    bound: float | None = None
    filter_rate: float = 0.0
    rounds: int = 0
    lp_solves: int = 0
    lp_iterations: int = 0
    lp_seconds: float = 0.0
    seconds: float = 0.0
    terms: tuple[TermReport, ...] = ()
    bounds_changed: tuple[BoundChange, ...] = ()
    rows: tuple[AddedRow, ...] = ()
    needs_bounds: tuple[MissingBound, ...] = ()
    left_out: tuple[LeftOut, ...] = ()
    incumbent: float | None = field(default=None, kw_only=True)
    search_failure: str | None = field(default=None, kw_only=True)
    nodes: int = field(default=1, kw_only=True)
    # (seconds, bound, incumbent), whenever one of the two changed.
    history: tuple[tuple[float, float | None, float | None], ...] = field(default=(), kw_only=True)
    bounds_withheld: int = field(default=0, kw_only=True)
    # 'transformation' or 'solver'. Like the next three, it is None where it was not recorded.
    call: str | None = field(default=None, kw_only=True)
    # Who found the incumbent, who proved the bound, and whether that proof is certified.
    found_by: str | None = field(default=None, kw_only=True)
    proved_by: str | None = field(default=None, kw_only=True)
    certified: bool | None = field(default=None, kw_only=True)
    # What the solver warned of.
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    # Why the model is infeasible, if that was found out.
    conflict: Conflict | None = field(default=None, kw_only=True)
    # The heuristic that found the incumbent, if the search did.
    heuristic: str | None = field(default=None, kw_only=True)
    statistics: tuple[Statistic, ...] = field(default=(), kw_only=True)
    # Why the gap of a solve is open.
    gap_shares: tuple[GapShare, ...] = field(default=(), kw_only=True)
    narrowings: tuple[Narrowing, ...] = field(default=(), kw_only=True)
    # What a solve took from the last one: its 'tree', its 'proofs', or only 'hints'.
    reused: str | None = field(default=None, kw_only=True)
    # Mutable Params and fixed variables with the values used. They stay with the model.
    _data: tuple[tuple[Any, Any], ...] = field(default=(), compare=False)

    @property
    def gap(self) -> float | None:
        """|incumbent - bound| / |incumbent|; None without both."""
        return relative_gap(self.bound, self.incumbent)

    @property
    def effectiveness(self) -> float:
        """The paper's Psi: the share of occurrences whose term's projection is not a box."""
        affected = sum(term.occurrences for term in self.terms if term.inequalities)
        return affected / max(1, sum(term.occurrences for term in self.terms))

    @property
    def skipped(self) -> dict[str, int]:
        """How many terms were skipped for each reason."""
        return dict(Counter(term.skipped for term in self.terms if term.skipped))

    @property
    def changed_data(self) -> list[str]:
        """The mutable Params and fixed variables that no longer have the value that was used."""
        return [
            component.name
            for component, used in self._data
            if component(exception=False) != used or not component.is_fixed()
        ]

    @property
    def stale(self) -> bool:
        """Whether such data changed. If so, call the transformation again before solving."""
        return bool(self.changed_data)
