"""Symmetric eigenproblems in multiprecision, from a first guess in float64."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import cast

import numpy as np

from flows._numbers.algebra import Algebra, Unresolved
from flows._numbers.arrays import Array, Mask, Stack, symmetric
from flows._numbers.libraries import flint, scipy
from flows._numbers.long_array import LongArray, at_precision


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
    if root.shape[-1] == 2:
        a, b, c = root[:, 0, 0], root[:, 1, 0], root[:, 1, 1]
        top = (np.hypot(a + c, b) + np.hypot(a - c, b)) / 2
        return np.stack([top, abs(a * c) / top], axis=1)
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


@functools.lru_cache(maxsize=64)
def _operations(bits: int) -> list[Callable[..., flint.arb]]:
    """Sum, difference, product, quotient and root of single numbers."""

    def exactly(function: Callable[..., flint.arb]) -> Callable[..., flint.arb]:
        return lambda *numbers: at_precision(bits, function, *numbers).mid()

    ordinary = operator.add, operator.sub, operator.mul, operator.truediv
    return [exactly(each) for each in (*ordinary, flint.arb.sqrt)]


def least_of_two(matrix: Array) -> float:
    """The lesser eigenvalue of a symmetric 2×2 matrix, to relative accuracy."""
    kind, (a, b, _, c) = cast(type[LongArray], type(matrix)), np.asarray(matrix).flat
    add, sub, times, over, root = _operations(kind.bits)
    mean, half, square = times(add(a, c), 0.5), times(sub(a, c), 0.5), times(b, b)
    radius = root(add(times(half, half), square))
    if mean > 0:
        return kind.scalar(over(sub(times(a, c), square), add(mean, radius)))
    return kind.scalar(sub(mean, radius))


def of_two_rows(bits: int, top: Array, bottom: Array) -> list[flint.arb]:
    """The eigenvalues of FFᵀ for a 2×2 matrix F, each to relative accuracy, then its vectors."""
    (add, sub, times, over, root), (p, q), (r, s) = _operations(bits), top, bottom
    a, c = add(times(p, p), times(q, q)), add(times(r, r), times(s, s))
    b, half = add(times(p, r), times(q, s)), times(sub(a, c), 0.5)
    radius = root(add(times(half, half), times(b, b)))
    large, determinant = add(times(add(a, c), 0.5), radius), sub(times(p, s), times(q, r))
    small = over(times(determinant, determinant), large)
    if not small > times(large, flint.arb((1, -int(1.6 * bits)))):
        raise Unresolved("an eigenvalue is lost in the rounding of a larger one")
    x, y = (add(half, radius), b) if half >= 0 else (b, sub(radius, half))
    x = flint.arb(1) if radius.is_zero() else x
    length = root(add(times(x, x), times(y, y)))
    x, y = over(x, length), over(y, length)
    return [large, small, x, sub(0, y), y, x]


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
