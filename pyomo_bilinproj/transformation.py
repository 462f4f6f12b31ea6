"""The transformation: read, tighten, write."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.common.gc_manager import PauseGC
from pyomo.core import ReverseTransformationToken, Transformation, TransformationFactory

from .analysis import Analysis, analyse_model
from .config import CONFIG, TRANSFORMATION, parse_options
from .modeling.cloning import clone
from .modeling.expressions import names_of
from .modeling.scope import check_target
from .report import Report
from .report.builder import build_report
from .report.progress import Progress
from .report.text import statistics_table
from .status import Status
from .writing.block import NewBlock, Writer
from .writing.delivery import deliver
from .writing.record import CALL_LIST, new_record, own_block, record_of
from .writing.selection import Policy, Selection, select
from .writing.transaction import Transaction, transaction
from .writing.undo import inherited_data, undo_calls, undo_earlier_calls


@TransformationFactory.register(
    "core.bilinear_projection",
    doc="Add certified bounds, projection inequalities and envelope cuts for bilinear terms",
)
class BilinearProjection(Transformation):
    """Tighten the relaxation that a global solver will build for the products in a model.

    The result is equivalent: it has the same variables, objective and feasible points. With a
    ``cutoff``, only points whose objective is worse than it may be lost. A second call first
    undoes the earlier one. After any error the model is as it was. ``CONFIG`` lists the options.
    """

    CONFIG = CONFIG

    @TRANSFORMATION.documented
    def apply_to(self, model: Any, **options: Any) -> ReverseTransformationToken | None:
        """Transform in place, and return the token that ``reverse=`` takes to undo it."""
        check_target(model)
        return super().apply_to(model, **options)

    @TRANSFORMATION.documented
    def create_using(self, model: Any, **options: Any) -> Any:
        """Transform a clone, and return it."""
        check_target(model)
        return super().create_using(model, **options)

    def _create_using(self, model: Any, **options: Any) -> Any:
        # Pyomo's own would copy the options too, and an executor cannot be copied.
        parse_options(options)
        if model.parent_block() is not None:
            raise ValueError(
                f"A clone of '{model.name}' would share variables with its model, whose bounds "
                "would then change; use apply_to, or call create_using on the whole model"
            )
        copy = clone(model)[0]
        self._apply_to(copy, **options)
        return copy

    def _apply_to(self, model: Any, **options: Any) -> ReverseTransformationToken | None:
        config = parse_options(options)
        if config.reverse is not None:
            self._reverse(model, config.reverse)
            return None
        with Progress(config.tee) as progress, transaction() as changes:
            undo_earlier_calls(model, config.mutable_params == "use", changes)
            analysis = analyse_model(model, config, progress)
            block = NewBlock(model, new_record(model, _replayable(config)))
            progress.advance("writing", 0, 1)
            if analysis is None:
                failure = "the time ran out while reading" if config.cutoff == "search" else None
                report = Report(Status.TIME_LIMIT, search_failure=failure)
            else:
                report = _write(analysis, config, block, changes)
            changes.delete_retired()
            record = block.record
            data = {id(item[0]): item for item in [*inherited_data(model, record), *report._data]}
            record.report = replace(
                report,
                seconds=progress.seconds,
                history=progress.history(report.bound),
                _data=tuple(data.values()),
            )
            block.attach(changes)
            if config.statistics:
                progress.say(statistics_table(record.report))
            progress.say(str(record.report))
            return ReverseTransformationToken(type(self), model, [model], {"key": record.key})

    def _reverse(self, model: Any, token: ReverseTransformationToken) -> None:
        if token.transformation is not type(self):
            raise ValueError(f"The token is from {token.transformation}; pass it to that one")
        block = own_block(model)
        records = [*getattr(model, CALL_LIST, ()), *([] if block is None else [record_of(block)])]
        record = next((r for r in records if r.key == token.reverse_dict["key"]), None)
        if record is None:
            raise ValueError(
                f"The token does not belong to '{model.name}' as it is now: it is from another "
                "model, or its call was already undone or replaced; pass the latest call's token"
            )
        with transaction() as changes:
            undo_calls(model, lambda call: call.record is record, changes)


def _write(analysis: Analysis, config: ConfigDict, block: NewBlock, changes: Transaction) -> Report:
    reading, findings = analysis.reading, analysis.findings
    block.record.variables = [c.source for c in reading.columns if c.kind == "variable"]
    block.record.options["cutoff"] = analysis.cutoff
    policy = Policy(
        config.terms == "all", analysis.cutoff is not None, config.rows == "linear", analysis.point
    )
    with PauseGC():
        selection = Selection.nothing(reading)
        if reading.has_products or any(len(lp.cuts) for lp in findings.final_lps):
            selection = select(*(analysis.writable or (reading, findings)), policy)
        # A model without products is changed only if its switches or curves give rows that gain.
        if not (reading.has_products or len(selection.cuts)):
            selection = Selection.nothing(reading)
        elif findings.status == Status.NO_BILINEAR_TERMS:
            findings = replace(findings, status=Status.COMPLETED)
        for variable, value in analysis.values:
            changes.set_value(variable, value)
        names = names_of(selection.reading.columns)
        writer = Writer(block, selection.reading, changes)
        changed, rows = deliver(selection.reading, selection, writer, names)
        return replace(
            build_report(reading, findings, names),
            cutoff=analysis.cutoff,
            incumbent=analysis.incumbent,
            found_by=analysis.found_by,
            heuristic=analysis.heuristic,
            search_failure=analysis.search_failure,
            bounds_changed=tuple(changed),
            bounds_withheld=selection.bounds_withheld,
            rows=tuple(rows),
        )


def _replayable(config: ConfigDict) -> dict[str, Any]:
    return {
        name: config[name]
        for name in config
        if name not in ("executor", "local_solver", "reverse", "tee")
    }


def get_report(model: Any) -> Report:
    """The report of the last call on this model, or on the model that it was cloned from."""
    check_target(model)
    block = own_block(model)
    if block is None:
        raise ValueError(
            f"'{model.name}' has no report: apply core.bilinear_projection to it first"
        )
    return record_of(block).report
