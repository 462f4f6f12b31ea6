"""The command `bilinproj`."""

from __future__ import annotations

import argparse
import logging
import re
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException

from .config import CONFIG, HELP, SOLVER, parse_options
from .formats.output import MODEL_FORMATS, SolutionFile, check_writable, staged, write_model
from .formats.scripts import load_model
from .report.plot import new_figure, plot_gap, plot_report
from .solving.plan import Plan
from .solving.results import Results
from .solving.solver import BilinprojSolver
from .status import SETTLED, Status
from .transformation import BilinearProjection, get_report

BAD_INPUT, INFEASIBLE, NO_POINT, INTERRUPTED = 2, 3, 4, 130
_SOLVER_FLAGS = "threads", "feasibility_tolerance", "abs_gap", "seed", "solution_limit", "plans"
_FLAGS = [name for name in CONFIG if name not in ("executor", "reverse")]


def main(arguments: Sequence[str] | None = None) -> int:
    flags = _parser().parse_args(
        _with_numbers_joined(sys.argv[1:] if arguments is None else arguments)
    )
    # Pyomo logs each error that it then raises, and the message below says it once.
    disabled = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        return _run(flags)
    except (ValueError, TypeError, OSError, ImportError) as error:
        return _fail(BAD_INPUT, f"error: {error}")
    except InfeasibleConstraintException as error:
        return _fail(INFEASIBLE, str(error))
    except KeyboardInterrupt:
        return _fail(INTERRUPTED, "interrupted; nothing was written")
    finally:
        logging.disable(disabled)


def _with_numbers_joined(arguments: Sequence[str]) -> list[str]:
    """argparse takes -1e5 and -inf for flags, unless they follow an equals sign."""
    joined: list[str] = []
    for argument in arguments:
        follows_flag = joined and re.fullmatch(r"--[\w-]+", joined[-1])
        if follows_flag and re.match(r"-(\.?\d|inf)", argument, re.IGNORECASE):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bilinproj",
        description="Add certified bounds and cuts for a model's bilinear terms, and write it out.",
        epilog=f"Exit codes: 0 done, {BAD_INPUT} bad input, {INFEASIBLE} proved infeasible, "
        f"{NO_POINT} solved without finding a point.",
    )
    parser.add_argument(
        "model",
        metavar="MODEL",
        type=Path,
        help="a Python file that defines a Pyomo model, or an .lp, .mps, .nl or .osil file, "
        "which may be gzipped",
    )
    parser.add_argument(
        "--data",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="data for an AbstractModel, such as a .dat file; may be given several times",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        type=Path,
        help=f"the model to write: {', '.join(MODEL_FORMATS)}",
    )
    parser.add_argument(
        "--plot", metavar="FILE", type=Path, help="a picture of the result: .png, .svg or .pdf"
    )
    parser.add_argument("--report", metavar="FILE.json", type=Path, help="the full report")
    parser.add_argument(
        "--solve",
        metavar="SOLVER",
        nargs="?",
        const="",
        help="solve the model, with this Pyomo solver as a partner or with HiGHS alone; "
        "then time and nodes have no limit by default",
    )
    parser.add_argument(
        "--solution",
        metavar="FILE.json",
        type=Path,
        help="the best point of --solve, rewritten for each better one",
    )
    parser.add_argument("--version", action="version", version=version("pyomo-bilinproj"))
    parser.add_argument(
        "--certified-only",
        action="store_true",
        help=f"For --solve. {SOLVER.help['certified_only'].text}",
    )
    for name in _SOLVER_FLAGS:
        takes, default, text = SOLVER.help[name]
        text = f"For --solve. {text} Default: {default}."
        parser.add_argument(f"--{name.replace('_', '-')}", metavar=takes, help=text)
    for name in _FLAGS:
        takes, default, text = HELP[name]
        action = argparse.BooleanOptionalAction if default == "True" else "store_true"
        form: dict[str, Any] = {"action": action} if takes == "bool" else {"metavar": takes}
        parser.add_argument(
            f"--{name.replace('_', '-')}", help=f"{text} Default: {default}.", **form
        )
    return parser


