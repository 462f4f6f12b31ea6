"""The command `bilinproj`."""

from __future__ import annotations

import argparse
import errno
import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException

from .config import CONFIG, HELP, SOLVER, parse_options
from .formats.output import MODEL_FORMATS, SolutionFile, write_model
from .formats.scripts import load_model
from .formats.staging import check_writable, identity, is_stream, staged
from .report import Report
from .report.advice import for_the_shell
from .report.plot import new_figure, plot_gap, plot_report
from .report.streams import try_write
from .solving.plan import Plan
from .solving.results import Results
from .solving.solver import BilinprojSolver
from .status import SETTLED, Status
from .studies.least_relaxation import least_relaxation
from .transformation import BilinearProjection, get_report

BAD_INPUT, INFEASIBLE, NO_POINT, INTERRUPTED = 2, 3, 4, 130
_SOLVER_FLAGS = (
    "threads",
    "feasibility_tolerance",
    "abs_gap",
    "seed",
    "solution_limit",
    "plans",
    "plans_gap",
)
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
        return _fail(INFEASIBLE, for_the_shell(str(error)))
    except KeyboardInterrupt:
        return _fail(INTERRUPTED, "interrupted; no unfinished file was kept")
    finally:
        logging.disable(disabled)
        _discard_unwritable_output()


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
        epilog=f"Exit codes: 0 done, {BAD_INPUT} bad input or an output that cannot be written, "
        f"{INFEASIBLE} proved infeasible, {NO_POINT} solved without finding a point.",
    )
    parser.add_argument(
        "model",
        metavar="MODEL",
        type=Path,
        help="a Python file that defines a Pyomo model, or an .lp, .mps, .nl or .osil file, "
        "which may be compressed",
    )
    parser.add_argument(
        "--function",
        metavar="NAME",
        help="the function in a Python file that builds the model; it is called without arguments",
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
    parser.add_argument(
        "--relax",
        metavar="NAME[=WEIGHT]",
        action="append",
        default=[],
        help="in place of the objective, minimise by how much these constraints or variables' "
        "bounds must give way; * stands for any text, and the flag may be given several times",
    )
    parser.add_argument(
        "--relative",
        action="store_true",
        help="for --relax, count each amount as a share of its limit",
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
    if flags.relative and not flags.relax:
        raise ValueError("--relative is for --relax; name the limits that may give way")
    flags.solve = "" if flags.relax and flags.solve is None else flags.solve
    config = parse_options(options if flags.solve is None else options | {"cutoff": "search"})
    if flags.solve is None and flags.threads is not None:
        raise ValueError("--threads is for --solve; the transformation takes --workers")
    own = {name: getattr(flags, name) for name in _SOLVER_FLAGS}
    if flags.solve is None and (given := [name for name in own if own[name] is not None]):
        raise ValueError(f"--{given[0].replace('_', '-')} is for --solve")
    SOLVER.parse(own)
    _check_files(flags)
    model = load_model(flags.model, flags.data, config.max_lifted_size, flags.function)
    if flags.solve is None:
        return _transform(model, flags, options)
    return (_relax if flags.relax else _solve)(model, flags, options | own)


def _transform(model: Any, flags: argparse.Namespace, options: dict[str, Any]) -> int:
    """The files describe one another, so they appear only if all of them are complete."""
    BilinearProjection().apply_to(model, **options)
    report = get_report(model)
    writers = _report_writers(report, flags)
    writers.insert(0, (flags.output, partial(write_model, model)))
    errors = []
    try:
        with _ending_tidily(), ExitStack() as stack:
            for target, write in writers:
                if target:
                    write(stack.enter_context(staged(target)))
    except OSError as error:
        errors.append(str(error))
    if not flags.tee:
        errors += _print(str(report))
    return _fail(BAD_INPUT, f"error: {'; '.join(errors)}") if errors else 0


def _solve(model: Any, flags: argparse.Namespace, options: dict[str, Any]) -> int:
    solution = SolutionFile(model) if flags.solution else None
    # A pipe gets only the final solution, since several in a row would not be JSON.
    if solution and not is_stream(flags.solution):
        options = options | {"callback": partial(_save, solution, flags.solution)}
    results = BilinprojSolver().solve(
        model, solver=flags.solve or None, certified_only=flags.certified_only, **options
    )
    status, report = results.solver.termination_condition.name, results.report
    text = solution.text(status, report.bound, results.plans) if solution else None
    return _hand_over(_summary(results), text, report, flags)


def _relax(model: Any, flags: argparse.Namespace, options: dict[str, Any]) -> int:
    limits = {}
    for entry in flags.relax:
        weighted = re.fullmatch(r"(.+)=(-?[\d.]+(?:e[-+]?\d+)?)", entry, re.IGNORECASE)
        limits[weighted[1] if weighted else entry] = float(weighted[2]) if weighted else 1.0
    given = {name: value for name, value in options.items() if value is not None}
    given |= {"solver": flags.solve or None, "certified_only": flags.certified_only}
    found = least_relaxation(model, limits, relative=flags.relative, **given)
    plans = [found.plan] if found.plan else []
    status = "noSolution" if not plans else "relaxed" if found.amounts else "feasible"
    text = SolutionFile(model).text(status, None, plans) if flags.solution else None
    return _hand_over(str(found), text, found.report, flags)


def _hand_over(summary: str, text: str | None, report: Report, flags: argparse.Namespace) -> int:
    """Print the summary, and write the solution's `text` and the report. Returns the exit code.

    Each output is tried whatever became of the others, so that no failure costs the answer.
    """
    errors = _print(for_the_shell(summary))
    if text and (failures := _write_file(flags.solution, partial(_write_text, text))):
        errors += failures + (_print(text.rstrip()) or ["the solution was printed instead"])
    for target, write in _report_writers(report, flags):
        if target:
            errors += _write_file(target, write)
    return _fail(BAD_INPUT, f"error: {'; '.join(errors)}") if errors else _exit_code(report)


def _report_writers(
    report: Report, flags: argparse.Namespace
) -> list[tuple[Path | None, Callable[[Path], None]]]:
    """Return the targets of --report and --plot, each with the function that writes it."""
    plot = plot_gap if report.gap_shares else plot_report
    return [
        (flags.report, lambda path: _write_text(report.to_json(), path)),
        (flags.plot, lambda path: plot(report).savefig(path, dpi=120)),
    ]


def _save(file: SolutionFile, target: Path, plan: Plan) -> None:
    """A run that is killed then leaves its best plan. Only the final write reports a failure."""
    _write_file(target, partial(_write_text, file.text("feasible", plan.bound, [plan])))


def _write_text(text: str, path: Path) -> None:
    path.write_text(text, encoding="utf-8")


def _write_file(target: Path, write: Callable[[Path], None]) -> list[str]:
    """Return the message of the error, if there is one."""
    try:
        with _ending_tidily(), staged(target) as path:
            write(path)
    except OSError as error:
        return [str(error)]
    return []


def _print(text: str) -> list[str]:
    """Return the message of the error, if there is one. A reader such as `head` may leave early."""
    error = try_write(sys.stdout, text)
    # Windows reports a broken pipe as an invalid argument.
    if error is None or getattr(error, "errno", None) in (errno.EPIPE, errno.EINVAL):
        return []
    return [f"cannot write to the standard output: {error}"]


def _discard_unwritable_output() -> None:
    """Python flushes both streams when it exits, and changes the exit code if that fails."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(try_write(stream, "", end=""), OSError):
            with suppress(OSError, AttributeError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())


def _summary(results: Results) -> str:
    report, condition = results.report, results.solver.termination_condition.name
    lines = [f"Solver status: {condition}"]
    if results.solver.message != condition:
        lines.append(f"Note: {results.solver.message}")
    lines += [f"Objective: {report.incumbent}", f"Bound: {report.bound}"]
    lines.append(f"Seconds: {report.seconds:.2f}")
    if report.status not in SETTLED:
        lines.append(str(report))
    return "\n".join(lines)


def _exit_code(report: Report) -> int:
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
    paths = [identity(path) for path in (flags.model, *set(flags.data), *outputs)]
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
    try_write(sys.stderr, f"bilinproj: {' '.join(message.split())}")
    return code
