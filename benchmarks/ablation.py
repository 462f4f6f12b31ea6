"""What the solver loses without one heuristic, or without one kind of local solver.

A part is left out only on the runs in which it found a point. Elsewhere it only took time, so the
figures without it are, if anything, too low.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from pyomo_bilinproj.engine.workers import search
from pyomo_bilinproj.nlp import programs
from pyomo_bilinproj.primal.interior_point import InteriorPoint

from .instances import Instance
from .pairs import gap_of, mean_distance, measure_paired
from .runner import Job, Record
from .stats import mean, table

_INTERIOR_POINT = "interior point"
_PROGRAMS = "POUNCE and Ipopt"


def measure_without(instance: Instance, part: str, seconds: float) -> Record:
    """It changes the package, and so must run in a process of its own."""
    if part == _PROGRAMS:
        programs._FINDERS.clear()
    elif part == _INTERIOR_POINT:
        InteriorPoint.is_affordable = False
    else:
        search.HEURISTICS = tuple(kind for kind in search.HEURISTICS if kind.name != part)
    return measure_paired(instance, "highs", seconds)


def jobs(instances: Sequence[Instance], full: Sequence[Record], seconds: float) -> Iterator[Job]:
    """`full` has the record of each instance with all parts."""
    for instance, record in zip(instances, full):
        for part in sorted(_useful_parts(record)):
            key = instance.key | {"limit": seconds, "experiment": "without", "without": part}
            yield Job(key, partial(measure_without, instance, part, seconds), 2 * seconds + 20)


def report(full: Sequence[Record], without: Sequence[Record]) -> str:
    def row(part: str) -> list[object]:
        runs = [run for run in without if run["without"] == part]
        keys = {(run["name"], run.get("order")) for run in runs}
        sides = [run for run in full if (run["name"], run.get("order")) in keys], runs
        points = (mean_distance(side, "point_off") for side in sides)
        gaps = (f"{mean(map(gap_of, side)):.1%}" for side in sides)
        return [part, len(runs), " → ".join(points), " → ".join(gaps)]

    header = "left out", "runs in which it found a point", "point off", "mean gap"
    parts = sorted({run["without"] for run in without})
    return table("Each cell is with the part, then without it", header, map(row, parts))


def _useful_parts(record: Record) -> set[str]:
    known = {kind.name: kind.name for kind in search.HEURISTICS}
    known |= {_INTERIOR_POINT: _INTERIOR_POINT} | dict.fromkeys(programs._FINDERS, _PROGRAMS)
    finders = (part["name"] for part in record.get("parts", ()) if part["found"])
    return {known[name] for name in finders if name in known}