def _run(flags: argparse.Namespace) -> int:
    # Everything that can be checked is checked before the slow part.
    options = {name: getattr(flags, name) for name in _FLAGS}
    config = parse_options(options if flags.solve is None else options | {"cutoff": "search"})
    if flags.solve is None and flags.threads is not None:
        raise ValueError("--threads is for --solve; the transformation takes --workers")
    own = {name: getattr(flags, name) for name in _SOLVER_FLAGS}
    if flags.solve is None and (given := [name for name in own if own[name] is not None]):
        raise ValueError(f"--{given[0].replace('_', '-')} is for --solve")
    SOLVER.parse(own)
    _check_files(flags)
    model = load_model(flags.model, flags.data, config.max_lifted_size)
    results = None
    if flags.solve is None:
        BilinearProjection().apply_to(model, **options)
        report = get_report(model)
    else:
        solution = flags.solution and SolutionFile(model)
        save = solution and partial(_save, solution, flags.solution)
        own |= {"certified_only": flags.certified_only, "callback": save}
        results = BilinprojSolver().solve(model, solver=flags.solve or None, **own, **options)
        report = results.report
    picture = flags.plot and (plot_gap if report.gap_shares else plot_report)(report)
    with _ending_tidily(), ExitStack() as stack:
        if flags.output:
            write_model(model, stack.enter_context(staged(flags.output)))
        if picture:
            picture.savefig(stack.enter_context(staged(flags.plot)), dpi=120)
        if flags.report:
            stack.enter_context(staged(flags.report)).write_text(report.to_json(), encoding="utf-8")
        if flags.solution and results is not None:
            status, path = results.solver.termination_condition.name, staged(flags.solution)
            solution.write(stack.enter_context(path), status, report.bound, results.plans)
    if results is not None:
        return _tell(results)
    if not config.tee:
        print(report)
    return 0


def _save(file: SolutionFile, target: Path, plan: Plan) -> None:
    """A run that is killed then leaves its best plan."""
    with _ending_tidily(), staged(target) as path:
        file.write(path, "feasible", plan.bound, [plan])


def _tell(results: Results) -> int:
    report, condition = results.report, results.solver.termination_condition.name
    print(f"Solver status: {condition}")
    if results.solver.message != condition:
        print(f"Note: {results.solver.message}")
    print(f"Objective: {report.incumbent}\nBound: {report.bound}\nSeconds: {report.seconds:.2f}")
    if report.status not in SETTLED:
        print(report)
    codes = {
        Status.INFEASIBLE: INFEASIBLE,
        Status.CUTOFF: INFEASIBLE,
        Status.INTERRUPTED: INTERRUPTED,
    }
    return codes.get(report.status, NO_POINT if report.incumbent is None else 0)


def _check_files(flags: argparse.Namespace) -> None:
    output, plot = flags.output, flags.plot
    if flags.solve is None and flags.certified_only:
        raise ValueError("--certified-only is for --solve; the transformation is always certified")
    if flags.solve is None and flags.solution:
        raise ValueError("--solution holds what --solve finds; add --solve")
    if flags.solve is not None and output:
        raise ValueError("--solve leaves the model as it was, so there is none to write; drop -o")
    if output and output.suffix not in MODEL_FORMATS:
        raise ValueError(f"{output}: the output must end in one of {', '.join(MODEL_FORMATS)}")
    if plot and plot.suffix[1:].lower() not in new_figure(1, 1).canvas.get_supported_filetypes():
        raise ValueError(f"{plot}: a picture must end in .png, .svg, .pdf or the like")
    outputs = [path for path in (output, plot, flags.report, flags.solution) if path]
    paths = [path.resolve() for path in (flags.model, *set(flags.data), *outputs)]
    if len(set(paths)) < len(paths):
        raise ValueError("the model and each output need a file of their own")
    for path in outputs:
        check_writable(path)


@contextmanager
def _ending_tidily() -> Iterator[None]:
    """While temporary folders exist, a signal to end is handled like Ctrl-C, which removes them."""
    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    taken = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in taken:
            signal.signal(number, signal.default_int_handler)
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _fail(code: int, message: str) -> int:
    print(f"bilinproj: {' '.join(message.split())}", file=sys.stderr)
    return code
