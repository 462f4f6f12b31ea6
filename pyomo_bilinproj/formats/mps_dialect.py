"""What the comments of an MPS file say about its meaning.

Writers disagree on the parts of MPS that were never standardised, and some state the objective's
sense only in a comment. Most of them sign their files, which tells whose conventions apply.

- In PuLP's files, `*SENSE:Maximize` gives the sense.
- In lp_solve's, `origsense` gives the sense, and the costs that the fixed format negates are
  restored. The right-hand side of a minimised objective is its constant. A column between markers
  has no upper bound by default. An `SC` column has the lower bound 0 by default, and needs no upper
  one.
- In GLPK's, the right-hand side of the objective is its constant. GLPK writes no sense, so the
  objective is minimised and a note says so.
- In the files of all three, a negative upper bound leaves the lower bound at 0.
- Older releases of Pyomo, such as 6.8.2, list both triangles under `QUADOBJ`. Each product counts
  once.
- In MOSEK's files, `MI` may follow `LI` with the bound 0.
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
    text = "\n".join(comments)
    flags = re.IGNORECASE | re.MULTILINE
    writer = next((writer for writer in Writer if re.search(writer.value, text, flags)), None)
    sense = re.search(r"^\*(?:SENSE:\s*|<meta origsense=')(MAX|MIN)", text, flags)
    count = re.search(r"^\*\s+Constraints\s+: (\d{1,18})$", text, flags)
    return Dialect(
        writer,
        sense[1].upper() if sense else None,
        int(count[1]) if count and writer is Writer.SCIP else 0,
    )
