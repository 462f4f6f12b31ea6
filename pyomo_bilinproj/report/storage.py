"""Reports as JSON."""

from __future__ import annotations

import json
import math
from dataclasses import fields
from typing import Any, TypeVar

from ..geometry.polygon import Interval
from .data import AddedRow, BoundChange, Item, LeftOut, MissingBound, ReportData, TermReport

FORMAT = "pyomo-bilinproj-report"
FORMAT_VERSION = 2
Kind = TypeVar("Kind", bound=ReportData)


def to_json(report: ReportData) -> str:
    content = {f.name: _plain(getattr(report, f.name)) for f in fields(report) if f.compare}
    header = {"format": FORMAT, "version": FORMAT_VERSION}
    derived = {"effectiveness": report.effectiveness, "gap": report.gap}
    return json.dumps(header | content | derived, allow_nan=False)


def from_json(kind: type[Kind], text: str | bytes) -> Kind:
    try:
        content = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"A report must be JSON text: {error}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"This JSON is not a report: its 'format' is not '{FORMAT}'")
    if content.get("version") not in (1, FORMAT_VERSION):
        raise ValueError(
            f"The report has format version {content.get('version')!r}, "
            f"and this release of pyomo-bilinproj reads up to {FORMAT_VERSION}; upgrade it"
        )
    if content["version"] == 1:
        # What version 2 added is keyword-only, and has a default that means "not recorded".
        content = {f.name: f.default for f in fields(ReportData) if f.kw_only} | content
    try:
        return kind(**vars(_restored(ReportData, content)))
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"The report is damaged: {error!r}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, Item):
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
    ReportData: {
        "history": _each(tuple),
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
