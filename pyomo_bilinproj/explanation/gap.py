"""Why a gap is open, in the user's own constraints and variables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..engine.state import State
from ..modeling.reader import Reading
from ..numerics import Floats, sum_by
from ..report.data import GapShare, Narrowing
from ..runtime.budget import Budget
from ..runtime.deadline import Deadline
from .gap_shares import Worth, worth_of
from .narrowing import Trials, big_ms, usual_sizes

# So many components of each kind are named, with so many members each, and so many narrowings.
_COMPONENTS, _MEMBERS, _NARROWINGS = 4, 3, 5
# So many of each kind are tried: variables with a large share, loose ranges, and loose Ms.
_TRIALS = 8
# A range or an M is loose from this many times the size that the incumbent suggests.
_LOOSE = 100.0
# A smaller share is not worth a word.
_LEAST_SHARE = 0.01

# The user's component that one of the solved model is or stands for; None if there is none.
Source = Callable[[Any], Any]


class _Trial(NamedTuple):
    kind: str
    component: Any
    old: tuple[float, float]
    new: tuple[float, float]
    is_loose: bool
    solve: Callable[[], float | None]


def explain_gap(
    reading: Reading, state: State, source_of: Source, deadline: Deadline
) -> tuple[tuple[GapShare, ...], tuple[Narrowing, ...]]:
    """The shares of the root's gap, and what narrowing would gain. The state stays as it is."""
    whole, search = state.root.whole, state.search
    if not (whole and search and state.problem.objective):
        return (), ()
    trials = Trials(whole.relaxation, Budget(deadline))
    if trials.value is None:
        return (), ()
    problem, best = whole.problem, search.centre
    if best is not None:
        best = np.append(best, best[problem.new_products].prod(axis=1))
    explainer = _Explainer(reading, state, source_of, worth_of(trials.relaxation, best))
    narrowings = [] if best is None else explainer.narrowings(trials, best, deadline)
    return tuple(explainer.shares()), tuple(narrowings)


