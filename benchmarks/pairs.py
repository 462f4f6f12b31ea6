"""A solver alone, against it as our partner, or after the transformation."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial

import pyomo.environ as pyo

from pyomo_bilinproj.report.advice import is_likely_to_help

from .branching import loss
from .instances import Instance, sign_of, transform, warm_up
from .progress import integrals, logged_steps
from .runner import Job, Record
from .samples import RUN_HEADER, Sample, run_label, sample_table, samples
from .solvers import RELATIVE_GAP, preload, solve
from .stats import mean, shifted_geometric_mean, table

# Name -> (the solver that runs alone, our partner).
PAIRS = {
    "scip": ("scip", "scip_direct"),
    "gurobi": ("gurobi", "gurobi_direct"),
    "highs": ("scip", None),
}
_NEAR = 1e-3

Pair = tuple[Record, Record]


def measure_alone(instance: Instance, solver: str, seconds: float, transformed: bool) -> Record:
    """The transformation may take half of the time, and its time counts."""
    preload(solver)
    warm_up()
    model, started = instance.load(), time.perf_counter()
    forecast = transformed and is_likely_to_help(transform(model, time_limit=seconds / 2))
    ours = time.perf_counter() - started
    result = solve(model, solver, max(seconds - ours, 0.1)) | {"forecast": forecast}
    return _judged(instance, model, result | {"seconds": ours + result["solve_seconds"]})


def measure_paired(instance: Instance, pair: str, seconds: float) -> Record:
    alone, partner = PAIRS[pair]
    preload(alone)
    warm_up()
    model = instance.load()
    started = time.perf_counter()
    options = {"time_limit": seconds, "rel_gap": RELATIVE_GAP, "threads": 1}
    with logged_steps() as steps:
        results = pyo.SolverFactory("bilinproj").solve(model, solver=partner, **options)
    result = {
        "solved": pyo.check_optimal_termination(results),
        "seconds": time.perf_counter() - started,
        "first": next((at for at, _, value in results.report.history if value is not None), None),
        "parts": [asdict(part) for part in results.report.statistics],
        "longest_step": steps.longest,
        "primal": results.report.incumbent,
        "dual": results.report.bound,
    }
    if instance.best is not None:
        result["primal_integral"], result["dual_integral"] = integrals(
            results.report.history,
            lambda value: loss(instance, sign_of(model), value) or 0.0,
            seconds,
            result["solved"],
        )
    return _judged(instance, model, result)


def _judged(instance: Instance, model: pyo.ConcreteModel, result: Record) -> Record:
    """A run is wrong if its bound, or a value that it calls optimal, is worse than the best."""
    claims = [result["dual"], result["primal"] if result["solved"] else None]
    wrong = any((loss(instance, sign_of(model), claim) or 0) > _NEAR for claim in claims)
    off = loss(instance, sign_of(model), result["primal"])
    overshoot = loss(instance, sign_of(model), result["dual"])
    short = 1.0 if overshoot is None else min(max(-overshoot, 0.0), 1.0)
    result = result | {"best": instance.best or 0.0, "bound_off": 0 if result["solved"] else short}
    return result | {"wrong": wrong, "solved": result["solved"] and not wrong, "point_off": off}


def paired_jobs(instances: Sequence[Instance], pair: str, seconds: float) -> Iterator[Job]:
    for instance in instances:
        key = instance.key | {"limit": seconds, "experiment": "paired", "pair": pair}
        yield Job(key, partial(measure_paired, instance, pair, seconds), 2 * seconds + 20)


def jobs(
    instances: Sequence[Instance], pair: str, seconds: float, transformed: bool
) -> Iterator[Job]:
    """The solver alone on each model, and then after the transformation or as our partner."""
    solver = PAIRS[pair][0]
    for instance, paired in zip(instances, paired_jobs(instances, pair, seconds)):
        key = instance.key | {"limit": seconds, "solver": solver}
        measure, limit = partial(measure_alone, instance, solver, seconds), paired.kill_after
        yield Job(key | {"experiment": "alone"}, partial(measure, False), limit)
        other = Job(key | {"experiment": "transformed"}, partial(measure, True), limit)
        yield other if transformed else paired


def summary_report(records: Sequence[Record]) -> str:
    """The solver's figures on a set. The distances leave out instances with no best known value."""

    def rows(sample: Sample) -> Iterator[list[object]]:
        runs = sample.runs
        known = [run for run in runs if "primal_integral" in run or _is_faulty(run)]
        steps = [run["longest_step"] for run in runs if run.get("longest_step") is not None]
        yield [
            sample.per_order(len(runs)),
            sample.count(run.get("solved") for run in runs),
            f"{mean(map(gap_of, runs)):.1%}",
            mean_distance(known, "point_off"),
            sample.count(run.get("primal") is None for run in runs),
            *(mean_distance(known, k) for k in ("bound_off", "primal_integral", "dual_integral")),
            sample.count(map(_is_faulty, runs)),
            f"{max(steps):.2f}" if steps else "-",
        ]

    header = "instances", "solved", "mean gap", "point off", "no point", "bound off"
    header += "primal integral", "dual integral", "wrong or crashed", "longest step (s)"
    return sample_table("The solver", header, records, rows)


