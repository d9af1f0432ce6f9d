"""Which constraints are independent, from the Gram matrix of their rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from flows._core.errors import InputError
from flows._numbers.arrays import TINY, Array, Integers
from flows._numbers.libraries import scipy
from flows._sdp.layout import Layout
from flows._sdp.units import balancing

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_CLEARLY_INDEPENDENT, _INDEPENDENT = 1e-12, 1e-13
"""A Cholesky pivot over its diagonal entry is sin² of the angle between a row and the span of those
before it. Rounding leaves some 1e-15 of that. The quick test of all rows asks for more."""
_CONSISTENT = 1e-7
"""About the sine of that angle: how well a dependent row's right-hand side can be predicted."""


def independent_rows(layout: Layout, A: csr_array, b: Array) -> Integers:
    """The constraints that no earlier ones imply. One that contradicts them is refused."""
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
    """The factors that make each row's largest entry 1, and the Gram matrix of those rows."""
    largest = abs(A).max(axis=1).toarray().ravel()
    scale = 1 / np.where(largest > TINY, largest, 1)
    rows = scipy.sparse.diags_array(scale) @ A
    return scale, (rows @ rows.T).toarray()


def is_clearly_definite(gram: Array) -> bool:
    factor, failed = scipy.linalg.lapack.dpotrf(gram, lower=True)
    return not failed and (factor.diagonal() ** 2 > _CLEARLY_INDEPENDENT * gram.diagonal()).all()


def _by_cholesky(gram: Array, b: Array) -> Integers:
    """Cholesky's method, column by column, passing over each row whose pivot vanishes."""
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
