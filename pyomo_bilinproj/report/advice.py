"""What the user should do next, in whole sentences.

Only one sentence here is a guess, which is whether the transformation will help. The benchmark
measures how often it is right. No option is advised unless it can change the result.
"""

from __future__ import annotations

import math

from ..status import Status
from .data import Conflict, Narrowing, ReportData, starred

_FOR_DISJUNCTS = "Apply gdp.bigm or gdp.hull first, as Disjuncts give only bounds."
# By a part of the reason for leaving something out.
_REMEDIES = {
    "disjunction": _FOR_DISJUNCTS,
    "not global": _FOR_DISJUNCTS,
    "Arc": "Apply network.expand_arcs first.",
    "logical": "Apply core.logical_to_linear first.",
    "several active objectives": "Deactivate all objectives but one.",
    "overflow": "Scale the model, as some of its coefficients overflow.",
}
_AFTER_A_SOLVE = {
    Status.OPTIMAL: "Keep the point.",
    Status.CUTOFF: "Loosen or drop the cutoff.",
    Status.UNBOUNDED: "Look for a missing bound or constraint.",
    Status.INFEASIBLE_OR_UNBOUNDED: "Give bounds to all variables, to tell which of the two it is.",
    Status.LOCALLY_OPTIMAL: "For a proof, solve without a local partner and with more time.",
    Status.ERROR: "See the notes above, or solve without a partner.",
}
# After these, the same solver object goes on where it stopped.
_CAN_GO_ON = Status.TIME_LIMIT, Status.INTERRUPTED, Status.SOLUTION_LIMIT
_GO_ON = "Call solve again on the same solver object, and it goes on from here."
_RELAX = "pyomo_bilinproj.least_relaxation(model, limits)"
# A narrowing is advised if it closes this share of the root's gap.
_WORTH_NARROWING = 0.1
# The transformation is likely to help if its rows move the first bound by this share of its size.
_WORTH_OF_ROWS = 0.05


def next_step(report: ReportData) -> str:
    """One to three sentences."""
    if report.stale:
        return "Call the transformation again before solving."
    if report.status == Status.UNBOUNDED:
        return _AFTER_A_SOLVE[report.status]
    sentences = _after_a_solve(report) if report.call == "solver" else _after_tightening(report)
    return " ".join(sentences)


def how_to_relax(conflict: Conflict | None) -> str:
    """The sentence that leads from an infeasible model to `least_relaxation`."""
    if conflict is not None and conflict.minimal:
        return f"Dropping any one member ends this conflict. For the amounts, call {_RELAX}."
    return f"To see which limits must give way, and by how much, call {_RELAX}."


def for_the_shell(text: str) -> str:
    """The same text, with the command's flag where it names the function."""
    return text.replace(f"call {_RELAX}", "pass --relax NAME").replace(_RELAX, "--relax NAME")


def gain_of(report: ReportData) -> float:
    """How far the bound has moved from that of the first LP, as a share of the larger of the two.

    The first LP rests on interval propagation and McCormick's inequalities, which any global solver
    has. The gain is 1 if there was no bound before.
    """
    first, last = report.bound_initial, report.bound
    if first is None or last is None:
        return float(last is not None)
    return min(abs(last - first) / max(abs(first), abs(last), 1e-6), 1.0)


def is_likely_to_help(report: ReportData) -> bool:
    """Whether a global solver is likely to get a better bound after this transformation.

    A gain from tighter bounds alone does not count, as solvers tighten bounds by LPs themselves.
    """
    return bool(report.rows) and gain_of(report) >= _WORTH_OF_ROWS


def _after_tightening(report: ReportData) -> list[str]:
    if report.status == Status.OPTIMAL:
        return ["Keep the point." if report.incumbent is not None else "Solve, to get a point."]
    steps = _remedies(report)[:1]
    if report.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.NODE_LIMIT):
        option = "nodes" if report.status == Status.NODE_LIMIT else report.status
        steps.append(f"Raising {option} lets it do more.")
    if is_likely_to_help(report):
        return ["This is likely to help your solver, if that leaves a gap by itself.", *steps]
    if report.sense is None:
        return ["Solve as usual. Without an objective, no gain can be measured.", *steps]
    if not (steps or report.status == Status.NO_BILINEAR_TERMS):
        steps = ["Narrower bounds might, and SolverFactory('bilinproj') names those that matter."]
    return ["This is not likely to help your solver.", *steps]


def _after_a_solve(report: ReportData) -> list[str]:
    is_doubtful = report.certified is False and report.conflict is None
    if report.status in (Status.INFEASIBLE, Status.CUTOFF) and is_doubtful:
        return [f"This is only the word of {report.proved_by}. Try a start, or another solver."]
    if report.status == Status.INFEASIBLE:
        return [how_to_relax(report.conflict)]
    if report.status in _AFTER_A_SOLVE:
        return [_AFTER_A_SOLVE[report.status]]
    steps = _remedies(report)[:1]
    if report.status in _CAN_GO_ON:
        steps.append(_GO_ON)
    elif report.status in (Status.ITERATION_LIMIT, Status.NODE_LIMIT):
        steps.append(f"Raise {'nodes' if report.status == Status.NODE_LIMIT else report.status}.")
    if report.incumbent is None:
        steps.append(f"If some limits may be out of reach, {_RELAX} finds the nearest plan.")
    return steps or ["Try a global solver as a partner."]


def _remedies(report: ReportData) -> list[str]:
    """The changes to the model that would give a better bound, the most promising first."""
    reasons = {item.reason for item in report.left_out}
    steps = [step for part, step in _REMEDIES.items() if any(part in r for r in reasons)]
    worthy = [trial for trial in report.narrowings if trial.gain >= _WORTH_NARROWING]
    # A loose range can be narrowed without losing a good plan, so it comes before a larger gain.
    steps += [_narrow(trial) for trial in sorted(worthy, key=lambda trial: not trial.is_loose)]
    if names := [missing.variable for missing in report.needs_bounds]:
        is_one_of_many = [starred(name) for name in names].count(starred(names[0])) > 1
        steps.append(f"Give bounds to {starred(names[0]) if is_one_of_many else names[0][:60]}.")
    return steps


def _narrow(trial: Narrowing) -> str:
    times = (trial.old[1] - trial.old[0]) / (trial.new[1] - trial.new[0] or math.nan)
    if not math.isfinite(times):
        return f"Give bounds to {trial.name}."
    if not trial.is_loose:
        return f"Give {trial.name} a narrower range, if you know one."
    size = f"about {float(f'{times:.1g}'):,.0f} times what this point needs"
    if trial.kind == "big M":
        return f"Lower the big M in {trial.name}, which is {size}."
    return f"Narrow the range of {trial.name}, which is {size}."
