"""The XML under an OSiL file: decoding, and the guards against files that never end."""

from __future__ import annotations

import codecs
import itertools
import math
import os
from collections.abc import Collection
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from .census import check_entries
from .decoding import CHUNK_BYTES, marked_encoding, opened
from .errors import FormatError, check_size

# Pyomo needs about a kilobyte an entry, so no larger model could be built.
MAX_COUNT = 20_000_000
_ELEMENTS_FOR_A_COEFFICIENT = 8


def parse(path: str | os.PathLike[str], size_limit: int) -> Element:
    """The root element, with namespaces dropped from the tags."""
    check_entries(path, ".osil", size_limit)
    builder = TreeBuilder()
    try:
        with opened(path) as file:
            chunk = file.read(CHUNK_BYTES)
            # A mark outranks the declaration, which editors leave as it was when they re-encode.
            marked = marked_encoding(chunk)
            decoder = codecs.getincrementaldecoder(marked)() if marked else None
            parser = _parser(builder, size_limit)
            parser.Parse(decoder.decode(chunk).lstrip() if decoder else chunk.lstrip())
            while chunk := file.read(CHUNK_BYTES):
                parser.Parse(decoder.decode(chunk) if decoder else chunk)
            parser.Parse(b"", True)
    except (expat.ExpatError, UnicodeError, LookupError) as error:
        raise FormatError(f"expected OSiL, but this is not well-formed XML: {error}") from None
    return builder.close()


def _parser(builder: TreeBuilder, size_limit: int) -> expat.XMLParserType:
    elements = itertools.count()

    def start(tag: str, attributes: dict[str, str]) -> None:
        check_size(next(elements) // _ELEMENTS_FOR_A_COEFFICIENT, size_limit)
        builder.start(tag.rpartition(":")[2], attributes)

    def refuse_entity(name: str, *_: object) -> None:
        raise FormatError(f"XML entities are not expanded, and the file uses '{name}'")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    return parser


def number(element: Element, attribute: str | None, default: float | None = None) -> float:
    """An attribute, or the text if `attribute` is None. Only a bound may be infinite."""
    text = element.text if attribute is None else element.get(attribute)
    if text is None and default is not None:
        return default
    try:
        result = float(text or "")
    except ValueError:
        result = math.nan
    if math.isnan(result) or (math.isinf(result) and attribute not in ("lb", "ub")):
        raise FormatError(f"<{element.tag}> needs a number as its {attribute or 'text'}: {text!r}")
    return result


def integer(result: float, valid: range, what: str) -> int:
    if result != int(result) or int(result) not in valid:
        raise FormatError(
            f"{what} is {result:.12g}, but must be an integer "
            f"from {valid.start:,} to {valid.stop - 1:,}"
        )
    return int(result)


def children(parent: Element, supported: Collection[str]) -> list[Element]:
    for child in parent:
        if child.tag not in supported:
            raise FormatError(f"<{child.tag}> in <{parent.tag}> is not supported")
    return list(parent)


def runs(parent: Element, tag: str, declared: str | None = None) -> list[tuple[Element, int]]:
    """Each child with its `mult`, checked against the count that the parent declares."""
    counts = range(MAX_COUNT + 1)
    result = [
        (child, integer(number(child, "mult", 1), counts, f"mult of <{tag}>"))
        for child in children(parent, [tag])
    ]
    total = integer(sum(mult for _, mult in result), counts, f"the length of <{parent.tag}>")
    if declared and number(parent, declared, total) != total:
        raise FormatError(f"{declared} is {parent.get(declared)}, but {total} are listed")
    return result


def vector(parent: Element, length: int) -> list[float]:
    """The values of a list of <el>, with `mult` and `incr` runs written out."""
    listed = runs(parent, "el")
    total = sum(mult for _, mult in listed)
    if total != length:
        raise FormatError(f"<{parent.tag}> has {total} entries where {length} are needed")
    values: list[float] = []
    for element, mult in listed:
        first, step = number(element, None), number(element, "incr", 0)
        values.extend(first + k * step for k in range(mult))
    return values
