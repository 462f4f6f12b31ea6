"""Why a gap is open, in the user's own constraints and variables.

The shares of the gap are estimates from the multipliers of the root's LP. Each narrowing is
measured by one LP, and these are tried:

- An indexed variable as a whole gets one range, up to twice the largest value of its members.
- A range or a big M far beyond what the incumbent suggests is cut to that size.
- A variable with a large share of the gap keeps a fifth of its range.
- The one bound or big M that looks most like a slip is cut to the size of its siblings, or to what
  the constraints imply. It is kept even if it gains nothing, since it can harm other solvers.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..engine.loop import Engine
from ..modeling.reader import Reading
from ..modeling.scope import starred_name
from ..numerics import Floats, sum_by
from ..reductions.reduction import Chain
from ..report.data import GapShare, Narrowing
from ..runtime.budget import Budget
from ..runtime.deadline import Deadline
from ..tightening.tightener import Tightener
from .gap_shares import Worth, worth_of
from .narrowing import Trials, big_ms, usual_sizes
from .slips import Slip, find_slip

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
    # Whether it narrows all members of the indexed component to which `component` belongs.
    is_whole: bool = False


def explain_gap(
    reading: Reading, engine: Engine, source_of: Source, deadline: Deadline
) -> tuple[tuple[GapShare, ...], tuple[Narrowing, ...]]:
    """The shares of the root's gap, and what narrowing would gain. The engine stays as it is."""
    whole, form, incumbent = engine.root.root.whole, engine.facts.form, engine.facts.incumbents.best
    if not (whole and form.problem.objective):
        return (), ()
    trials = Trials(whole.relaxation, Budget(deadline))
    if (lp := trials.relaxation.last_solved or whole.relaxation.last_solved) is None:
        return (), ()
    problem = whole.problem
    best = incumbent.columns if incumbent else None
    if best is not None:
        best = np.append(best, best[problem.new_products].prod(axis=1))
    explainer = _Explainer(reading, whole, form.reduction, source_of, worth_of(problem, lp, best))
    if best is None or trials.value is None:
        return tuple(explainer.shares()), ()
    slip = find_slip(reading, form.reduction.back(best[: form.problem.width]), _LOOSE, deadline)
    return tuple(explainer.shares()), tuple(explainer.narrowings(trials, best, slip, deadline))


