"""What users see of a run: the report's data, text, JSON and pictures, and the log."""

from __future__ import annotations

from dataclasses import dataclass

from .data import AddedRow, BoundChange, LeftOut, MissingBound, ReportData, TermReport
from .storage import from_json, to_json
from .text import as_html, as_text

# Stored pickles look for these classes here.
__all__ = ["AddedRow", "BoundChange", "LeftOut", "MissingBound", "Report", "TermReport"]


@dataclass(frozen=True, repr=False)
class Report(ReportData):
    """The result of one call. docs/api.md describes each field."""

    def __str__(self) -> str:
        return as_text(self)

    def details(self) -> str:
        """The summary with the facts that concern the method: its stages, terms and work."""
        return as_text(self, with_details=True)

    def __repr__(self) -> str:
        return f"<Report: {self.status}, bound {self.bound}, {len(self.terms)} terms>"

    def _repr_html_(self) -> str:
        return as_html(self)

    def to_json(self) -> str:
        """Strict JSON, in which a number that is infinite or NaN is null."""
        return to_json(self)

    @staticmethod
    def from_json(text: str | bytes) -> Report:
        return from_json(Report, text)
