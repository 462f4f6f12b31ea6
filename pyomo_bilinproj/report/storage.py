"""Reports as JSON."""

from __future__ import annotations

import json
import math
import reprlib
from contextlib import suppress
from dataclasses import fields
from functools import cache
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from ..geometry.polygon import Interval
from ..status import Status
from .data import Item, ReportData

FORMAT = "pyomo-bilinproj-report"
FORMAT_VERSION = 5
# The fields that each version added. In an older report they get their default, "not recorded".
_ADDED_IN = {
    2: ("incumbent", "search_failure", "nodes", "history", "bounds_withheld"),
    3: ("call", "found_by", "proved_by", "certified", "notes"),
    4: ("conflict",),
    5: ("heuristic", "statistics", "gap_shares", "narrowings", "reused"),
}
Kind = TypeVar("Kind", bound=ReportData)


def to_json(report: ReportData) -> str:
    content = {f.name: _plain(getattr(report, f.name)) for f in fields(report) if f.compare}
    header = {"format": FORMAT, "version": FORMAT_VERSION}
    derived = {"effectiveness": _plain(report.effectiveness), "gap": _plain(report.gap)}
    return json.dumps(header | content | derived, allow_nan=False)


def from_json(kind: type[Kind], text: str | bytes) -> Kind:
    """Read a report of any released version. Raises a ValueError that names what is wrong."""
    try:
        content = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"A report must be JSON text: {error}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"This JSON is not a report: its 'format' is not '{FORMAT}'")
    if content.get("version") not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"The report has format version {content.get('version')!r}, "
            f"and this release of pyomo-bilinproj reads up to {FORMAT_VERSION}; upgrade it"
        )
    missing = [n for added, names in _ADDED_IN.items() if added > content["version"] for n in names]
    defaults = {f.name: _plain(f.default) for f in fields(ReportData) if f.name in missing}
    try:
        return kind(**vars(_restored(ReportData, content | defaults, "report")))
    except ValueError as error:
        raise ValueError(f"The report is damaged: {error}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, Item):
        return {name: _plain(item) for name, item in vars(value).items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    # JSON has no NaN and no infinity.
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _restored(kind: Any, value: Any, place: str) -> Any:
    """The JSON value as the type `kind` of a field. `place` names it in an error."""
    parts = get_args(kind)
    if kind == Interval and isinstance(value, list) and len(value) == 2:
        ends = [far if end is None else end for end, far in zip(value, (-math.inf, math.inf))]
        return tuple(_restored(float, end, place) for end in ends)
    if get_origin(kind) is tuple and isinstance(value, list):
        parts = parts[:1] * len(value) if parts[-1] is ... else parts
        if len(parts) == len(value):
            return tuple(_restored(part, item, place) for part, item in zip(parts, value))
    elif type(None) in parts:
        return None if value is None else _restored(parts[0], value, place)
    elif hasattr(kind, "__dataclass_fields__") and isinstance(value, dict):
        types = _types_of(kind)
        if absent := [name for name in types if name not in value]:
            raise ValueError(f"{place} lacks '{absent[0]}'")
        return kind(**{n: _restored(part, value[n], f"{place}.{n}") for n, part in types.items()})
    elif kind is Status and isinstance(value, str):
        # A program may have built its own Report with any text.
        return Status(value) if value in list(Status) else value
    elif kind is float and value is None:
        # The number was not finite when the report was written.
        return math.nan
    elif kind is float and type(value) in (int, float) and value == value:
        with suppress(OverflowError):
            return float(value)
    elif type(value) is kind and kind is not float:
        return value
    raise ValueError(f"{place} cannot be {reprlib.repr(value)}")


@cache
def _types_of(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {f.name: hints[f.name] for f in fields(kind) if f.compare}
