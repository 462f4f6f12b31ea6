"""Write text to a stream that may be closed, full, a broken pipe, or in a narrow encoding."""

from __future__ import annotations

import logging
import sys
from typing import Any


def try_write(stream: Any, text: str, end: str = "\n") -> Exception | None:
    """Write to a stream or a Logger, and return the error instead of raising it.

    A character that the stream's encoding lacks is written as an escape, such as \\u0394.
    """
    try:
        if isinstance(stream, logging.Logger):
            stream.info("%s", text)
        # A program without a console has None for its standard streams.
        elif stream is not None:
            _write(stream, text + end)
    # The stream may be any object of the user's, so it may raise anything.
    except Exception as error:
        return error
    return None


def print_note(text: str) -> None:
    """Tell the user of an assumption that was made in reading a file."""
    try_write(sys.stderr, f"bilinproj: note: {text}")


def is_terminal(stream: Any) -> bool:
    try:
        return bool(stream.isatty())
    except (AttributeError, OSError, ValueError):
        return False


def _write(stream: Any, text: str) -> None:
    try:
        stream.write(text)
    except UnicodeEncodeError:
        encoding = getattr(stream, "encoding", None) or "ascii"
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
    if hasattr(stream, "flush"):
        stream.flush()
