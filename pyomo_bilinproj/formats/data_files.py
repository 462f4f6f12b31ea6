"""Build an AbstractModel from data files, however an editor has saved them.

A note says when a code page is assumed. Files that a `.dat` file names in `include` or `load` are
opened by Pyomo, and must be in the machine's own encoding. If data is refused only when the model
is built, the error names the file that gave the component its data, or all files if that cannot be
told.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from ..report.streams import print_note
from .decoding import decode
from .output import briefly

# Pyomo opens these as text in the machine's own encoding.
_TEXT_SUFFIXES = (".dat", ".json", ".yaml", ".yml", ".csv", ".tab")
_LINE = re.compile(r"(?<=line )\d+(?=,? column)", re.IGNORECASE)


def create_instance(model: Any, script: Path, data: Sequence[Path]) -> Any:
    """The instance of the script's model with the files' data. An error names the file at fault."""
    portal = pyo.DataPortal(model=model)
    # Component -> the last file that gave it data.
    sources: dict[str, Path] = {}
    for file in data:
        before = _contents(portal)
        _load(portal, file)
        after = _contents(portal)
        sources |= {name: file for name in after if after[name] != before.get(name)}
    try:
        instance = model.create_instance(portal)
        if next(instance.component_data_objects(pyo.Var), None) is None:
            raise ValueError("it has no variables")
    # Rules are the user's code, and raise all kinds.
    except Exception as error:
        if not data:
            raise ValueError(
                f"{script}: cannot build the AbstractModel ({briefly(error)}); "
                "pass its data with --data FILE"
            ) from None
        named = [sources[word] for word in re.findall(r"\w+", str(error)) if word in sources]
        files = ", ".join(map(str, dict.fromkeys(named or data)))
        raise ValueError(
            f"{files}: cannot build the AbstractModel of {script} from this data ({briefly(error)})"
        ) from None
    return instance


def _contents(portal: Any) -> dict[str, Any]:
    """Each component's data, copied because a later file may add to it in place."""
    try:
        return {k: dict(v) if isinstance(v, dict) else v for k, v in portal.data().items()}
    # Pyomo's way to say that nothing is loaded yet.
    except OSError:
        return {}


def _load(portal: Any, file: Path) -> None:
    """Pyomo takes no encoding and no upper-case suffix, so it is given a copy that suits it."""
    if not file.is_file():
        raise ValueError(f"{file}: no such file")
    suffix = file.suffix.lower()
    if not suffix:
        raise ValueError(f"{file}: a data file needs a suffix such as .dat")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"data{suffix}")
        skipped = _lines_counted(copy) if suffix == ".dat" else 0
        try:
            if suffix in _TEXT_SUFFIXES:
                copy.write_text(_text(file))
            else:
                copy.write_bytes(file.read_bytes())
            portal.load(filename=str(copy))
        except UnicodeEncodeError as error:
            raise ValueError(
                f"{file}: Pyomo reads data as {error.encoding} here, which cannot hold "
                f"{error.object[error.start]!a}; set the environment variable PYTHONUTF8=1"
            ) from None
        # Pyomo's parsers raise all kinds.
        except Exception as error:
            reason = str(error).replace(str(copy), file.name)
            reason = _LINE.sub(lambda line: str(int(line[0]) - skipped), reason)
            raise ValueError(f"{file}: cannot read the data ({briefly(reason)})") from None


def _lines_counted(scratch: Path) -> int:
    """How far Pyomo's line numbers are ahead, because it counts on from one .dat file to the next.

    An error that is known to be on line 1 shows that.
    """
    scratch.write_text(":=")
    try:
        pyo.DataPortal().load(filename=str(scratch))
    except OSError as error:
        if line := _LINE.search(str(error)):
            return int(line[0]) - 1
    return 0


def _text(file: Path) -> str:
    text, code_page = decode(file.read_bytes())
    # A label in another code page would differ from the script's without any error.
    if code_page:
        print_note(f"{file} is not UTF-8, and is read as {code_page}")
    return text