def _is_faulty(run: Record) -> bool:
    return bool(run.get("wrong") or "error" in run)


def mean_distance(runs: Sequence[Record], key: str) -> str:
    """A distance is 100% at most, and where it is missing or its run is wrong or crashed."""
    values = [1.0 if _is_faulty(r) or r[key] is None else min(max(r[key], 0), 1) for r in runs]
    return f"{mean(values):.1%}" if values else "-"


def each_report(records: Sequence[Record]) -> str:
    """A row for each run. "Off" is the distance from the best known value."""

    def cells(run: Record) -> list[str]:
        keys = "point_off", "bound_off", "primal_integral", "dual_integral"
        shares = gap_of(run), *map(run.get, keys)
        times = run.get("first"), run.get("longest_step")
        return [
            run["experiment"],
            *("-" if x is None else f"{max(x, 0):.2%}" for x in shares),
            *("-" if x is None else f"{x:.1f}" for x in times),
            "crashed" if "error" in run else "wrong" if run.get("wrong") else "-",
        ]

    header = *RUN_HEADER, "run", "gap", "point off", "bound off", "primal integral"
    header += "dual integral", "first point (s)", "longest step (s)", "fault"
    return table("Each run", header, [(*run_label(run), *cells(run)) for run in records])


def forecast_report(runs: dict[str, list[Record]]) -> str:
    """How often the report's last sentence was right about the solver's bound.

    The transformation has helped if only its run is solved, or if the bound comes nearer to the
    best known value by a tenth of its distance and by 1% of that value.
    """

    def has_helped(alone: Record, after: Record) -> bool:
        before, now = alone.get("bound_off", 1.0), after.get("bound_off", 1.0)
        is_newly_solved = bool(after.get("solved") and not alone.get("solved"))
        return is_newly_solved or before - now > max(0.01, 0.1 * before)

    rows = []
    for name, records in runs.items():
        for forecast, sentence in (True, "likely to help"), (False, "not likely to help"):
            said = [pair for pair in _pairs(records) if pair[1].get("forecast") is forecast]
            right = sum(has_helped(*pair) is forecast for pair in said)
            rows.append((name, sentence, len(said), right))
    return table("The forecast", ("pair", "sentence", "said", "right"), rows)


def licensed(records: Sequence[Record]) -> list[Record]:
    """The records of `jobs`, without the models that the solver's licence refuses."""
    pairs = [pair for pair in _pairs(records) if "license" not in pair[0].get("error", "")]
    return [run for pair in pairs for run in pair]


def _pairs(records: Sequence[Record]) -> list[Pair]:
    return list(zip(records[::2], records[1::2]))


