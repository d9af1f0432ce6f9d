"""Symmetric eigenproblems in multiprecision, from a first guess in float64.

Near the boundary the small eigenvalues are the ones that matter, so each is wanted to *relative*
accuracy. A matrix is *graded* if only the scaling of its rows and columns makes it ill-conditioned,
and Jacobi's method then gives that accuracy: J. Demmel and K. Veselić, Jacobi's method is more
accurate than QR, SIAM J. Matrix Anal. Appl. 13 (1992).
"""

from __future__ import annotations

from typing import cast

import numpy as np

from flows._numbers.arithmetic import Algebra, Unresolved
from flows._numbers.arrays import Array, Mask, Stack, symmetric
from flows._numbers.libraries import flint, scipy
from flows._numbers.multiprecision.flint_array import FlintArray, precision

_SAFE_SIZE = 1e140
_SAFE_FACTOR = 1e150
"""Numbers within these, and their reciprocals, can be squared in float64."""
_RESOLVED_RANGE = 1e5
"""An SVD in float64 gives eleven digits of the singular values that are this near the largest."""
_MOST_UNGRADED = 1e4
"""The condition that may be left after scaling the columns, for Jacobi's method to keep twelve."""
_MOST_SWEEPS = 100
"""Jacobi's method converges quadratically, so even 10,000 digits take a few dozen sweeps."""
_SMALL_ANGLE = 1e-4
"""Rotations by less than this commute closely enough to be made all at once."""
_REGRADE_BEYOND = 0.4
_LOST_BEYOND = 1.6
"""Powers of the rounding unit, for the least eigenvalue of BBᵀ over the largest. Below the first it
has lost 40% of its digits in that product; below the second, 80% in B itself."""
_MOST_IN_CLOSED_FORM = 8
"""For no more 2×2 blocks than this, a loop over them is quicker than the arrays of a sweep."""
_LOST = "an eigenvalue is lost in the rounding of a larger one"


def scaled_floats(stack: Stack) -> tuple[Stack, float]:
    """Return floats and a scale, whose product is the stack even if that is outside their range."""
    rounded = stack.astype(float)
    if 1 / _SAFE_SIZE < abs(rounded).max() < _SAFE_SIZE:
        return rounded, 1.0
    scale = abs(stack).max() or 1.0
    return (stack / scale).astype(float), scale


def graded_singular_values(root: Stack, inverse: Stack) -> Array | None:
    """Return triangles' singular values to high relative accuracy, or None if float64 cannot."""
    column_norms = np.hypot.reduce(root, axis=1)
    if not (1 / _SAFE_FACTOR < column_norms.min() <= column_norms.max() < _SAFE_FACTOR):
        return None
    if root.shape[-1] == 2:
        # For [[a, 0], [b, c]]: σ₁ ± σ₂ = √((a ± c)² + b²), and σ₁σ₂ = |ac|.
        a, b, c = root[:, 0, 0], root[:, 1, 0], root[:, 1, 1]
        largest = (np.hypot(a + c, b) + np.hypot(a - c, b)) / 2
        return np.stack([largest, abs(a * c) / largest], axis=1)
    if not abs(inverse).max() < _SAFE_FACTOR:
        return None

    # The large ones show in the matrix, and the small ones in its inverse.
    from_root = np.linalg.svdvals(root)
    from_inverse = 1 / np.linalg.svdvals(inverse)[:, ::-1].clip(1 / _SAFE_FACTOR)
    largest = from_root[:, :1]
    least = from_inverse[:, -1:]
    is_large = from_root > largest / _RESOLVED_RANGE
    is_small = from_inverse < least * _RESOLVED_RANGE
    if (is_large | is_small).all():
        nearer_the_largest = from_root * from_inverse > largest * least
        return np.where(is_large & (~is_small | nearer_the_largest), from_root, from_inverse)

    if not abs(column_norms[:, :, None] * inverse).max() < _MOST_UNGRADED:
        return None
    return np.array([_jacobi_singular_values(block) for block in root])


