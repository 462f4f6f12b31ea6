"""Files that are either whole or absent."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

MODEL_FORMATS = (".nl", ".lp", ".gms", ".bar")


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """A path to write to. What is written in its folder moves beside `target` on success."""
    if not target.parent.is_dir() or target.is_dir():
        raise ValueError(f"cannot write {target}: it is a folder, or its folder does not exist")
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".bilinproj-") as folder:
        yield Path(folder, target.name)
        for written in Path(folder).iterdir():
            os.replace(written, target.with_name(written.name))


def write_model(model: Any, path: Path) -> None:
    """With the model's own names; for .nl those go into .row and .col files beside it."""
    try:
        model.write(str(path), io_options={"symbolic_solver_labels": True})
    except (ValueError, RuntimeError, TypeError, KeyError) as error:
        raise ValueError(f"cannot write this model as {path.suffix}: {error}") from None
