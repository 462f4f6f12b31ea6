"""A report as a few lines of text, and as tables for Jupyter."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from itertools import groupby

from ..primal.point import EARLIER_SOLVE
from ..status import Status
from .advice import gain_of, next_step
from .data import MissingBound, ReportData, gap_text, starred

_STATUSES = {
    Status.COMPLETED: "completed",
    Status.OPTIMAL: "the best point is proved optimal",
    Status.TIME_LIMIT: "stopped at the time limit",
    Status.STALLED: "stopped branching, as the gap no longer fell",
    Status.NEEDS_BOUNDS: "stopped branching, as variables lack bounds",
    Status.INTERRUPTED: "interrupted",
    Status.NODE_LIMIT: "stopped at the node limit",
    Status.ITERATION_LIMIT: "stopped at the iteration limit",
    Status.SOLUTION_LIMIT: "stopped at the solution limit",
    Status.NO_BILINEAR_TERMS: "no bilinear terms, so nothing was changed",
    Status.UNBOUNDED: "the model is unbounded",
    Status.INFEASIBLE: "the model is infeasible",
    Status.CUTOFF: "no feasible point is as good as the cutoff",
    Status.INFEASIBLE_OR_UNBOUNDED: "the model is infeasible or unbounded",
    Status.LOCALLY_OPTIMAL: "the best point is a local optimum, and a better one may exist",
    Status.ERROR: "the other solver failed, and no point was found",
}
_FINDERS = {"start": "your start", "search": "the search"}
_REUSED = {
    "tree": "all of the last solve, which this one continues",
    "proofs": "the last solve's points, bounds and cuts, as the constraints are the same",
    "hints": "only the last solve's points and its record of good branchings",
}
# Why so many products were not projected.
_SKIPPED = {
    "binary": "have a binary factor, for which McCormick's inequalities are exact",
    "convex": "occur only in convex constraints",
    "unbounded": "have a factor without a bound",
    "off": "were left out by terms='none'",
    "limit": "were left when the budget of LPs ran out",
    "stalled": "were left when the bound had stopped moving",
    "not needed": "already hold at the LP's optimum",
    "presolved": "were removed by presolve",
}
_NAMES_IN_TEXT, _TERMS_IN_TABLE = 3, 25
_LONGEST_NAME = 40


def as_text(report: ReportData, with_details: bool = False) -> str:
    facts = _facts(report) + _details(report) * with_details
    lines = [f"  {label and label + ':':<17}{text}" for label, text in facts]
    return "\n".join([_title(report), *lines])


def last_line(report: ReportData) -> str:
    """The verdict of a solve in one line, for the end of its log."""
    parts = [f"Status: {report.status}"]
    if report.sense and report.incumbent is not None:
        parts.append(f"objective {_number(report.incumbent)}")
    if report.sense and report.bound is not None:
        parts.append(f"bound {_number(report.bound)}")
    if report.proved_by:
        parts.append(_proof(report))
    return ", ".join([*parts, f"{report.seconds:.2f} s"])


def statistics_table(report: ReportData) -> str:
    """For each kind a table of calls, seconds, points or cuts found, and the gain."""
    lines = []
    for kind, rows in groupby(report.statistics, lambda row: row.kind):
        lines.append(
            f"{kind.capitalize():20} {'Calls':>8} {'Seconds':>9} {'Found':>8} {'Gain':>11}"
        )
        lines += [
            f"  {row.name:18} {row.calls:8} {row.seconds:9.2f} {row.found:8} {row.gain:11.4g}"
            for row in rows
        ]
    return "\n".join(lines)


def as_html(report: ReportData) -> str:
    parts = [f"<p><b>{escape(_title(report))}</b></p>", _table((), _facts(report))]
    terms = sorted(report.terms, key=lambda term: -len(term.inequalities))[:_TERMS_IN_TABLE]
    if terms:
        header = "x", "y", "range of x", "range of y", "range of x*y", "inequalities"
        cells = [
            (t.x, t.y, *map(_range, (*t.box, t.product_bounds)), t.skipped or len(t.inequalities))
            for t in terms
        ]
        parts.append(_table(header, cells))
    if len(report.terms) > len(terms):
        parts.append(f"<p>{len(report.terms) - len(terms)} more in report.terms</p>")
    # The classes keep MathJax from reading a name with $ signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _title(report: ReportData) -> str:
    return f"Bilinear projection: {ending(report)}"


def ending(report: ReportData) -> str:
    """How the run ended, in words."""
    text = _STATUSES.get(report.status, report.status)
    if report.status == Status.OPTIMAL and report.incumbent is None:
        text = "the bound meets the cutoff, but no point with that value was checked"
    elif report.status == Status.NO_BILINEAR_TERMS and report.left_out:
        text = "no product in the part that was read, so nothing was changed"
    elif report.status == Status.COMPLETED and report.call == "solver":
        text = "branching can do no more" if report.nodes > 1 else "ended without branching"
        text += ", and a gap remains"
    return text


def _proof(report: ReportData) -> str:
    return f"proved by {report.proved_by}, {'certified' if report.certified else 'not certified'}"


def _bound_facts(report: ReportData) -> list[tuple[str, str]]:
    label = "Lower bound" if report.sense == "minimize" else "Upper bound"
    first, final = _number(report.bound_initial), _number(report.bound)
    if report.call != "solver":
        facts = [(label, f"{first} at first, {final} in the end")] if report.sense else []
        gain = f"the bound is {gain_of(report):.1%} tighter than the standard McCormick bound"
        return facts + [("Gain", gain)] * (report.bound_initial is not None)
    if report.bound is None or not report.sense:
        return [("Verdict", _proof(report))] if report.proved_by else []
    return [(label, f"{final}, {_proof(report)}")]


def _gap_facts(report: ReportData) -> list[tuple[str, str]]:
    facts = []
    for kind, label in ("constraint", "Gap is in"), ("variable", "Gap by variable"):
        shares = [share for share in report.gap_shares if share.kind == kind][:_NAMES_IN_TEXT]
        text = ", ".join(f"{_short(s.component)} {s.share:.0%}" for s in shares)
        # A model from a file has one component of each kind, whose name says nothing.
        if len(shares) == 1 and "[" in shares[0].component:
            text += ": " + ", ".join(f"{_short(name)} {x:.0%}" for name, x in shares[0].members)
        facts.append((label, text))
    gaining = [trial for trial in report.narrowings if trial.gain >= 0.005]
    for k, trial in enumerate(gaining[:_NAMES_IN_TEXT]):
        change = f"{_short(trial.name)} from {_range(trial.old, 4)} to {_range(trial.new, 4)}"
        if trial.kind == "big M":
            change = f"the M in {_short(trial.name)} from {trial.old[1]:.4g} to {trial.new[1]:.4g}"
        gain = f"would make the root node's gap {trial.gain:.0%} smaller"
        facts.append(("Narrowing" * (not k), f"{change} {gain}"))
    return facts


def _details(report: ReportData) -> list[tuple[str, str]]:
    facts = []
    if report.bound_initial is not None:
        first, obbt = _number(report.bound_initial), _number(report.bound_obbt)
        facts.append(("At the root", f"{first} from the first LP, {obbt} after OBBT"))
    if report.terms:
        text = f"{report.effectiveness:.0%} of the products, by occurrences, were cut to a polygon"
        facts.append(("Effectiveness", text))
    for k, (reason, count) in enumerate(report.skipped.items()):
        text = f"{count} of the products {_SKIPPED.get(reason, reason)}"
        facts.append(("Not projected" * (not k), text))
    facts.append(("Heuristic", report.heuristic or ""))
    if report.bounds_withheld:
        facts.append(
            (
                "Withheld",
                f"{report.bounds_withheld} tighter bounds, which only terms='all' writes",
            )
        )
    for share in report.gap_shares:
        members = ", ".join(f"{_short(name)} {part:.1%}" for name, part in share.members)
        facts.append((f"Gap, {share.kind}", members))
    work = (report.rounds, "round"), (report.nodes, "node"), (report.lp_solves, "LP")
    facts.append(
        ("Work", ", ".join(_plural(*part) for part in (*work, (report.lp_iterations, "iteration"))))
    )
    return [(label, text) for label, text in facts if text]


def _facts(report: ReportData) -> list[tuple[str, str]]:
    facts = _bound_facts(report)
    is_solve = report.call == "solver"
    if report.incumbent is not None:
        gap = "" if report.gap is None else f", gap {gap_text(report.gap)}"
        text = _number(report.incumbent) + gap if report.sense else "a feasible point"
        finder = _FINDERS.get(report.found_by or "", report.found_by)
        finder = "an earlier solve" if report.heuristic == EARLIER_SOLVE else finder
        facts.append(("Incumbent", f"{text}, from {finder}" if finder else text))
    elif report.cutoff is not None:
        facts.append(("Cutoff", f"{_number(report.cutoff)} (no point was checked)"))
    elif report.search_failure:
        facts.append(("No cutoff", report.search_failure))
    facts += _gap_facts(report)
    if report.terms and not is_solve:
        affected = sum(bool(term.inequalities) for term in report.terms)
        terms = _plural(len(report.terms), "bilinear term")
        facts.append(("Products", f"{terms}; for {affected}, a polygon is tighter than the bounds"))
        facts.append(("Tightened", _plural(len(report.bounds_changed), "variable")))
        facts.append(("Rows added", _counts(Counter(row.kind for row in report.rows)) or "none"))
    facts += _missing_bounds(report)
    facts.append(
        (
            "Left out",
            _first_few([f"{_short(item.name)} ({item.reason})" for item in report.left_out]),
        )
    )
    facts.append(("STALE", _first_few(report.changed_data, " changed since this call")))
    facts += [
        ("Reused", _REUSED.get(report.reused or "", "")),
        *(("Note", n) for n in report.notes),
    ]
    facts += [("Time", f"{report.seconds:.2f} s"), ("Next", next_step(report))]
    return [(label, text) for label, text in facts if text]


def _missing_bounds(report: ReportData) -> list[tuple[str, str]]:
    """A line for each of the first few components, or for a variable that is alone in its own."""
    groups: dict[tuple[str, str], list[MissingBound]] = {}
    for missing in report.needs_bounds:
        groups.setdefault((starred(missing.variable), missing.side), []).append(missing)
    lines = []
    for (name, side), members in list(groups.items())[:_NAMES_IN_TEXT]:
        who = f"{len(members)} of {name} have" if members[1:] else f"{members[0].variable} has"
        text = f"{who} no {'bounds' if side == 'both' else f'{side} bound'}"
        if terms := min(sum(member.terms for member in members), len(report.terms) or math.inf):
            text += f", so {_plural(int(terms), 'product')} cannot be relaxed"
        lines.append(text)
    if len(groups) > len(lines):
        lines.append("report.needs_bounds lists more")
    return [("Needs bounds" * (not k), line) for k, line in enumerate(lines)]


def _number(value: float | None) -> str:
    return "none" if value is None else f"{value:.7g}"


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."


def _range(bounds: tuple[float, float], digits: int = 6) -> str:
    return f"[{bounds[0]:.{digits}g}, {bounds[1]:.{digits}g}]"


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{kind}: {count}" for kind, count in counts.items())


def _first_few(items: list[str], ending: str = "") -> str:
    rest = len(items) - _NAMES_IN_TEXT
    text = ", ".join(items[:_NAMES_IN_TEXT]) + (f" and {rest} more" if rest > 0 else "")
    return text and text + ending


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "".join(f'<{tag} style="text-align:left">{escape(str(c))}</{tag}>' for c in cells)

    lines = [line("th", header), *(line("td", row) for row in rows)]
    return "<table>" + "".join(f"<tr>{cells}</tr>" for cells in lines if cells) + "</table>"
