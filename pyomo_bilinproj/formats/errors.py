"""How a reader refuses a file: by the file's name, the line, and the word at fault."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_QUOTE = 80
# float() also takes "nan", "1_000" and the digits of other scripts.
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf|infinity)", re.A | re.I)


class FormatError(ValueError):
    """The file breaks its format, or uses a part of it that has no counterpart here."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name and the line before the message of a FormatError."""
    try:
        yield
    except FormatError as error:
        line = f", line {error.line}" if error.line else ""
        raise ValueError(f"{os.fspath(path)}{line}: {error}") from None


def quoted(word: str) -> str:
    """A word of the file as it goes into a message: short, with control characters escaped."""
    return repr(word if len(word) <= _LONGEST_QUOTE else word[:_LONGEST_QUOTE] + "...")


def check_size(size: float, limit: int, when: str = "") -> None:
    if size > limit:
        raise FormatError(
            f"the model has more than {limit:,} rows, columns or coefficients{when}; "
            "raise max_lifted_size to go on"
        )


def to_number(word: str) -> float:
    """The value of a decimal number, which may be infinite or have Fortran's exponent D."""
    if not _NUMBER.fullmatch(word):
        raise FormatError(f"expected a number, found {quoted(word)}")
    return float(word.lower().replace("d", "e"))


def finite(number: float, what: str) -> float:
    if not math.isfinite(number):
        raise FormatError(f"{what} is not finite")
    return number