class _Explainer:
    """Columns and rows are the engine's, unless they are called given."""

    def __init__(
        self, reading: Reading, whole: Tightener, reduction: Chain, source_of: Source, worth: Worth
    ) -> None:
        self._reading, self._source_of, self._worth = reading, source_of, worth
        self._problem = problem = whole.problem
        self._box = whole.relaxation.box
        columns, rows = reduction.columns, reduction.rows
        self._given = np.pad(columns, (0, problem.width - len(columns)), constant_values=-1)
        rows = np.pad(rows, (0, len(problem.rows) - len(rows)), constant_values=-1)
        self._given_rows = np.where(rows < len(reading.constraints), rows, -1)
        self._of_variables = self._worth_of_variables()

    def shares(self) -> Iterator[GapShare]:
        reading = self._reading
        (of_rows, of_objective) = self._worth_of_rows()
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
        rows = problem.rows
        pull = self._worth.pull * (self._given_rows >= 0)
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
        total = sum(worth for _, worth in members)
        groups = defaultdict[str, dict[int, Any]](dict)
        for member, worth in members:
            if worth > 0 and (own := self._source_of(member)) is not None:
                entry = groups[starred_name(own)].setdefault(id(own), [own, 0.0])
                entry[1] += float(worth / total)
        shares = {name: sum(share for _, share in own.values()) for name, own in groups.items()}
        for name in sorted(shares, key=lambda name: -shares[name])[:_COMPONENTS]:
            first = sorted(groups[name].values(), key=lambda entry: -entry[1])[:_MEMBERS]
            if shares[name] >= _LEAST_SHARE:
                yield GapShare(kind, name, shares[name], tuple((c.name, x) for c, x in first))

    def narrowings(
        self, trials: Trials, best: Floats, slip: Slip | None, deadline: Deadline
    ) -> list[Narrowing]:
        """The narrowings that gain most come first, and a loose one before an equal one.

        A slip is kept even if it gains nothing, and comes third at the latest.
        """
        problem, start = self._problem, trials.value
        assert start is not None and problem.objective
        gap = float(problem.objective.activity(best)[0]) - start

        def measured(trial: _Trial | None) -> Narrowing | None:
            if trial is None or (own := self._source_of(trial.component)) is None:
                return None
            if gap <= 0 or (value := trial.solve()) is None:
                return None
            gain = float(np.clip((value - start) / gap, 0, 1))
            name = starred_name(own) if trial.is_whole else own.name
            return Narrowing(trial.kind, name, trial.old, trial.new, trial.is_loose, gain)

        named = measured(slip and self._of_slip(trials, slip))
        sizes = usual_sizes(problem, best)
        waiting = [*self._ranges(trials, best, sizes), *self._big_ms(trials, best, sizes)]
        waiting += self._components(trials, best)
        waiting.sort(key=lambda trial: (not trial.is_whole, not trial.is_loose))
        tried = (measured(trial) for trial in waiting if not deadline.passed)
        found = [n for n in (named, *tried) if n and n.gain >= _LEAST_SHARE]
        found.sort(key=lambda n: (-round(n.gain, 2), not n.is_loose, "[*]" in n.name))
        # The first entry of a name stays.
        unique: dict[str, Narrowing] = {}
        for entry in *found[:2], *filter(None, [named]), *found[2:]:
            unique.setdefault(entry.name, entry)
        return list(unique.values())[:_NARROWINGS]

    def _of_slip(self, trials: Trials, slip: Slip) -> _Trial | None:
        """What propagation implies is in the root already."""
        if slip.column is None:
            return _Trial(*slip[:4], True, lambda: trials.value)
        for column in np.flatnonzero(self._given == slip.column).tolist():
            ends = np.array(slip.new)[:, None] / self._problem.unit[column]
            return _Trial(*slip[:4], True, partial(trials.with_ranges, np.array([column]), *ends))
        return None

    def _ranges(self, trials: Trials, best: Floats, sizes: Floats) -> Iterator[_Trial]:
        """A loose range shrinks to the usual size around the incumbent, and another to a fifth."""
        reading, unit, box = self._reading, self._problem.unit, self._box
        own = [k >= 0 and reading.columns[k].kind == "variable" for k in self._given.tolist()]
        columns = np.flatnonzero(own & ~self._problem.integer & (box.lower < box.upper))
        if len(costed := self._reading.problem.costs[0]) == 1:
            # To narrow the objective itself would beg the question.
            columns = columns[self._given[columns] != costed[0]]
        given = self._given[columns]
        width = (box.upper - box.lower)[columns]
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
            solve = partial(trials.with_ranges, columns[[k]], np.array([lower]), np.array([upper]))
            yield _Trial(
                "range", reading.columns[given[k]].source, old, new, bool(is_loose[k]), solve
            )

    def _components(self, trials: Trials, best: Floats) -> Iterator[_Trial]:
        """One range for all members of an indexed variable: up to twice their largest value."""
        reading, unit, box = self._reading, self._problem.unit, self._box
        members = defaultdict[str, list[int]](list)
        for k in np.flatnonzero((self._given >= 0) & ~self._problem.integer).tolist():
            if (column := reading.columns[self._given[k]]).kind == "variable":
                members[starred_name(column.source)].append(k)
        groups = [np.array(own) for own in members.values() if len(own) > 1]
        groups.sort(key=lambda own: -self._of_variables[self._given[own]].sum())
        for columns in groups[:_TRIALS]:
            reach = 2 * np.abs(best * unit)[columns].max()
            lower, upper = unit[columns] * box.at(columns)
            widest = upper.max() - lower.min()
            new = float(max(lower.min(), -reach)), float(min(upper.max(), reach))
            if 0 < 2 * (new[1] - new[0]) < widest:
                given = self._given[columns]
                declared = reading.problem
                old = float(declared.lower[given].min()), float(declared.upper[given].max())
                solve = partial(trials.with_ranges, columns, *np.outer(new, 1 / unit[columns]))
                is_loose = bool(widest >= _LOOSE * (new[1] - new[0]))
                yield _Trial(
                    "range", reading.columns[given[0]].source, old, new, is_loose, solve, True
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
                times = float(looseness[k] / 2)
                solve = partial(trials.with_big_ms, entries[[k]], 2 * usual[[k]])
                constraint = self._reading.constraints[row]
                yield _Trial("big M", constraint, (0.0, m), (0.0, m / times), True, solve)
