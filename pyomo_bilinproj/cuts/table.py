"""The table of all families, and a container for rows from several of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..lifted.rows import Rows
from ..numerics import Bools, Ints
from .balances import BalanceRows
from .block_rows import BlockRows
from .cases import CaseCuts
from .cones import ConeCuts
from .cycles import CycleCuts
from .envelope import EnvelopeCuts
from .family import NOTHING, Derived, Family
from .fitted_curves import CurveCuts
from .lazy import LazyMcCormick
from .levels import LevelRows
from .mixtures import MixtureCuts
from .norms import NormCuts
from .product_bounds import ProductBounds
from .projections import ProjectionRows
from .restated import RestatedRows
from .rlt import RltCuts
from .sectors import SectorCuts
from .shares import ShareCuts
from .squares import SquareCuts
from .switches import SwitchCuts
from .tangents import Tangents

FAMILIES: tuple[type[Family], ...] = (
    Tangents,
    LazyMcCormick,
    ProjectionRows,
    EnvelopeCuts,
    ProductBounds,
    RltCuts,
    BalanceRows,
    ShareCuts,
    ConeCuts,
    SquareCuts,
    CycleCuts,
    CaseCuts,
    MixtureCuts,
    BlockRows,
    NormCuts,
    SectorCuts,
    SwitchCuts,
    CurveCuts,
    LevelRows,
    RestatedRows,
)


@dataclass(frozen=True)
class Cuts:
    """`>=` rows, each with the index of its family in FAMILIES and its `Derived.origin`."""

    rows: Rows
    family: Ints
    origin: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: Ints) -> Cuts:
        return Cuts(self.rows.take(chosen), self.family[chosen], self.origin[chosen])

    def where(self, trait: Callable[[type[Family]], object]) -> Bools:
        """Mark the rows for whose family `trait` returns a true value."""
        return np.array([bool(trait(family)) for family in FAMILIES])[self.family]

    @staticmethod
    def of(family: type[Family], derived: Derived) -> Cuts:
        """Label the derived rows with their family."""
        rows, origin = derived
        return Cuts(rows, np.full(len(rows), FAMILIES.index(family)), origin)

    @staticmethod
    def stack(parts: Sequence[Cuts]) -> Cuts:
        parts = [part for part in parts if len(part)] or [NO_CUTS]
        if len(parts) == 1:
            return parts[0]
        labels = map(np.concatenate, zip(*((part.family, part.origin) for part in parts)))
        return Cuts(Rows.stack([part.rows for part in parts]), *labels)


NO_CUTS = Cuts.of(FAMILIES[0], NOTHING)
