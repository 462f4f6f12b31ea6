"""What the user should do next, from a report."""

from __future__ import annotations

from .data import ReportData

# By a part of the reason for leaving something out.
_REMEDIES = {
    "disjunction": "apply gdp.bigm or gdp.hull first, as Disjuncts are not read",
    "not global": "apply gdp.bigm or gdp.hull first, as Disjuncts are not read",
    "Arc": "apply network.expand_arcs first",
    "logical": "apply core.logical_to_linear first",
    "several active objectives": "deactivate all objectives but one",
    "overflow": "scale the model",
}
_MOST_STEPS = 2


def next_step(report: ReportData) -> str:
    if report.stale:
        return "call the transformation again before solving"
    if report.status == "optimal":
        return "keep the point" if report.incumbent is not None else "solve, to get a point"
    reasons = {item.reason for item in report.left_out}
    steps = [step for part, step in _REMEDIES.items() if any(part in r for r in reasons)]
    if report.needs_bounds:
        steps.append(f"bound {report.needs_bounds[0].variable[:40]}")
    if report.status in ("time_limit", "iteration_limit"):
        steps.append(f"raise {report.status}")
    elif report.status == "node_limit":
        steps.append("solve, or raise nodes")
    elif "limit" in report.skipped:
        steps.append("solve, or raise the effort or rounds for a better bound")
    elif "stalled" in report.skipped:
        steps.append("solve, or try terms='all' for a better bound")
    return "; ".join(list(dict.fromkeys(steps))[:_MOST_STEPS]) or "solve as usual"
