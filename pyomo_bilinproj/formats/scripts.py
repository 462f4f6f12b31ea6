"""The model that a Python script or a model file defines."""

from __future__ import annotations

import runpy
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from ..modeling.lifting import DEFAULT_SIZE_LIMIT
from .data_files import create_instance
from .models import read_model
from .output import briefly

_MODEL_FUNCTIONS = ("pyomo_create_model", "create_model", "build_model")


def load_model(
    path: Path,
    data: Sequence[Path] = (),
    size_limit: int = DEFAULT_SIZE_LIMIT,
    function: str | None = None,
) -> Any:
    """A Python file is run, so it must be trusted. Any other file goes to `read_model`.

    `function` names the function in the Python file that builds the model without arguments.
    """
    is_script = path.suffix.lower() == ".py"
    if function and not is_script:
        raise ValueError(f"{path} is no Python file, so it has no function; drop --function")
    model = _run(path, function) if is_script else read_model(path, size_limit)
    if isinstance(model, pyo.Model) and not model.is_constructed():
        return create_instance(model, path, data)
    if data:
        raise ValueError(f"{path} holds its own data; --data is for an AbstractModel, so drop it")
    return model


def _run(path: Path, function: str | None) -> Any:
    if not path.is_file():
        raise ValueError(f"{path}: no such file")
    # As for `python model.py`: its neighbours can be imported, and our flags are not its own.
    saved = sys.path[:], sys.argv
    sys.path.insert(0, str(path.resolve().parent))
    sys.argv = [str(path)]
    try:
        namespace = runpy.run_path(str(path))
        model = _built_by(function, namespace) if function else _model_in(namespace)
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise ValueError(f"{place}: {type(error).__name__}: {briefly(error)}") from None
    finally:
        sys.path[:], sys.argv = saved
    return model


def _built_by(function: str, namespace: dict[str, Any]) -> Any:
    if not callable(namespace.get(function)):
        raise LookupError(f"it defines no function {function}")
    model = namespace[function]()
    if not isinstance(model, pyo.Model):
        raise TypeError(f"{function}() returns a {type(model).__name__}, and not a Pyomo model")
    return model


def _model_in(namespace: dict[str, Any]) -> Any:
    models = {id(value): name for name, value in namespace.items() if isinstance(value, pyo.Model)}
    if isinstance(namespace.get("model"), pyo.Model) and namespace["model"].is_constructed():
        return namespace["model"]
    names = [name for name in models.values() if namespace[name].is_constructed()]
    names = names or list(models.values())
    if len(names) == 1:
        return namespace[names[0]]
    if names:
        raise LookupError(f"it defines several models ({', '.join(names)}); name one `model`")
    for name in _MODEL_FUNCTIONS:
        if callable(namespace.get(name)):
            return namespace[name](None, None) if name.startswith("pyomo") else namespace[name]()
    raise LookupError(
        "it defines no Pyomo model, and no function create_model or build_model; "
        "name the function that builds the model with --function"
    )
