"""The solver's options that make no sense in a study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

_REFUSED = "callback", "cutoff", "load_solutions", "plans", "reuse"


def refuse_options(options: Mapping[str, Any], function: str) -> None:
    """Raise a ValueError for an option that concerns the objective or the points of one solve."""
    for name in _REFUSED:
        if options.get(name) is not None:
            raise ValueError(f"{function} does not take the solver's option '{name}'; leave it out")
