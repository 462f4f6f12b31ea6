"""The bounds of blocks, as rows."""

from __future__ import annotations

from .family import Family


class BlockRows(Family):
    """Rows p'x >= v on the columns of one block, where v is the bound of its own tree on p'x.

    These are the Lagrangian cuts of Karuppiah and Grossmann: the projection of the block onto one
    direction, over its nonconvex set and not over its relaxation. `blocks/` derives them.
    """

    name = "blocks"
    constraint_list = "block_cuts"
    source = "the bound of the block from {} to {} under prices on its links"
    is_costly = is_inherited = True