def seconds_of(run: Record) -> float:
    """A run that is open, wrong or crashed counts as the limit."""
    return min(run["seconds"], run["limit"]) if run.get("solved") else run["limit"]


def report(
    runs: dict[str, list[Record]],
    groups: Mapping[str, str],
    sides: tuple[str, str] = ("alone", "paired"),
) -> str:
    """`groups` has the group of each instance, if the set has any."""
    rows, changes = [], []
    for name, sample in ((name, s) for name, own in runs.items() for s in samples(own)):
        pairs, labels = _pairs(sample.runs), (sample.order, sample.part, name)
        subsets = {"all": pairs, "solved by both": [p for p in pairs if _is_solved(all, p)]}
        for group in dict.fromkeys(groups.values()):
            subsets[group] = [pair for pair in pairs if groups[pair[0]["name"]] == group]
        rows += [(*labels, label, *_compare(own, sample)) for label, own in subsets.items() if own]
        won, lost = (
            [p[k]["name"] for p in pairs if p[k].get("solved") and not p[1 - k].get("solved")]
            for k in (1, 0)
        )
        if sample.orders == 1:
            changes.append((*labels, ", ".join(won), ", ".join(lost)))
    first = "order", "part", "pair"
    header = *first, "subset", "instances", "solved", "time (s)", "speed-up", "mean gap"
    header += "mean gap, open for both", "no point", "point off", "wrong or crashed", "bound off"
    text = table(f"{sides[0].capitalize()} → {sides[1]}", header, rows)
    return text + "\n" + table("Solved by one side only", (*first, *sides[::-1]), changes)


def _is_solved(quantifier: Callable[[Iterable[object]], bool], pair: Pair) -> bool:
    return quantifier(run.get("solved") for run in pair)


def _compare(pairs: Sequence[Pair], sample: Sample) -> list[object]:
    sides = list(zip(*pairs))
    times = [shifted_geometric_mean(map(seconds_of, side), 1) for side in sides]
    left_open = [pair for pair in pairs if not _is_solved(any, pair)]
    faults = [sample.count(map(_is_faulty, side)) for side in sides]
    return [
        sample.per_order(len(pairs)),
        "{} → {}".format(*(sample.count(r.get("solved") for r in side) for side in sides)),
        "{:.2f} → {:.2f}".format(*times),
        f"{times[0] / times[1]:.2f}",
        _mean_gaps(pairs),
        f"{_mean_gaps(left_open)} on {sample.per_order(len(left_open))}" if left_open else "-",
        "{} → {}".format(*(sample.count(r.get("primal") is None for r in side) for side in sides)),
        _points_off(pairs),
        "{} → {}".format(*faults),
        "{:.1%} → {:.1%}".format(*(mean(r.get("bound_off", 1.0) for r in side) for side in sides)),
    ]


def _points_off(pairs: Sequence[Pair]) -> str:
    """How much worse than the best known value the points are; 100% at most, and without one."""

    def off(run: Record) -> float:
        return 1.0 if run.get("primal") is None else min(max(run["point_off"], 0.0), 1.0)

    known = [pair for pair in pairs if any(run.get("point_off") is not None for run in pair)]
    known += [pair for pair in pairs if all(run.get("primal") is None for run in pair)]
    return "{:.1%} → {:.1%}".format(*(mean(map(off, s)) for s in zip(*known))) if known else "-"


def gap_of(run: Record) -> float:
    if run.get("solved"):
        return 0.0
    primal, dual = run.get("primal"), run.get("dual")
    if run.get("wrong") or primal is None or dual is None:
        return 1.0
    return min(abs(primal - dual) / max(abs(primal), abs(run["best"]), _NEAR), 1.0)


def _mean_gaps(pairs: Sequence[Pair]) -> str:
    return "{:.1%} → {:.1%}".format(*(mean(map(gap_of, side)) for side in zip(*pairs)))
