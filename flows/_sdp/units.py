"""Undoing a problem's choice of units.

Measuring row i of the matrices in other units multiplies entry (i, j) of each by dᵢdⱼ, and a
constraint can be multiplied by any number. Neither changes the problem, but both change what
float64 can see in it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from flows._numbers.arrays import Array, Flat
from flows._numbers.libraries import scipy
from flows._sdp.layout import Layout

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def balancing(layout: Layout, matrices: csr_array, b: Array | None = None) -> tuple[Array, Flat]:
    """Powers of two for each matrix and for each entry that bring the nonzeros nearest to 1.

    It is least squares on the logarithms, as in Curtis and Reid's scaling, so the balanced data
    are the same whatever units they came in. `b` has a number for each matrix, which is scaled with
    it and is brought near 1 too.
    """
    entries = matrices.tocoo()
    count = matrices.shape[0]
    b = np.zeros(count) if b is None else b
    given = np.flatnonzero(b)
    # For each nonzero: log c_k + log d_i + log d_j = −log|entry (i, j) of matrix k|.
    # And for each number that is not zero: log c_k = −log|b_k|.
    of_rows, of_columns = count + layout.rows[entries.col], count + layout.columns[entries.col]
    unknowns = np.r_[entries.row, of_rows, of_columns, given]
    equations = np.r_[np.tile(np.arange(entries.nnz), 3), entries.nnz + np.arange(len(given))]
    sizes = np.log2(abs(np.r_[entries.data, b[given]]))
    system = scipy.sparse.csr_array(
        (np.ones(len(unknowns)), (equations, unknowns)), (len(sizes), count + layout.n)
    )
    logs = scipy.sparse.linalg.lsqr(system, -sizes, atol=1e-10, btol=1e-10)[0]
    factors = np.exp2(np.clip(np.round(logs), -1000, 1000))  # within the range of floats
    rows = factors[count:]
    return factors[:count], rows[layout.rows] * rows[layout.columns]
