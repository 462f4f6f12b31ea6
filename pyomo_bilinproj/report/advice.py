"""What the user should do next, from a report."""

from __future__ import annotations

import math

from ..status import Status
from .data import Narrowing, ReportData

_FOR_DISJUNCTS = "apply gdp.bigm or gdp.hull first, as Disjuncts give only bounds"
# By a part of the reason for leaving something out.
_REMEDIES = {
    "disjunction": _FOR_DISJUNCTS,
    "not global": _FOR_DISJUNCTS,
    "Arc": "apply network.expand_arcs first",
    "logical": "apply core.logical_to_linear first",
    "several active objectives": "deactivate all objectives but one",
    "overflow": "scale the model",
}
_MOST_STEPS = 2
_AFTER_A_SOLVE = {
    Status.OPTIMAL: "keep the point",
    Status.INFEASIBLE: "check the data and the bounds",
    Status.CUTOFF: "loosen or drop the cutoff",
    Status.UNBOUNDED: "look for a missing bound or constraint",
    Status.INFEASIBLE_OR_UNBOUNDED: "bound all variables, to tell the two apart",
    Status.LOCALLY_OPTIMAL: "for a proof, solve without a local partner and with more time",
    Status.ERROR: "see the notes, or solve without a partner",
}
# After these, the same solver object goes on where it stopped.
_CAN_GO_ON = Status.TIME_LIMIT, Status.INTERRUPTED, Status.SOLUTION_LIMIT
# A narrowing is advised if it is loose, or closes this share of the root's gap.
_WORTH_NARROWING = 0.1


def next_step(report: ReportData) -> str:
    """One or two things to do, as the end of a sentence."""
    if report.stale:
        return "call the transformation again before solving"
    is_solve = report.call == "solver"
    if report.conflict is not None:
        return "relax one member of report.conflict"
    if report.status in (Status.INFEASIBLE, Status.CUTOFF) and report.certified is False:
        return f"this is only the word of {report.proved_by}; try a start, or another solver"
    if report.status == Status.UNBOUNDED or (is_solve and report.status in _AFTER_A_SOLVE):
        return _AFTER_A_SOLVE[report.status]
    if report.status == Status.OPTIMAL:
        return "keep the point" if report.incumbent is not None else "solve, to get a point"
    reasons = {item.reason for item in report.left_out}
    steps = [step for part, step in _REMEDIES.items() if any(part in r for r in reasons)]
    worthy = [n for n in report.narrowings if n.is_loose or n.gain >= _WORTH_NARROWING]
    if worthy:
        steps.append(_narrow(min(worthy, key=lambda trial: trial.gain < _WORTH_NARROWING)))
    if report.needs_bounds:
        steps.append(f"bound {report.needs_bounds[0].variable[:40]}")
    if is_solve and report.status in _CAN_GO_ON:
        steps = [*steps[: _MOST_STEPS - 1], _go_on(report)]
    elif report.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT):
        steps.append(f"raise {report.status}")
    elif report.status == Status.NODE_LIMIT:
        steps.append("raise nodes" if is_solve else "solve, or raise nodes")
    elif is_solve:
        steps = steps or ["try a global partner, or lift the limits on this run"]
    elif "limit" in report.skipped:
        steps.append("solve, or raise the effort or rounds for a better bound")
    elif "stalled" in report.skipped:
        steps.append("solve, or try terms='all' for a better bound")
    return "; ".join(list(dict.fromkeys(steps))[:_MOST_STEPS]) or "solve as usual"


def _narrow(trial: Narrowing) -> str:
    times = (trial.old[1] - trial.old[0]) / (trial.new[1] - trial.new[0] or math.nan)
    if not math.isfinite(times):
        return f"bound {trial.name}"
    if not trial.is_loose:
        return f"give {trial.name} a narrower range, if you know one"
    size = f"{float(f'{times:.1g}'):,.0f} times"
    if trial.kind == "big M":
        return f"lower the M in {trial.name}, which is some {size} what seems needed"
    return f"narrow {trial.name}, whose range is some {size} what seems needed"


def _go_on(report: ReportData) -> str:
    """The weak side is a guess: the one that still moved more in the second half of the run."""
    if report.incumbent is None:
        return "there is no point yet, so give a start, or solve again to go on"
    known = [entry for entry in report.history if entry[2] is not None]
    if report.bound is None or report.status != Status.TIME_LIMIT or not known:
        return "solve again to go on"
    _, bound, value = ([e for e in known if e[0] <= report.seconds / 2] or known[:1])[-1]
    assert value is not None
    rise = 0.0 if bound is None else abs(report.bound - bound)
    is_moving = abs(report.incumbent - value) > max(
        rise, 0.01 * abs(report.incumbent - report.bound)
    )
    if is_moving or known[0][0] > report.seconds / 2:
        return "the point still improves, so it is likely the weak side: solve again to go on"
    return "the bound is likely the weak side, as the point has settled: keep it, or solve again"
