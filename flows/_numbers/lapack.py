"""Linear algebra in float64."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from flows._numbers.algebra import Algebra, Unresolved
from flows._numbers.arrays import EPS, Array, Stack
from flows._numbers.libraries import scipy


class _Lapack:
    eps: float = EPS
    digits: int | None = None

    def array(self, values: ArrayLike) -> Array:
        return np.asarray(values, dtype=float)

    def exported(self, values: Array) -> Array:
        return values.copy()

    def sqrt(self, values: Array) -> Array:
        return np.sqrt(values)

    def log(self, values: Array) -> Array:
        return np.log(values)

    def cholesky(self, stack: Stack) -> Array:
        try:
            factor = np.linalg.cholesky(stack)
        except np.linalg.LinAlgError:
            raise Unresolved("a slack has rounded to zero") from None
        if not np.isfinite(factor[:, -1, -1]).all():
            raise Unresolved("a matrix has overflowed")
        return factor

    def inverse(self, stack: Stack) -> Array:
        try:
            return np.linalg.inv(stack)
        except np.linalg.LinAlgError:
            raise Unresolved("a matrix is singular") from None

    def lower_inverse(self, stack: Stack) -> Array:
        if len(stack) > 1:
            return self.inverse(stack.mT).mT  # an upper triangle is factored without pivoting
        return scipy.linalg.lapack.dtrtri(stack[0].T)[0].T[None]

    def eigenvalues(self, stack: Stack) -> Array:
        return np.linalg.eigvalsh(stack)

    def gram_eigenvalues(self, stack: Stack) -> Array:
        """Singular values keep the small ones accurate, and positive."""
        return np.linalg.svd(stack, compute_uv=False) ** 2

    def gram_eigen(self, stack: Stack) -> tuple[Array, Array]:
        vectors, values, _ = np.linalg.svd(stack)
        return values**2, vectors

    def solver(self, matrix: Array, definite: bool) -> Callable[[Array], Array]:
        lapack = scipy.linalg.lapack
        if definite:
            factor, failed = lapack.dpotrf(matrix.T, clean=False)
            if not failed:
                return lambda vector: lapack.dpotrs(factor, vector)[0]
        scale = 1 / np.sqrt(abs(matrix.diagonal()) + 1e-30 * abs(matrix).max() + 1e-300)
        factor, pivots, failed = lapack.dgetrf(scale[:, None] * matrix * scale)
        if failed:
            raise ZeroDivisionError
        return lambda vector: scale * lapack.dgetrs(factor, pivots, scale * vector)[0]


LAPACK: Algebra = _Lapack()
