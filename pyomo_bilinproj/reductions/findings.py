"""What was proved for a presolved problem, in the columns, rows and terms of the given one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..lifted.intervals import Box
from ..lifted.problem import Problem
from ..tightening.findings import Findings
from .reduction import LiftedReduction


def back_findings(findings: Findings, presolved: LiftedReduction, given: Problem) -> Findings:
    """Each column that presolve kept is one of the given problem, or a product of two.

    So its rows and polygons hold there as they are, and such a product becomes a new product. The
    bounds of the other columns follow from their definitions.
    """
    reduced = presolved.reduced
    is_new = presolved.columns < 0
    pairs = np.vstack([reduced.factors_of(is_new), findings.new_products])
    whole = given.with_products(presolved.columns[pairs])
    columns = np.append(presolved.columns, np.full(len(findings.new_products), -1))
    columns[columns < 0] = np.arange(given.width, whole.width)
    term_of = np.zeros(whole.width, dtype=np.int64)
    term_of[whole.products.own] = np.arange(len(whole.products))
    terms = term_of[columns[reduced.with_products(findings.new_products).products.own]]
    # After the problem's rows come that of a cutoff, and one that stands for any lifted row.
    rows = np.append(
        np.where(presolved.rows < 0, len(given.rows) + 1, presolved.rows), len(given.rows)
    )

    box = Box(whole.lower, whole.upper)
    own = presolved.back_box(Box(*findings.box.at(np.arange(reduced.width))))
    box.intersect(np.arange(given.width), own.lower, own.upper)
    box.intersect(columns, findings.box.lower, findings.box.upper)
    halfplanes = np.zeros((len(whole.products), 4, 3))
    occurrences = np.ones(len(whole.products), dtype=np.int64)
    skipped = np.full(len(whole.products), "presolved", dtype=object)
    halfplanes[terms], occurrences[terms], skipped[terms] = (
        findings.halfplanes,
        findings.occurrences,
        findings.skipped,
    )
    parts = (lp.part for lp in findings.final_lps)
    parts = (
        replace(p, columns=columns[p.columns], rows=rows[p.rows], products=terms[p.products])
        for p in parts
    )
    return replace(
        findings,
        box=box,
        halfplanes=halfplanes,
        occurrences=occurrences,
        skipped=skipped.tolist(),
        new_products=whole.new_products,
        final_lps=[replace(lp, part=part) for lp, part in zip(findings.final_lps, parts)],
        columns_to_bound=columns[findings.columns_to_bound],
        presolved_factors=np.setdiff1d(given.arguments, columns),
    )