def _jacobi_singular_values(matrix: Array) -> Array:
    """Return the singular values of a matrix with scaled columns.

    LAPACK gives them over a factor.
    """
    values, _, _, work, _, _ = scipy.linalg.lapack.dgejsv(matrix, joba=0, jobu=3, jobv=3, jobr=0)
    return values * (work[0] / work[1])


def least_of_two(matrix: Array) -> float:
    """Return the lesser eigenvalue of [[a, b], [b, c]], which is (a + c)/2 − √((a − c)²/4 + b²)."""
    kind = cast(type[FlintArray], type(matrix))
    a, b, _, c = cast("list[flint.arb]", np.asarray(matrix).ravel().tolist())
    with precision(kind.bits):
        mean = ((a + c) * 0.5).mid()
        half = (a - c) * 0.5
        radius = (half * half + b * b).mid().sqrt().mid()
        if mean > 0:  # the difference would cancel, so divide the determinant by the other
            return kind.scalar((a * c - b * b).mid() / (mean + radius).mid())
        return kind.scalar(mean - radius)


def gram_eigen(algebra: Algebra, stack: Stack) -> tuple[Array, Stack]:
    """Return the eigenvalues, each to relative accuracy, and the eigenvectors of BBᵀ for each B."""
    kind = cast(type[FlintArray], type(stack))
    size = stack.shape[-1]
    if size == 1 and len(stack) <= _MOST_IN_CLOSED_FORM:
        return stack[:, 0] * stack[:, 0], algebra.array(np.ones(stack.shape))
    if size == 2 and len(stack) <= _MOST_IN_CLOSED_FORM:
        with precision(kind.bits):
            found = np.array([_of_two_rows(B, kind.bits) for B in np.asarray(stack)], object)
        return found[:, :2].view(kind), found[:, 2:].reshape(-1, 2, 2).view(kind)

    def spread_exceeds(values: Array, power: float) -> bool:
        return not (values.min(axis=1) > values.max(axis=1) * kind.context.eps**power).all()

    values, vectors = decomposed(algebra, stack @ stack.mT)
    if size > 1 and spread_exceeds(values, _REGRADE_BEYOND):
        # In the basis just found the product is graded, and keeps its small eigenvalues.
        rows = vectors.mT @ stack
        values, rotation = _graded_decomposed(algebra, rows @ rows.mT)
        vectors = vectors @ rotation
        if spread_exceeds(values, _LOST_BEYOND):
            raise Unresolved(_LOST)
    return values, vectors


def _of_two_rows(B: Array, bits: int) -> list[flint.arb]:
    """Return the two eigenvalues of BBᵀ for a 2×2 matrix B, and the entries of its eigenvectors."""
    (p, q), (r, s) = B
    a = p * p + q * q
    b = (p * r + q * s).mid()
    c = r * r + s * s
    half = ((a - c) * 0.5).mid()
    radius = (half * half + b * b).mid().sqrt().mid()
    large = ((a + c) * 0.5 + radius).mid()
    determinant = (p * s - q * r).mid()
    small = ((determinant * determinant).mid() / large).mid()  # their product is det B²
    if not small > (large * flint.arb((1, -int(_LOST_BEYOND * bits)))).mid():
        raise Unresolved(_LOST)

    # The eigenvector of the larger, in whichever of its two forms does not cancel.
    x, y = ((half + radius).mid(), b) if half >= 0 else (b, (radius - half).mid())
    if radius.is_zero():
        x = flint.arb(1)
    length = (x * x + y * y).mid().sqrt().mid()
    x = (x / length).mid()
    y = (y / length).mid()
    return [large, small, x, -y, y, x]


