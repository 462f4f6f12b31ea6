"""The least eigenvalue of each block, against planted spectra."""

import numpy as np
import pytest
from scipy.sparse import block_diag, csr_matrix

from pyomo_bilinproj.lifted.semidefinite import least_eigenvalues
from pyomo_bilinproj.runtime.deadline import Deadline


@pytest.mark.parametrize("seed", range(60))
def test_the_sign_is_that_of_the_planted_eigenvalue_in_any_units_and_order(seed):
    rng, blocks, signs = np.random.default_rng(seed), [], []
    for size in rng.integers(2, 6, size=5):
        basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
        least = rng.choice([1e-6, -(10.0 ** rng.integers(-8, 1))])
        block = basis @ np.diag([least, *range(1, size)]) @ basis.T
        blocks.append(block + block.T)
        signs += [least > 0] * size
    units, order = 10.0 ** rng.integers(-6, 7, size=len(signs)), rng.permutation(len(signs))
    matrix = (block_diag(blocks).toarray() * np.outer(units, units))[order][:, order]
    found = least_eigenvalues(csr_matrix(matrix), Deadline())[0]
    assert ((found > 0) == np.array(signs)[order]).all()
    without_time = least_eigenvalues(csr_matrix(matrix), Deadline(0.0))[0]
    assert (without_time <= found + 1e-12).all()


def test_a_product_without_both_squares_is_indefinite():
    matrix = csr_matrix([[1.0, 1e-9, 0], [1e-9, 0, 0], [0, 0, 0]])
    assert (least_eigenvalues(matrix, Deadline())[0] >= 0).tolist() == [False, False, True]
