"""The command `bilinproj`."""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException

from .config import CONFIG, HELP, parse_options
from .formats.output import MODEL_FORMATS, staged, write_model
from .formats.scripts import load_model
from .report.plot import new_figure, plot_report
from .transformation import BilinearProjection, get_report

BAD_INPUT, INFEASIBLE, INTERRUPTED = 2, 3, 130
_FLAGS = [name for name in CONFIG if name not in ("executor", "reverse")]


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(arguments))
    # Pyomo logs each error that it then raises, and the message below says it once.
    logging.disable(logging.ERROR)
    try:
        _run(
            options.pop("model"),
            options.pop("output"),
            options.pop("plot"),
            options.pop("report"),
            options,
        )
    except (ValueError, TypeError, OSError, ImportError) as error:
        return _fail(BAD_INPUT, f"error: {error}")
    except InfeasibleConstraintException as error:
        return _fail(INFEASIBLE, str(error))
    except KeyboardInterrupt:
        return _fail(INTERRUPTED, "interrupted; nothing was written")
    finally:
        logging.disable(logging.NOTSET)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bilinproj",
        description="Add certified bounds and cuts for a model's bilinear terms, and write it out.",
        epilog=f"Exit codes: 0 done, {BAD_INPUT} bad input, {INFEASIBLE} proved infeasible.",
    )
    parser.add_argument(
        "model",
        metavar="MODEL",
        type=Path,
        help="a Python file that defines a Pyomo model, or an OSiL file",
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
    parser.add_argument("--version", action="version", version=version("pyomo-bilinproj"))
    for name in _FLAGS:
        takes, default, text = HELP[name]
        form: dict[str, Any] = {"action": "store_true"} if takes == "bool" else {"metavar": takes}
        parser.add_argument(
            f"--{name.replace('_', '-')}", help=f"{text} Default: {default}.", **form
        )
    return parser


def _run(
    source: Path,
    output: Path | None,
    plot: Path | None,
    report_file: Path | None,
    options: dict[str, Any],
) -> None:
    # Everything that can be checked is checked before the slow part.
    parse_options(options)
    if output and output.suffix not in MODEL_FORMATS:
        raise ValueError(f"{output}: the output must end in one of {', '.join(MODEL_FORMATS)}")
    if plot and plot.suffix[1:].lower() not in new_figure(1, 1).canvas.get_supported_filetypes():
        raise ValueError(f"{plot}: a picture must end in .png, .svg, .pdf or the like")
    paths = [path.resolve() for path in (source, output, plot, report_file) if path]
    if len(set(paths)) < len(paths):
        raise ValueError("the model and each output need a file of their own")

    with ExitStack() as stack:
        output, plot, report_file = (
            p and stack.enter_context(staged(p)) for p in (output, plot, report_file)
        )
        model = load_model(source)
        BilinearProjection().apply_to(model, **options)
        report = get_report(model)
        if output:
            write_model(model, output)
        if plot:
            plot_report(report).savefig(plot, dpi=120)
        if report_file:
            report_file.write_text(report.to_json(), encoding="utf-8")
    if not options["tee"]:
        print(report)


def _fail(code: int, message: str) -> int:
    print(f"bilinproj: {' '.join(message.split())}", file=sys.stderr)
    return code
