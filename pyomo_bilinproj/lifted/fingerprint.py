"""A digest of a problem, by which a later solve sees that it is the very same."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass

import numpy as np


def fingerprint(*parts: object) -> bytes:
    """Equal only if every number is, to the last bit.

    All fields of a dataclass count, so one that is added to a problem cannot be overlooked.
    """
    digest = hashlib.blake2b()
    for piece in _pieces(parts):
        digest.update(len(piece).to_bytes(8, "big") + piece)
    return digest.digest()


def _pieces(part: object) -> Iterator[bytes]:
    if is_dataclass(part):
        part = tuple(getattr(part, field.name) for field in fields(part))
    if isinstance(part, tuple):
        yield b"(%d" % len(part)
        for member in part:
            yield from _pieces(member)
    elif isinstance(part, np.ndarray):
        yield from (f"{part.dtype}{part.shape}".encode(), part.tobytes())
    else:
        assert part is None or isinstance(part, str | float | int)
        yield repr(part).encode()
