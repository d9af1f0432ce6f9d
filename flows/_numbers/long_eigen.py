"""Symmetric eigenproblems in multiprecision, from a first guess in float64."""

from __future__ import annotations

import numpy as np

from flows._numbers.algebra import Algebra, Unresolved
from flows._numbers.arrays import Array, Mask, Stack, symmetric
from flows._numbers.libraries import flint, scipy


def scaled_floats(stack: Stack) -> tuple[Stack, float]:
    """Floats and a scale, whose product is the stack even if that is outside their range."""
    rounded = stack.astype(float)
    if 1e-140 < abs(rounded).max() < 1e140:
        return rounded, 1.0
    scale = abs(stack).max() or 1.0
    return (stack / scale).astype(float), scale


def graded_singular_values(root: Stack, inverse: Stack) -> Array | None:
    """Those of triangular matrices, each to high relative accuracy; None if float64 cannot."""
    sizes = np.hypot.reduce(root, axis=1)
    if not (1e-150 < sizes.min() <= sizes.max() < 1e150):
        return None
    # The large ones show in the matrix, and the small ones in its inverse.
    if not abs(inverse).max() < 1e150:
        return None
    large, small = np.linalg.svdvals(root), 1 / np.linalg.svdvals(inverse)[:, ::-1].clip(1e-150)
    high, low = large > 1e-5 * large[:, :1], small < 1e5 * small[:, -1:]
    if (high | low).all():
        return np.where(
            high & (~low | (large * small > large[:, :1] * small[:, -1:])), large, small
        )
    # Jacobi's method is unharmed by the scaling of columns (Demmel and Veselić).
    if not abs(sizes[:, :, None] * inverse).max() < 1e4:
        return None
    found = [scipy.linalg.lapack.dgejsv(block, joba=0, jobu=3, jobv=3, jobr=0) for block in root]
    return np.array([values * (work[0] / work[1]) for values, _, _, work, _, _ in found])


def decomposed(algebra: Algebra, stack: Stack) -> tuple[Array, Stack]:
    """Eigenvalues and eigenvectors, by Jacobi's rotations: all at once when they are all small."""
    size = stack.shape[-1]
    identity = np.broadcast_to(np.eye(size), stack.shape)
    A, V = algebra.array(stack), algebra.array(identity)

    def turned(nearly_orthogonal: Stack) -> tuple[Stack, Stack]:
        Q = nearly_orthogonal @ algebra.factors(nearly_orthogonal.mT @ nearly_orthogonal)[1]().mT
        return algebra.array(symmetric(Q.mT @ A @ Q)), V @ Q

    if size > 2:
        A, V = turned(algebra.array(np.linalg.eigh(scaled_floats(A)[0])[1]))
    negligible = abs(A).max(axis=(1, 2), keepdims=True) * (8 * size * algebra.eps)
    for _ in range(100):
        values, off = A.diagonal(axis1=1, axis2=2), abs(A)
        live = (off > negligible) & (identity == 0)
        if not live.any():
            return values, V
        gaps = algebra.array(values[:, None, :] - values[:, :, None])
        if size > 3 and (off[live] < abs(gaps[live]) * 1e-4).all():
            angles = algebra.array(identity)
            angles[live] = A[live] / gaps[live]
            A, V = turned(angles)
        else:
            _sweep(algebra, A, V, live)
    raise Unresolved("an eigenvalue problem does not converge")


def graded_decomposed(algebra: Algebra, stack: Stack) -> tuple[Array, Stack]:
    """For a definite matrix that only its scaling makes ill-conditioned: to relative accuracy."""
    identity = np.broadcast_to(np.eye(stack.shape[-1]), stack.shape)
    A, V = algebra.array(stack), algebra.array(identity)
    for _ in range(100):
        values = A.diagonal(axis1=1, axis2=2)
        roots = algebra.sqrt(abs(values))
        live = (abs(A) > roots[:, :, None] * roots[:, None, :] * (100 * algebra.eps)) & (
            identity == 0
        )
        if not live.any():
            return values, V
        _sweep(algebra, A, V, live)
    raise Unresolved("an eigenvalue problem does not converge")


def _sweep(algebra: Algebra, A: Stack, V: Stack, live: Mask) -> None:
    size = A.shape[-1]
    for total in range(size):  # the pairs with one sum, modulo the size, are disjoint
        pairs = np.triu(np.add.outer(range(size), range(size)) % size == total, 1)
        block, p, q = np.nonzero((live | live.mT) & pairs & (A != 0))
        if not len(block):
            continue
        ratio = algebra.array((A[block, q, q] - A[block, p, p]) / (A[block, p, q] * 2))
        tangent = np.where(ratio < 0, -1, 1) / (abs(ratio) + algebra.sqrt(ratio * ratio + 1))
        cosine = 1 / algebra.sqrt(tangent * tangent + 1)
        c, s = cosine[:, None], (tangent * cosine)[:, None]
        for rows in (A, A.mT, V.mT):
            first, second = rows[block, p], rows[block, q]
            rows[block, p] = algebra.array(c * first - s * second)
            rows[block, q] = algebra.array(s * first + c * second)
        A[block, p, q] = A[block, q, p] = flint.arb(0)
