"""The records of an NL file, which are the same in its text and binary forms."""

from __future__ import annotations

import math
import re
import struct
from abc import ABC, abstractmethod
from typing import Any

from .decoding import decode, numbered_lines
from .errors import FormatError, quoted, to_number

HEADER_LINES = 10
_MOST_FIELDS = 16
# By the header's kind of arithmetic; 0 leaves it open, and is taken for that of today's machines.
_BYTE_ORDERS = {0: "<", 1: "<", 2: ">"}
_BINARY_NUMBERS = {"n": "d", "s": "h", "l": "i"}


class Stream(ABC):
    """A record begins with `letter` or `record`, and its fields are then read in turn."""

    @abstractmethod
    def letter(self) -> str:
        """Begin a record and return its first character, or "" at the end of the file."""

    @abstractmethod
    def record(self) -> None:
        """Begin a record that has no letter."""

    @abstractmethod
    def integer(self) -> int:
        """Read a whole number."""

    @abstractmethod
    def real(self, letter: str = "n") -> float:
        """Read a number of the kind that the letter of a constant stands for."""

    @abstractmethod
    def word(self) -> str:
        """Read a name."""

    @abstractmethod
    def located(self, error: FormatError) -> FormatError:
        """The error with the place that reading has reached."""

    def index(self, count: int, what: str) -> int:
        """Read an integer from 0 to `count` - 1."""
        index = self.integer()
        if not 0 <= index < count:
            raise FormatError(f"{what} {index} is out of range")
        return index


class TextStream(Stream):
    """A record is a line, up to a `#`."""

    def __init__(self, content: bytes) -> None:
        self._lines = numbered_lines(decode(content)[0])
        self._line = 0
        # In reverse order.
        self._fields: list[str] = []

    def _advance(self) -> str:
        if self._fields:
            raise FormatError(f"expected the end of the line, found {quoted(self._fields[-1])}")
        for number, line in self._lines:
            self._line = number
            if content := line.partition("#")[0].strip():
                return content
        return ""

    def letter(self) -> str:
        line = self._advance()
        self._fields = line[1:].split(None, _MOST_FIELDS)[::-1]
        return line[:1]

    def record(self) -> None:
        self._fields = self._advance().split(None, _MOST_FIELDS)[::-1]
        if not self._fields:
            raise FormatError("the file ends too early")

    def word(self) -> str:
        if not self._fields:
            raise FormatError("the line ends too early")
        return self._fields.pop()

    def integer(self) -> int:
        word = self.word()
        if not re.fullmatch(r"[+-]?[0-9]{1,18}", word):
            raise FormatError(f"expected an integer, found {quoted(word)}")
        return int(word)

    def real(self, letter: str = "n") -> float:
        return to_number(self.word())

    def located(self, error: FormatError) -> FormatError:
        return FormatError(str(error), error.line or self._line)

    def counts(self, least: int) -> list[int]:
        """Read a line of the header, with zeros for the counts that older writers leave out."""
        self.record()
        counts = [self.integer() for _ in range(max(least, len(self._fields)))]
        if min(counts) < 0:
            raise FormatError(f"the header holds the negative count {min(counts)}")
        return counts + [0] * _MOST_FIELDS

    def skip_fields(self) -> None:
        self._fields = []


class BinaryStream(Stream):
    """Fields follow each other without a gap, from the end of the header on."""

    def __init__(self, content: bytes, start: int, arithmetic: int) -> None:
        if arithmetic not in _BYTE_ORDERS:
            raise FormatError(f"the arithmetic of kind {arithmetic} is not supported")
        self._content = content
        self._position = start
        self._order = _BYTE_ORDERS[arithmetic]

    def _unpack(self, code: str) -> Any:
        try:
            (value,) = struct.unpack_from(self._order + code, self._content, self._position)
        except struct.error:
            raise FormatError("the file ends too early") from None
        self._position += struct.calcsize(self._order + code)
        return value

    def letter(self) -> str:
        return chr(self._unpack("B")) if self._position < len(self._content) else ""

    def record(self) -> None:
        """Nothing marks the beginning of a record."""

    def word(self) -> str:
        length = self.index(len(self._content), "the length")
        return self._unpack(f"{length}s").decode("latin-1")

    def integer(self) -> int:
        return self._unpack("i")

    def real(self, letter: str = "n") -> float:
        number = float(self._unpack(_BINARY_NUMBERS[letter]))
        if math.isnan(number):
            raise FormatError("expected a number, found NaN")
        return number

    def located(self, error: FormatError) -> FormatError:
        return FormatError(f"at byte {self._position}: {error}")
