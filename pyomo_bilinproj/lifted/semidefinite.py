"""Test symmetric matrices for being positive semidefinite, in a way that no unit changes.

With D the diagonal of a matrix Q, all tests look at the least eigenvalue e of D^-1/2 Q D^-1/2.
Then x'Qx >= e * sum(Q_jj * x_j**2) for all x, so Q is semidefinite exactly if e >= 0.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..numerics import ROUNDING, UNIT_ROUNDOFF, Floats, Ints, sum_by
from ..runtime.deadline import Deadline

# The eigenvalues of a larger dense matrix take over a second, and cannot be interrupted.
LARGEST_MATRIX = 1500


def least_eigenvalue(matrices: Floats) -> Floats:
    """Return e for a dense matrix with a positive diagonal, or for each of a stack of them."""
    root = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    scaled = matrices / root[..., None, :] / root[..., :, None]
    # Any entry beyond 1 makes the matrix indefinite, and a huge one would overflow.
    return np.asarray(np.linalg.eigvalsh(np.nan_to_num(scaled).clip(-2, 2))[..., 0])


def eigenvalue_error(size: int | Ints) -> Any:
    """A bound on the rounding error of e for a matrix with so many rows."""
    return size * (ROUNDING + size * UNIT_ROUNDOFF)


def least_eigenvalues(matrix: Any, deadline: Deadline) -> tuple[Floats, Floats]:
    """For each column of a sparse matrix, return e of its connected block and the error of e.

    A block that is too large, or for which no time is left, gets Gershgorin's lower bound on e.
    A block with an entry in a row whose diagonal is not positive gets -inf.
    """
    entries = matrix.tocoo()
    diagonal = matrix.diagonal()
    is_kept = entries.data != 0
    row, column, value = entries.row[is_kept], entries.col[is_kept], entries.data[is_kept]
    count, label = connected_components(matrix != 0, directed=False)
    sizes = np.bincount(label)
    root = np.sqrt(diagonal.clip(0))
    with np.errstate(all="ignore"):
        scaled = value / root[row] / root[column]
    radii = sum_by(row, np.where(row == column, 0.0, np.abs(scaled)), len(label))
    radii[row[diagonal[row] <= 0]] = np.inf
    least = np.ones(count)
    np.minimum.at(least, label, 1 - radii)

    order = np.argsort(label, kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(len(label)) - (sizes.cumsum() - sizes)[label[order]]
    is_open = np.isfinite(least) & (sizes > 1) & (sizes <= LARGEST_MATRIX)
    for size in np.unique(sizes[is_open]).tolist():
        blocks = np.flatnonzero(is_open & (sizes == size))
        step = LARGEST_MATRIX**2 // size**2
        for batch in np.split(blocks, range(step, len(blocks), step)):
            if deadline.passed:
                break
            own = np.isin(label[row], batch)
            stack = np.zeros((len(batch), size, size))
            layer = np.searchsorted(batch, label[row[own]])
            stack[layer, place[row[own]], place[column[own]]] = value[own]
            least[batch] = least_eigenvalue(stack)
    return least[label], eigenvalue_error(sizes)[label]
