"""Choose the reader of a model file by its suffix."""

from __future__ import annotations

import os
from pathlib import Path

import pyomo.environ as pyo

from ..modeling.lifting import DEFAULT_SIZE_LIMIT
from .census import check_entries
from .decoding import CHUNK_BYTES, PACKED_SUFFIXES, decode, marked_encoding, opened, read_bytes
from .errors import FormatError, naming
from .lp import parse_lp
from .mps import parse_mps
from .nl import read_nl
from .osil import read_osil

_TEXT_PARSERS = {".lp": parse_lp, ".mps": parse_mps}
# Gurobi writes the last two with generic names.
_OTHER_SUFFIXES = {".qps": ".mps", ".rew": ".mps", ".rlp": ".lp"}


def read_model(
    path: str | os.PathLike[str], max_lifted_size: int = DEFAULT_SIZE_LIMIT
) -> pyo.ConcreteModel:
    """Read a Pyomo model from an .lp, .mps, .nl or .osil file, plain or compressed.

    The suffix, in either case and before any .gz, .bz2 or .xz, tells the format. A .qps or .rew
    file is MPS, an .rlp file is LP, and XML is OSiL under any name.
    The model has variables ``x``, constraints ``c`` and, if the file has them, the objective
    ``obj``, the special ordered sets ``sos1`` and ``sos2``, the conditions ``complementarity``,
    and the Disjunctions ``semicontinuous`` and ``indicator``. They are indexed by the file's names,
    or by position where there are none. An .nl file takes its names from the .col and .row files
    beside it.

    A malformed file or an unsupported feature raises a ValueError that names the file and the
    place, and so does a file too large for the transformation's option `max_lifted_size`.
    """
    file = Path(path)
    name = Path(file.name.lower())
    suffix = (name.with_suffix("") if name.suffix in PACKED_SUFFIXES else name).suffix
    suffix = _OTHER_SUFFIXES.get(suffix, suffix)
    with naming(path):
        if suffix == ".nl" and not _is_xml(file):
            return read_nl(file, max_lifted_size)
        if suffix in _TEXT_PARSERS and not _is_xml(file):
            check_entries(file, suffix, max_lifted_size)
            text, _ = decode(read_bytes(file))
            return _TEXT_PARSERS[suffix](text, max_lifted_size)
        if suffix not in (".osil", ".xml") and not _is_xml(file):
            raise FormatError(
                "the format is unknown; a model file ends in .lp, .mps, .nl or .osil, "
                "with or without .gz, .bz2 or .xz"
            )
    return read_osil(path, max_lifted_size)


def _is_xml(path: Path) -> bool:
    with opened(path) as file:
        start = file.read(CHUNK_BYTES)
    return start.decode(marked_encoding(start) or "latin-1", "replace").lstrip().startswith("<")