def decomposed(algebra: Algebra, stack: Stack) -> tuple[Array, Stack]:
    """Find eigenvalues and eigenvectors by Jacobi's rotations, all at once when all are small."""
    size = stack.shape[-1]
    identity = np.broadcast_to(np.eye(size), stack.shape)
    A = algebra.array(stack)
    V = algebra.array(identity)

    def rotated(W: Stack) -> tuple[Stack, Stack]:
        """Rotate by Q = WL⁻ᵀ, where LLᵀ = WᵀW, which makes a nearly orthogonal W orthogonal."""
        _, root_inverse = algebra.factors(W.mT @ W)
        Q = W @ root_inverse().mT
        return algebra.array(symmetric(Q.mT @ A @ Q)), V @ Q

    if size > 2:
        rounded, _ = scaled_floats(A)
        A, V = rotated(algebra.array(np.linalg.eigh(rounded).eigenvectors))
    negligible = abs(A).max(axis=(1, 2), keepdims=True) * (8 * size * algebra.eps)
    for _ in range(_MOST_SWEEPS):
        values = A.diagonal(axis1=1, axis2=2)
        sizes = abs(A)
        remaining = (sizes > negligible) & (identity == 0)
        if not remaining.any():
            return values, V
        gaps = algebra.array(values[:, None, :] - values[:, :, None])
        if size > 3 and (sizes[remaining] < abs(gaps[remaining]) * _SMALL_ANGLE).all():
            # To first order the eigenvectors are I + (aᵢⱼ/(aⱼⱼ − aᵢᵢ)).
            first_order = algebra.array(identity)
            first_order[remaining] = A[remaining] / gaps[remaining]
            A, V = rotated(first_order)
        else:
            _sweep(algebra, A, V, remaining)
    raise Unresolved("an eigenvalue problem does not converge")


def _graded_decomposed(algebra: Algebra, stack: Stack) -> tuple[Array, Stack]:
    """Decompose graded matrices, in which an entry aᵢⱼ is negligible only beside √(aᵢᵢaⱼⱼ)."""
    identity = np.broadcast_to(np.eye(stack.shape[-1]), stack.shape)
    A = algebra.array(stack)
    V = algebra.array(identity)
    for _ in range(_MOST_SWEEPS):
        values = A.diagonal(axis1=1, axis2=2)
        roots = algebra.sqrt(abs(values))
        negligible = roots[:, :, None] * roots[:, None, :] * (100 * algebra.eps)
        remaining = (abs(A) > negligible) & (identity == 0)
        if not remaining.any():
            return values, V
        _sweep(algebra, A, V, remaining)
    raise Unresolved("an eigenvalue problem does not converge")


def _sweep(algebra: Algebra, A: Stack, V: Stack, remaining: Mask) -> None:
    """Rotate, in place, to make each remaining a_pq zero in turn.

    The tangent of the angle is the smaller root of t² + 2θt − 1, where θ = (a_qq − a_pp)/2a_pq.
    """
    size = A.shape[-1]
    sums = np.add.outer(range(size), range(size)) % size
    for total in range(size):  # the pairs with one sum are disjoint, and are rotated together
        pairs = np.triu(sums == total, 1)
        block, p, q = np.nonzero((remaining | remaining.mT) & pairs & (A != 0))
        if not len(block):
            continue
        theta = algebra.array((A[block, q, q] - A[block, p, p]) / (A[block, p, q] * 2))
        tangent = np.where(theta < 0, -1, 1) / (abs(theta) + algebra.sqrt(theta * theta + 1))
        cosine = 1 / algebra.sqrt(tangent * tangent + 1)
        c = cosine[:, None]
        s = (tangent * cosine)[:, None]
        for rows in (A, A.mT, V.mT):
            first, second = rows[block, p], rows[block, q]
            rows[block, p] = algebra.array(c * first - s * second)
            rows[block, q] = algebra.array(s * first + c * second)
        A[block, p, q] = A[block, q, p] = flint.arb(0)
