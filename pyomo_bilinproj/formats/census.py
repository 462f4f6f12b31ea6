"""Refuse an oversized file before it is parsed, in one block of memory.

A parser takes a minute and gigabytes to reach the size limit. Here the entries of each section
are only counted, by string operations on whole blocks. The counts err on the low side, and the
parser's own count decides what they let pass.
"""

from __future__ import annotations

import io
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple, cast

from .decoding import CHUNK_BYTES, check_length, marked_encoding, opened
from .errors import check_size
from .lp_tokens import SECTIONS
from .nonsmooth import NODES_FOR_A_COEFFICIENT

# A small excess is left to the parser, which can name its line.
_SPARE = 1000
# Once what makes up numbers is deleted, an LP name is a space and then a letter. A minus parts no
# names, since Gurobi's may hold one.
_IN_NUMBERS = b"0123456789.eE-"
_LP_CLASSES = bytes(
    ord(" " if c in " \t\n+" else "a" if c.isalpha() or c in "_?" else "#")
    for c in map(chr, range(256))
)


def _in_lp(section: str, text: str) -> dict[str, int]:
    colons = text.count(":")
    if re.match(r"gen\w*\s*cons|nonlinear", section):
        return {"nodes": text.count("(") // NODES_FOR_A_COEFFICIENT}
    if section == "sos":
        return {"entries": colons - 3 * text.count("::")}
    names = text.encode("ascii", "replace").translate(_LP_CLASSES, _IN_NUMBERS).count(b" a")
    if section.startswith(("bound", "gen", "int", "bin", "semi")):
        # A column's bounds may take three words, as in "-inf <= x <= inf".
        return {section: names // 3 if section.startswith("bound") else names}
    return {"rows": colons, "entries": names - colons - text.count("*") - text.count("->")}


def _in_mps(section: str, text: str) -> dict[str, int]:
    lines = text.count("\n")
    if section == "columns":
        return {"entries": (len(text.split()) - lines) // 2 - text.count("'MARKER'")}
    if section in ("quadobj", "qmatrix", "qcmatrix", "qsection"):
        return {"entries": lines}
    return {section: lines // 2 if section in ("bounds", "sos", "gencons", "nlcons") else lines}


def _in_nl(_: str, text: str) -> dict[str, int]:
    """The header declares all else."""
    return {"nodes": sum(text.count(f"\n{letter}") for letter in "ovn") // NODES_FOR_A_COEFFICIENT}


def _in_osil(section: str, text: str) -> dict[str, int]:
    elements = text.count("<") - text.count("</")
    is_tree = section == "nonlinearexpressions"
    return {section: elements // NODES_FOR_A_COEFFICIENT if is_tree else elements}


class _Syntax(NamedTuple):
    # What holds no entries: comments, and blank lines where lines are counted.
    idle: str
    # Its one group is the section's name. Empty if sections need not be told apart.
    heading: str
    entries_in: Callable[[str, str], dict[str, int]]


_OSIL_LISTS = "variables|objectives|constraints|start|rowIdx|colIdx|value|quadraticCoefficients"
_SYNTAX = {
    ".lp": _Syntax(r"\\.*", rf"(?i)\n[ \t]*({'|'.join(SECTIONS.values())})(?!\S)", _in_lp),
    ".mps": _Syntax(r"\n(?:\*.*|[ \t]*(?![^\n]))", r"\n(\S+).*", _in_mps),
    ".nl": _Syntax(r"#.*", "", _in_nl),
    ".osil": _Syntax(r"<!--[^>]*", rf"[<:]({_OSIL_LISTS}|nonlinearExpressions)\b", _in_osil),
}


def check_entries(path: str | os.PathLike[str], suffix: str, size_limit: int) -> None:
    """Raise a FormatError if the file is too long, or a list in it is clearly past the limit."""
    if check_length(path, size_limit) <= size_limit:
        return
    idle, heading, entries_in = _SYNTAX[suffix]
    totals = Counter[str]()
    section = ""
    for block in _blocks(path):
        block = re.sub(idle, "", block)
        parts = re.split(heading, block) if heading else [block]
        names = [section, *map(str.lower, parts[1::2])]
        for section, text in zip(names, parts[::2]):
            if section in ("end", "endata"):
                return
            for kind, entries in entries_in(section, text).items():
                totals[kind] += entries
                check_size(totals[kind] - _SPARE, size_limit)


def _blocks(path: str | os.PathLike[str]) -> Iterator[str]:
    """Whole lines, each after its line break, unless one is longer than a block."""
    with opened(path) as file:
        encoding = marked_encoding(file.read(4)) or "latin-1"
        file.seek(0)
        text = io.TextIOWrapper(cast(BinaryIO, file), encoding, "replace")
        start = "\n"
        while block := text.read(CHUNK_BYTES) + text.readline(CHUNK_BYTES):
            yield start + block.removesuffix("\n")
            start = "\n" if block.endswith("\n") else ""
