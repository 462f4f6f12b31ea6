"""What the user must hear of a solve that did not simply end with its best point."""

from __future__ import annotations

from collections.abc import Iterator

from ..analysis import cutoff_too_good, infeasibility
from ..nlp.programs import HOW_TO_INSTALL, installed_programs
from ..report import Report
from ..report.advice import how_to_relax
from ..status import SETTLED, Status

_MOST_NAMES = 3


def notes_on_the_ending(
    name: str, report: Report, cause: str | None, obstacle: str | None
) -> Iterator[str]:
    """`cause` is what the engine's proof of infeasibility ran into, and `obstacle` its tree."""
    if report.status == Status.CUTOFF:
        assert report.cutoff is not None
        yield f"Model '{name}' {cutoff_too_good(report.cutoff)}"
    elif report.status == Status.INFEASIBLE and not report.certified:
        conflict = f" The conflict is among {report.conflict}." if report.conflict else ""
        advice = how_to_relax(report.conflict)
        yield f"Model '{name}' is infeasible, says {report.proved_by}.{conflict} {advice}"
    elif report.status == Status.INFEASIBLE and cause:
        yield infeasibility(name, cause, report.conflict)
    elif report.status == Status.UNBOUNDED:
        yield f"Model '{name}' is unbounded; look for a missing bound or constraint"
    elif report.status == Status.INFEASIBLE_OR_UNBOUNDED:
        yield f"Model '{name}' is infeasible or unbounded, says {report.proved_by}"
    elif report.status == Status.NEEDS_BOUNDS:
        names = ", ".join(missing.variable for missing in report.needs_bounds[:_MOST_NAMES])
        yield f"branching cannot close the gap; give bounds to {names}"
    elif report.status in (Status.STALLED, Status.COMPLETED) and report.left_out:
        part = report.left_out[0]
        yield f"the gap stays open, as the relaxation leaves out {part.name} ({part.reason})"
    elif report.status in (Status.STALLED, Status.COMPLETED) and obstacle:
        yield f"the gap stays open, as {obstacle}"
    if report.incumbent is None and report.status not in SETTLED and not installed_programs():
        yield f"no feasible point was found; {HOW_TO_INSTALL}"
    if report.incumbent is None:
        yield "no point was loaded, so the variables keep their old values"
