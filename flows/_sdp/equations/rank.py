"""The units of a problem, and which of its constraints are independent whatever those units are."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from flows._core.errors import InputError
from flows._numbers.arrays import TINY, Array, Flat, Integers
from flows._numbers.libraries import scipy
from flows._sdp.layout import Layout

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Undoing a problem's choice of units.
#
# Measuring row i of the matrices in other units multiplies entry (i, j) of each by dᵢdⱼ, and a
# constraint can be multiplied by any number. Neither changes the problem, but both change what
# float64 can see in it.


def balancing(layout: Layout, matrices: csr_array, b: Array | None = None) -> tuple[Array, Flat]:
    """Return powers of two for each matrix and each entry, which bring the nonzeros nearest to 1.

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


_CLEARLY_INDEPENDENT, _INDEPENDENT = 1e-12, 1e-13
"""A Cholesky pivot over its diagonal entry is sin² of the angle between a row and the span of those
before it. Rounding leaves some 1e-15 of that. The quick test of all rows asks for more."""
_CONSISTENT = 1e-7
"""A dependent row's right-hand side must match the others' to this share, about √`_INDEPENDENT`."""


def independent_rows(layout: Layout, A: csr_array, b: Array) -> Integers:
    """Return the constraints that no earlier ones imply. One that contradicts them is refused."""
    scale, gram = _gram(A)
    if is_clearly_definite(gram):
        return np.arange(len(b))
    if A.nnz:  # they may only look alike in these units
        with np.errstate(all="ignore"):
            _, of_entry = balancing(layout, A)
            balanced = A.multiply(of_entry).tocsr()
        if np.isfinite(balanced.data).all():
            scale, gram = _gram(balanced)
        if is_clearly_definite(gram):
            return np.arange(len(b))
    return _by_cholesky(gram, scale * b)


def _gram(A: csr_array) -> tuple[Array, Array]:
    """Return the factors that make each row's largest entry 1, and those rows' Gram matrix."""
    largest = abs(A).max(axis=1).toarray().ravel()
    scale = 1 / np.where(largest > TINY, largest, 1)
    rows = scipy.sparse.diags_array(scale) @ A
    return scale, (rows @ rows.T).toarray()


def is_clearly_definite(gram: Array) -> bool:
    factor, failed = scipy.linalg.lapack.dpotrf(gram, lower=True)
    return not failed and (factor.diagonal() ** 2 > _CLEARLY_INDEPENDENT * gram.diagonal()).all()


def _by_cholesky(gram: Array, b: Array) -> Integers:
    """Find the independent rows by Cholesky's method, passing over each whose pivot vanishes."""
    kept: list[int] = []
    factor = np.zeros_like(gram)
    for i in range(len(b)):
        k = len(kept)
        column = gram[i:, i] - factor[i:, :k] @ factor[i, :k]
        if column[0] > _INDEPENDENT * gram[i, i]:
            factor[i:, k] = column / np.sqrt(column[0])
            kept.append(i)
            continue
        # Row i is this combination of those kept, so bᵢ must be too.
        weights = scipy.linalg.solve_triangular(factor[kept, :k].T, factor[i, :k])
        if abs(b[i] - weights @ b[kept]) > _CONSISTENT * (abs(b[i]) + abs(weights) @ abs(b[kept])):
            raise InputError(
                f"the primal is infeasible: the matrix of constraint {i + 1} is zero or a "
                "combination of earlier ones, but its right-hand side is not (counting from 1)"
            )
    if not kept:
        raise InputError("every constraint matrix is zero")
    return np.array(kept)
