"""Run benchmarks on a folder of OSiL files. A run that was stopped resumes where it was."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from . import blocks, branching, disjunctive, figures, pairs, parts, rivals, roots, speed, tree
from .instances import Instance, find_instances
from .runner import Job, Record, run_jobs
from .sets import SETS, listing
from .solvers import SOLVERS

PAPER = ("affected", "rootgap", "tree")
BRANCHING = ("search", "branching", "tree-workers", "memory", "blocks")
SOLVING = ("pairs", "transformed", "units", "disjunctive", "statistics")
SPEED = ("terms", "share", "workers", "size", "first", "presolve", "scip-obbt", "coramin")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"The sets, by group:\n\n{listing()}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("folder", type=Path, help="holds NAME.osil files, and a .solu file unless --solu is given")
    add(
        "--run",
        nargs="+",
        choices=PAPER + BRANCHING + SOLVING + SPEED,
        default=PAPER,
        help="default: the paper's three",
    )
    add("--solu", type=Path, help="reference values, in MINLPLib's format")
    add("--set", choices=SETS, help="the instances of this set, all of which must be there")
    add("--only", nargs="+", metavar="NAME", help="these instances")
    add("--every", type=int, default=1, metavar="K", help="every K-th instance")
    add("--solvers", nargs="*", choices=SOLVERS, default=SOLVERS[:4])
    add(
        "--variants",
        nargs="+",
        choices=tree.VARIANTS,
        default=["bounds", "inequalities", "default"],
    )
    add("--local-solvers", nargs="*", default=[], help="to compare in the search, such as pounce")
    add("--pairs", nargs="+", choices=pairs.PAIRS, default=list(pairs.PAIRS))
    add("--permutations", type=int, default=1, help="orders of the rows; the first is the file's")
    add("--time-limit", type=float, default=20.0, help="seconds for each run")
    add("--threads", type=int, default=1, help="for each side of a pair")
    add("--processes", type=int, default=1, help="runs at a time")
    add("--coramin-python", default="python", help="the interpreter of Coramin's environment")
    add("--out", type=Path, default=Path("results"), help="folder for records, tables and plots")
    return parser.parse_args()


def run_experiment(name: str, instances: list[Instance], options: argparse.Namespace) -> str:
    seconds = options.time_limit

    def run(jobs: Iterable[Job], processes: int = options.processes) -> list[Record]:
        return run_jobs(jobs, options.out / "records.jsonl", processes)

    def each(measure: Callable[..., Record], *arguments: object, **labels: object) -> list[Job]:
        key = {"experiment": name, "limit": seconds} | labels
        return [
            Job(key | {"name": i.name}, partial(measure, i, *arguments, seconds), 4 * seconds + 30)
            for i in instances
        ]

    match name:
        case "affected":
            return roots.affected_report(run(roots.lp_jobs(instances, seconds)))
        case "rootgap":
            lp = run(roots.lp_jobs(instances, seconds))
            names = {r["name"] for r in lp if r.get("effectiveness")}
            affected = [instance for instance in instances if instance.name in names]
            # The others' interfaces cannot stop at the root.
            solvers = [s for s in options.solvers if s.startswith(("scip", "gurobi"))]
            closed = roots.gaps_closed(
                lp, run(roots.root_jobs(affected, solvers, seconds)), instances
            )
            figures.plot_roots(lp, closed, options.out / "roots.png")
            return roots.rootgap_report(closed)
        case "tree":
            records = run(
                tree.jobs(
                    instances, options.solvers, options.variants, options.permutations, seconds
                )
            )
            figures.plot_tree(records, options.out / "tree.png")
            return tree.report(records, instances)
        case "search":
            solvers = {"successive LPs": None} | {s: s for s in options.local_solvers}
            return branching.search_report(
                {k: run(each(branching.measure_search, s, solver=k)) for k, s in solvers.items()}
            )
        case "branching":
            return branching.tree_report(run(branching.tree_jobs(instances, seconds)))
        case "blocks":
            jobs = (job for k in blocks.WORKERS for job in each(blocks.measure, k, workers=k))
            return blocks.report(run(jobs, processes=1))
        case "tree-workers":
            return speed.workers_report(run(each(branching.measure_workers), processes=1))
        case "pairs":
            runs = {
                p: pairs.compared(run(pairs.jobs(instances, p, seconds, options.threads)))
                for p in options.pairs
            }
            figures.plot_pairs(runs, options.out / "pairs.png")
            return pairs.report(runs, SETS.get(options.set, {}))
        case "transformed":
            runs = {
                p: pairs.compared(run(pairs.transformed_jobs(instances, p, seconds)))
                for p in options.pairs
                if p != "highs"
            }
            return pairs.report(runs, SETS.get(options.set, {}), ("alone", "transformed"))
        case "units":
            records = run(pairs.unit_jobs(instances, seconds))
            return pairs.report({"highs": pairs.compared(records)}, {}, ("as given", "rescaled"))
        case "disjunctive":
            return disjunctive.report(run(disjunctive.jobs(seconds)))
        case "statistics":
            return parts.statistics_report(run(each(parts.measure_statistics)))
        case "presolve":
            key, measure = {"experiment": name}, parts.measure_presolve
            return parts.presolve_report(
                run(Job(key | {"terms": n}, partial(measure, n), 600) for n in speed.SIZES)
            )
        case "memory":
            return branching.memory_report(run(each(branching.measure_memory)))
        case "terms":
            return speed.terms_report(run(each(speed.measure_terms)))
        case "share":
            return speed.share_report(run(each(speed.measure_share)))
        case "workers":
            return speed.workers_report(run(each(speed.measure_workers), processes=1))
        case "size":
            sizes = [
                {"terms": n, "linked": linked} for linked in (True, False) for n in speed.SIZES
            ]
            measure = partial(speed.measure_size, seconds=seconds)
            key = {"experiment": name, "limit": seconds}
            return speed.size_report(
                run(Job(key | s, partial(measure, **s), 2 * seconds + 120) for s in sizes)
            )
        case "first":
            key, measure = {"experiment": name, "limit": seconds}, speed.measure_first
            jobs = (
                Job(key | {"terms": n}, partial(measure, n, seconds), 2 * seconds + 120)
                for n in speed.SIZES
            )
            return speed.first_report(run(jobs))
        case "scip-obbt":
            return rivals.scip_report(run(each(rivals.measure_scip)))
        case _:
            return rivals.coramin_report(run(each(rivals.measure_coramin, options.coramin_python)))


def main() -> None:
    options = parse_arguments()
    instances = find_instances(options.folder, options.solu)
    if options.set:
        found = {instance.name: instance for instance in instances}
        if missing := [name for name in SETS[options.set] if name not in found]:
            raise SystemExit(f"{options.folder} lacks {', '.join(missing)}")
        instances = [found[name] for name in SETS[options.set]]
    instances = [i for i in instances if i.name in (options.only or [i.name])][:: options.every]
    if not instances:
        raise SystemExit(f"No such OSiL files in {options.folder}")
    for name in options.run:
        text = run_experiment(name, instances, options)
        (options.out / f"{name}.md").write_text(text, encoding="utf-8")
        print(text, flush=True)


if __name__ == "__main__":
    main()