class _Explainer:
    """Columns and rows are the engine's, unless they are called given."""

    def __init__(self, reading: Reading, state: State, source_of: Source, worth: Worth) -> None:
        assert state.root.whole
        self._reading, self._source_of, self._worth = reading, source_of, worth
        self._problem = problem = state.root.whole.problem
        self._box = state.root.whole.relaxation.box
        columns, rows = state.reduction.columns, state.reduction.rows
        self._given = np.pad(columns, (0, problem.width - len(columns)), constant_values=-1)
        rows = np.pad(rows, (0, len(problem.rows) - len(rows)), constant_values=-1)
        self._given_rows = np.where(rows < len(reading.constraints), rows, -1)
        self._of_variables = self._worth_of_variables()

    def shares(self) -> Iterator[GapShare]:
        reading, (of_rows, of_objective) = self._reading, self._worth_of_rows()
        rows = np.flatnonzero((of_rows > 0) & (self._given_rows >= 0))
        members = [(reading.constraints[self._given_rows[k]], of_rows[k]) for k in rows]
        yield from self._grouped("constraint", [*members, (reading.objective, of_objective)])
        worth = self._of_variables
        members = [(reading.columns[k].source, worth[k]) for k in np.flatnonzero(worth)]
        yield from self._grouped("variable", members)

    def _worth_of_variables(self) -> Floats:
        """By given columns. Each term's worth is split evenly among its operands."""
        problem, columns, given = self._problem, self._reading.columns, self._given
        worth = self._worth.of_columns.copy()
        is_new = given < 0
        worth += sum_by(problem.factors_of(is_new).ravel(), worth[is_new].repeat(2) / 2, len(given))
        own = sum_by(given[~is_new], worth[~is_new], len(columns))
        for k in reversed(range(len(columns))):
            if own[k] and columns[k].kind != "variable":
                for operand in columns[k].operands:
                    own[operand] += own[k] / len(columns[k].operands)
                own[k] = 0.0
        return own

    def _worth_of_rows(self) -> tuple[Floats, float]:
        """A term goes to the rows that hold it, or else to the columns that are made of it."""
        problem, columns, given = self._problem, self._reading.columns, self._given
        rows, pull = problem.rows, self._worth.pull * (self._given_rows >= 0)
        in_objective = np.isin(np.arange(problem.width), problem.costs[0])
        total = sum_by(rows.column, pull[rows.row], problem.width) + in_objective
        worth = self._worth.of_columns * ~problem.integer
        place = dict(zip(given.tolist(), range(len(given))))
        users = defaultdict(list)
        for k in np.flatnonzero(given >= 0).tolist():
            for operand in columns[given[k]].operands:
                users[place.get(operand)].append(k)
        for k in np.argsort(given).tolist():
            for user in users[k] if worth[k] and not total[k] else ():
                worth[user] += worth[k] / len(users[k])
        rate = np.where(total > 0, worth / total, 0.0)
        of_rows = self._worth.of_rows + pull * rows.total(rate[rows.column])
        return of_rows, float(rate[in_objective].sum())

    def _grouped(self, kind: str, members: list[tuple[Any, float]]) -> Iterator[GapShare]:
        total, groups = sum(worth for _, worth in members), defaultdict[str, dict[int, Any]](dict)
        for member, worth in members:
            if worth > 0 and (own := self._source_of(member)) is not None:
                entry = groups[_component_of(own)].setdefault(id(own), [own, 0.0])
                entry[1] += float(worth / total)
        shares = {name: sum(share for _, share in own.values()) for name, own in groups.items()}
        for name in sorted(shares, key=lambda name: -shares[name])[:_COMPONENTS]:
            first = sorted(groups[name].values(), key=lambda entry: -entry[1])[:_MEMBERS]
            if shares[name] >= _LEAST_SHARE:
                yield GapShare(kind, name, shares[name], tuple((c.name, x) for c, x in first))

    def narrowings(self, trials: Trials, best: Floats, deadline: Deadline) -> list[Narrowing]:
        """What is loose and matters comes first, since the user can mend that without a loss."""
        problem, found = self._problem, []
        assert trials.value is not None and problem.objective
        gap = float(problem.objective.activity(best)[0]) - trials.value
        sizes = usual_sizes(problem, best)
        kinds = self._ranges(trials, best, sizes), self._big_ms(trials, best, sizes)
        for trial in sorted((t for kind in kinds for t in kind), key=lambda t: not t.is_loose):
            own = self._source_of(trial.component)
            is_wanted = gap > 0 and own is not None and not deadline.passed
            if is_wanted and (value := trial.solve()) is not None:
                gain = float(np.clip((value - trials.value) / gap, 0, 1))
                found.append(Narrowing(trial.kind, own.name, *trial[2:5], gain))
        found = [n for n in found if n.gain >= _LEAST_SHARE or n.is_loose]
        found.sort(key=lambda n: (n.gain < _LEAST_SHARE, not n.is_loose, -n.gain))
        return found[:_NARROWINGS]

    def _ranges(self, trials: Trials, best: Floats, sizes: Floats) -> Iterator[_Trial]:
        """A loose range shrinks to the usual size around the incumbent, and another to a fifth."""
        reading, unit, box = self._reading, self._problem.unit, self._box
        own = [k >= 0 and reading.columns[k].kind == "variable" for k in self._given.tolist()]
        columns = np.flatnonzero(own & ~self._problem.integer & (box.lower < box.upper))
        given, width = self._given[columns], (box.upper - box.lower)[columns]
        declared = reading.problem.lower[given], reading.problem.upper[given]
        looseness = np.nan_to_num(width / sizes[columns], posinf=0.0) * (sizes[columns] > 0)
        is_loose = (looseness >= _LOOSE) | (np.isinf(width) & (sizes[columns] > 0))
        worth = self._of_variables[given]
        loose = np.lexsort((-looseness, -worth * is_loose, ~is_loose))[:_TRIALS]
        others = np.argsort(-worth * ~is_loose * np.isfinite(width))[:_TRIALS]
        for k in [*loose[is_loose[loose]], *others[(~is_loose & (worth > 0))[others]]]:
            column = int(columns[k])
            radius = sizes[column] if is_loose[k] else width[k] / 10
            lower = max(best[column] - radius, box.lower[column])
            upper = min(best[column] + radius, box.upper[column])
            old = float(declared[0][k]), float(declared[1][k])
            new = float(lower * unit[column]), float(upper * unit[column])
            solve = partial(trials.with_range, column, lower, upper)
            yield _Trial(
                "range", reading.columns[given[k]].source, old, new, bool(is_loose[k]), solve
            )

    def _big_ms(self, trials: Trials, best: Floats, sizes: Floats) -> Iterator[_Trial]:
        """A loose M shrinks to twice the size that the incumbent suggests."""
        rows, declared = self._problem.rows, self._reading.problem.rows
        entries, usual = big_ms(self._problem, best, sizes)
        looseness = np.abs(rows.value[entries]) / usual
        is_loose = (looseness >= _LOOSE) & (usual > 0) & (self._given_rows[rows.row[entries]] >= 0)
        order = np.lexsort((-looseness, -self._worth.of_rows[rows.row[entries]], ~is_loose))
        for k in order[is_loose[order]][:_TRIALS]:
            row, column = (
                self._given_rows[rows.row[entries[k]]],
                self._given[rows.column[entries[k]]],
            )
            if m := abs(dict(declared.terms(row)).get(column, 0.0)):
                times, solve = (
                    float(looseness[k] / 2),
                    partial(trials.with_big_m, entries[k], 2 * usual[k]),
                )
                constraint = self._reading.constraints[row]
                yield _Trial("big M", constraint, (0.0, m), (0.0, m / times), True, solve)


def _component_of(member: Any) -> str:
    """The name with a star for each index, such as `period[*].mixing[*]`."""
    parts = []
    while member.parent_block() is not None:
        component = member.parent_component()
        parts.append(component.local_name + "[*]" * component.is_indexed())
        member = member.parent_block()
    return ".".join(reversed(parts))
