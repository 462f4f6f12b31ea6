"""What a run found, as plain data."""

from __future__ import annotations

import json
import math
from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any

from .geometry.polygon import Interval, Polygon
from .summary import as_html, as_text

FORMAT = "pyomo-bilinproj-report"
FORMAT_VERSION = 1


class _Frozen:
    """Holds no Pyomo component, so a clone of the model can share it."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self


@dataclass(frozen=True)
class TermReport(_Frozen):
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
class BoundChange(_Frozen):
    variable: str
    old: Interval
    new: Interval


@dataclass(frozen=True)
class AddedRow(_Frozen):
    name: str
    kind: str
    source: str


@dataclass(frozen=True)
class LeftOut(_Frozen):
    name: str
    reason: str


@dataclass(frozen=True)
class MissingBound(_Frozen):
    """A variable, the side that it lacks ('lower', 'upper' or 'both'), and the terms it blocks."""

    variable: str
    side: str
    terms: int


@dataclass(frozen=True, repr=False)
class Report:
    """The result of one call. docs/report.md describes each field."""

    status: str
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
    # Mutable Params and fixed variables with the values used. They stay with the model.
    _data: tuple[tuple[Any, Any], ...] = field(default=(), compare=False)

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

    def __str__(self) -> str:
        return as_text(self)

    def __repr__(self) -> str:
        return f"<Report: {self.status}, bound {self.bound}, {len(self.terms)} terms>"

    def _repr_html_(self) -> str:
        return as_html(self)

    def to_json(self) -> str:
        """Strict JSON, in which an infinite bound is null."""
        content = {f.name: _plain(getattr(self, f.name)) for f in fields(self) if f.compare}
        header = {"format": FORMAT, "version": FORMAT_VERSION}
        return json.dumps(header | content | {"effectiveness": self.effectiveness}, allow_nan=False)

    @staticmethod
    def from_json(text: str | bytes) -> Report:
        try:
            content = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"A report must be JSON text: {error}") from None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise ValueError(f"This JSON is not a report: its 'format' is not '{FORMAT}'")
        if content.get("version") != FORMAT_VERSION:
            raise ValueError(
                f"The report has format version {content.get('version')!r}, "
                f"and this release of pyomo-bilinproj reads version {FORMAT_VERSION}"
            )
        try:
            return _restored(Report, content)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"The report is damaged: {error!r}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, _Frozen):
        return {name: _plain(item) for name, item in vars(value).items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and math.isinf(value) else value


def _interval(pair: list[float | None]) -> Interval:
    lower, upper = pair
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)


def _restored(kind: Any, content: dict[str, Any]) -> Any:
    names = [f.name for f in fields(kind) if f.compare]
    readers = _READERS.get(kind, {})
    return kind(**{name: readers.get(name, lambda item: item)(content[name]) for name in names})


def _each(reader: Any) -> Any:
    return lambda items: tuple(map(reader, items))


def _records(kind: type) -> Any:
    return _each(lambda content: _restored(kind, content))


_READERS: dict[type, dict[str, Any]] = {
    Report: {
        "terms": _records(TermReport),
        "bounds_changed": _records(BoundChange),
        "rows": _records(AddedRow),
        "needs_bounds": _records(MissingBound),
        "left_out": _records(LeftOut),
    },
    TermReport: {
        "declared_box": _each(_interval),
        "box": _each(_interval),
        "inequalities": _each(_each(float)),
        "vertices": _each(_each(float)),
        "product_bounds": _interval,
    },
    BoundChange: {"old": _interval, "new": _interval},
}
