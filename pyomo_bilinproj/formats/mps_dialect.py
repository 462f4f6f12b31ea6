"""What the comments of an MPS file say about its meaning.

Writers disagree on the parts of MPS that were never standardised, and some state the objective's
sense only in a comment. Most of them sign their files, which tells whose conventions apply.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum


class Writer(Enum):
    """A program, and the pattern of the comment by which its files are known."""

    PULP = r"^\*SENSE:\s*(?:MAX|MIN)"
    LP_SOLVE = r"^\*<meta creator='lp_solve"
    PYOMO = r"^\*\s*Source:\s+Pyomo MPS Writer"
    GLPK = r"^\*\s*Non-zeros:\s+\d+\n\*\s*Format:\s+(?:Free|Fixed) MPS"
    SCIP = r"^\*\s*SCIP STATISTICS"
    MOSEK = r"^\*\s*Written by MOSEK"


@dataclass(frozen=True)
class Dialect:
    writer: Writer | None
    # "MIN" or "MAX", if a comment of PuLP or lp_solve gives the sense.
    sense: str | None
    # The number of constraints that SCIP's model had, or 0 if the file does not say.
    constraints: int


def dialect_of(lines: Iterable[tuple[int, str]]) -> Dialect:
    """Read the comments that come before ROWS."""
    comments = []
    for _, line in lines:
        if line[0] == "*":
            comments.append(line)
        elif line.upper() == "ROWS":
            break
    text, flags = "\n".join(comments), re.IGNORECASE | re.MULTILINE
    writer = next((writer for writer in Writer if re.search(writer.value, text, flags)), None)
    sense = re.search(r"^\*(?:SENSE:\s*|<meta origsense=')(MAX|MIN)", text, flags)
    count = re.search(r"^\*\s+Constraints\s+: (\d{1,18})$", text, flags)
    return Dialect(
        writer,
        sense[1].upper() if sense else None,
        int(count[1]) if count and writer is Writer.SCIP else 0,
    )
