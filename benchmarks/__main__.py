"""Run benchmarks on a folder of models. A run that was stopped resumes where it was."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from . import (
    ablation,
    blocks,
    branching,
    figures,
    local,
    loosening,
    pairs,
    parts,
    repeats,
    roots,
    size,
)
from .instances import Instance, find_instances
from .runner import Job, Record, run_jobs
from .samples import PARTS, parts_of
from .sets import SETS, listing

EXPERIMENTS = (
    *("roots", "branching", "control", "pairs", "transformed", "solver", "ablation", "local"),
    *("what-ifs", "halves", "loosened", "blocks", "size"),
)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"The sets, by group:\n\n{listing()}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add(
        "folder",
        type=Path,
        help="holds .osil or .gms files, and best known values in a .solu file or instances.csv",
    )
    add(
        "--run",
        nargs="+",
        choices=EXPERIMENTS,
        default=EXPERIMENTS[:2],
        help="default: the paper's",
    )
    add("--solu", type=Path, help="reference values, in MINLPLib's format")
    add("--set", choices=SETS, help="the instances of this set, all of which must be there")
    add("--only", nargs="+", metavar="NAME", help="these instances")
    add("--every", type=int, default=1, metavar="K", help="every K-th instance")
    add(
        "--part",
        choices=PARTS,
        default="all",
        help="every third name of the set, in sorted order, is held out; the rest is for tuning",
    )
    add(
        "--orders",
        nargs="+",
        type=int,
        default=[0],
        metavar="SEED",
        help="seeds of permutations of the variables and rows; the default 0 is the file's order",
    )
    add("--pairs", nargs="+", choices=pairs.PAIRS, default=list(pairs.PAIRS))
    add("--time-limit", type=float, default=20.0, help="seconds for each run")
    add("--processes", type=int, default=1, help="runs at a time")
    add("--out", type=Path, default=Path("results"), help="folder for records, tables and plots")
    return parser.parse_args()


def run_experiment(
    name: str, instances: list[Instance], part_of: dict[str, str], options: argparse.Namespace
) -> str:
    seconds = options.time_limit

    def run(jobs: Iterable[Job], processes: int = options.processes) -> list[Record]:
        records = run_jobs(jobs, options.out / "records.jsonl", processes)
        # The part is not stored, since sets that share an instance also share its records.
        return [record | {"part": part_of.get(record.get("name", ""))} for record in records]

    def each(measure: Callable[..., Record], *arguments: object, **labels: object) -> list[Job]:
        key, kill_after = {"experiment": name, "limit": seconds} | labels, 25 * seconds + 30
        return [
            Job(key | i.key, partial(measure, i, *arguments, seconds), kill_after)
            for i in instances
        ]

    match name:
        case "roots":
            records = run(roots.lp_jobs(instances, seconds))
            closed = roots.gaps_closed(records)
            figures.plot_roots(records, closed, options.out / "roots.png")
            return f"{roots.affected_report(records)}\n{roots.rootgap_report(records)}"
        case "branching":
            return branching.tree_report(run(branching.tree_jobs(instances, seconds)))
        case "control":
            return branching.tree_report(run(branching.control_jobs(instances, seconds)), "SCIP")
        case "pairs" | "transformed":
            chosen = [pair for pair in options.pairs if name == "pairs" or pair != "highs"]
            records = {p: run(pairs.jobs(instances, p, seconds, name != "pairs")) for p in chosen}
            sides = "alone", "paired" if name == "pairs" else name
            runs = {pair: pairs.licensed(own) for pair, own in records.items()}
            text = pairs.report(runs, SETS.get(options.set, {}), sides)
            text += "" if name == "pairs" else f"\n{pairs.forecast_report(runs)}"
            return "\n".join(
                [text, *(pairs.each_report(r) for r in records.values() if options.only)]
            )
        case "solver":
            records = run(pairs.paired_jobs(instances, "highs", seconds))
            reports = pairs.summary_report, pairs.each_report, parts.statistics_report
            return "\n".join(report(records) for report in reports)
        case "ablation":
            full = run(pairs.paired_jobs(instances, "highs", seconds))
            return ablation.report(full, run(ablation.jobs(instances, full, seconds)))
        case "local":
            return local.report(run(local.jobs(instances, seconds)))
        case "what-ifs":
            return repeats.what_if_report(run(each(repeats.measure_what_ifs)))
        case "halves":
            jobs = zip(*(each(repeats.measure_halves, calls, calls=calls) for calls in (1, 2)))
            records = run(job for pair in jobs for job in pair)
            return repeats.halves_report(records[::2], records[1::2])
        case "loosened":
            return loosening.report(run(each(loosening.measure)))
        case "blocks":
            jobs = (job for k in blocks.WORKERS for job in each(blocks.measure, k, workers=k))
            return blocks.report(run(jobs, processes=1))
        case _:
            sizes = [{"terms": n, "linked": linked} for linked in (True, False) for n in size.SIZES]
            measure = partial(size.measure_size, seconds=seconds)
            key = {"experiment": name, "limit": seconds}
            return size.size_report(
                run(Job(key | s, partial(measure, **s), 2 * seconds + 120) for s in sizes)
            )


def chosen_instances(options: argparse.Namespace) -> tuple[list[Instance], dict[str, str]]:
    """The instances to run, once in each order, and the part of the set that each name is in."""
    found = {instance.name: instance for instance in find_instances(options.folder, options.solu)}
    names = list(SETS[options.set] if options.set else found)
    if missing := [name for name in names if name not in found]:
        raise SystemExit(f"{options.folder} lacks {', '.join(missing)}")
    # The parts are those of the whole set, so that no other flag moves an instance between them.
    part_of = parts_of(names)
    names = [name for name in names if name in (options.only or [name])]
    if not names:
        raise SystemExit(f"No such .osil or .gms files in {options.folder}")
    names = [name for name in names if options.part in ("all", part_of[name])][:: options.every]
    if not names:
        raise SystemExit(f"None of these instances is in the {options.part} part")
    orders = dict.fromkeys(options.orders)
    return [replace(found[name], order=order) for order in orders for name in names], part_of


def main() -> None:
    options = parse_arguments()
    instances, part_of = chosen_instances(options)
    for name in options.run:
        text = run_experiment(name, instances, part_of, options)
        (options.out / f"{name}.md").write_text(text, encoding="utf-8")
        print(text, flush=True)


if __name__ == "__main__":
    main()
