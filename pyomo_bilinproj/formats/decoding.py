"""From a file to its lines: compression, encodings, line ends, and guards against endless files.

A file may be in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and with any line ends.
Other text is read in the encoding that CPLEX declares in its first line, or else in the machine's
code page, or else as Windows-1252. A file of more than 1 GiB when unpacked is refused, as is one
that is far longer than a model within the size limit needs to be.
"""

from __future__ import annotations

import codecs
import importlib
import locale
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedIOBase

from .errors import FormatError, check_size

MAX_BYTES = 2**30
CHUNK_BYTES = 2**20
# Generous, so that long names and comments never count against a model within the size limit.
_BYTES_FOR_A_COEFFICIENT, _LINES_FOR_A_COEFFICIENT, _SPARE_LINES = 512, 8, 1000
PACKED_SUFFIXES = ".gz", ".bz2", ".xz"
# How a packed file begins, the module that unpacks it, and the format's name.
_PACKERS = (
    (rb"\x1f\x8b", "gzip", "gzip"),
    (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", "bz2", "bzip2"),
    (rb"\xfd7zXZ\0", "lzma", "xz"),
)
# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Without a mark, the zero bytes of the first character give a wide encoding away.
_ZERO_PATTERNS = (
    (rb"[^\0]\0\0\0", "utf-32-le"),
    (rb"\0\0\0[^\0]", "utf-32-be"),
    (rb"[^\0]\0", "utf-16-le"),
    (rb"\0[^\0]", "utf-16-be"),
)
# The first line of what CPLEX writes.
_DECLARATION = re.compile(rb"[\\*] ?ENCODING=([\w-]{1,40})")
# From the surrogate that stands for a byte outside UTF-8 to its character.
_WESTERN = {0xDC00 + k: bytes([k]).decode("cp1252", "ignore") or chr(k) for k in range(128, 256)}


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[BufferedIOBase]:
    """The file's bytes, unpacked if they are packed, whatever its name is."""
    with open(path, "rb") as file:
        start = file.read(10)
        packer = next((names for magic, *names in _PACKERS if re.match(magic, start)), None)
        file.seek(0)
        if packer is None:
            yield file
            return
        # Python can be built without these modules, so they are imported only when needed.
        module = importlib.import_module(packer[0])
        own_error = getattr(module, "LZMAError", zlib.error)
        try:
            with module.open(file) as stream:
                yield stream
        except (OSError, EOFError, own_error) as error:
            raise FormatError(f"damaged {packer[1]} data: {error}") from None


def check_length(path: str | os.PathLike[str], size_limit: int) -> int:
    """The unpacked length, unless it is more than a model within the size limit could fill."""
    size = 0
    lines = -_SPARE_LINES
    with opened(path) as file:
        while chunk := file.read(CHUNK_BYTES):
            lines += chunk.count(b"\n") or chunk.count(b"\r")
            least = max(size // _BYTES_FOR_A_COEFFICIENT, lines // _LINES_FOR_A_COEFFICIENT)
            check_size(least, size_limit, ", to judge by its length")
            size += len(chunk)
            if size > MAX_BYTES:
                raise FormatError(f"the file holds more than {MAX_BYTES:,} bytes")
    return size


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The unpacked content of a file that has passed `check_length`."""
    with opened(path) as file:
        return file.read()


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark or the width of the first character shows."""
    marked = [name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)]
    marked += [name for pattern, name in _ZERO_PATTERNS if re.match(pattern, start)]
    return marked[0] if marked else None


def decode(content: bytes) -> tuple[str, str | None]:
    """The text with plain line ends, and the code page if one had to be assumed.

    Text that is not marked is UTF-8 if it can be. Otherwise it is in the encoding that it declares,
    or in this machine's code page. At last only the bytes that are not UTF-8 are taken for Western
    Windows, so that one stray byte does not garble every name.
    """
    if marked := marked_encoding(content):
        try:
            return _tidied(content.decode(marked)), None
        except UnicodeError as error:
            raise FormatError(f"damaged text: {error}") from None
    for encoding in (b"utf-8", *_DECLARATION.findall(content[:60])):
        with suppress(UnicodeError, LookupError):
            return _tidied(content.decode(encoding.decode())), None
    code_page = locale.getpreferredencoding(False)
    if codecs.lookup(code_page).name != "cp1252":
        with suppress(UnicodeError):
            return _tidied(content.decode(code_page)), code_page
    return _tidied(content.decode("utf-8", "surrogateescape").translate(_WESTERN)), "cp1252"


def _tidied(text: str) -> str:
    # DOS ends a file with Ctrl-Z, and a tool that adds a mark may not look for one first.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not blank with its number, and without the white space at its end."""
    number, position = 1, 0
    for match in re.finditer(r"[^\n]+", text):
        number += text.count("\n", position, match.start())
        position = match.end()
        if line := match[0].rstrip():
            yield number, line
