"""Linear algebra on stacks of matrices, in float64 (LAPACK) or arbitrary precision (mpmath)."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flows._core.errors import Unresolved
from flows._numbers.arithmetic import FLOAT, Arithmetic, Array, arithmetic_of


def symmetric(stack: Array) -> Array:
    return (stack + stack.mT) / 2


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


def blas_threads(blocks: Sequence[int]) -> contextlib.AbstractContextManager[Any]:
    """One BLAS thread for small blocks: or NumPy's and SciPy's pools fight for the cores."""
    if max(blocks) > 400:
        return contextlib.nullcontext()
    return _thread_pools().limit(limits=1, user_api="blas")


class Algebra:
    xp = FLOAT

    def array(self, values: Array) -> Array:
        return np.asarray(values, dtype=float)

    def sqrt(self, values: Array) -> Array:
        return np.sqrt(values)

    def cholesky(self, stack: Array) -> Array:
        try:
            factor = np.linalg.cholesky(stack)
        except np.linalg.LinAlgError:
            raise Unresolved("a slack has rounded to zero") from None
        if not np.isfinite(factor[:, -1, -1]).all():
            raise Unresolved("a matrix has overflowed")
        return factor

    def inverse(self, stack: Array) -> Array:
        try:
            return np.linalg.inv(stack)
        except np.linalg.LinAlgError:
            raise Unresolved("a matrix is singular") from None

    def lower_inverse(self, stack: Array) -> Array:
        if len(stack) > 1:
            return self.inverse(stack.mT).mT  # an upper triangle is factored without pivoting
        from scipy.linalg.lapack import dtrtri

        return dtrtri(stack[0].T)[0].T[None]

    def eigenvalues(self, stack: Array) -> Array:
        return np.linalg.eigvalsh(stack)

    def gram_eigenvalues(self, stack: Array) -> Array:
        """Of BBᵀ. Singular values keep the small ones accurate, and positive."""
        return np.linalg.svd(stack, compute_uv=False) ** 2

    def gram_eigen(self, stack: Array) -> tuple[Array, Array]:
        vectors, values, _ = np.linalg.svd(stack)
        return values**2, vectors

    def solver(self, matrix: Array, definite: bool) -> Callable[[Array], Array]:
        from scipy.linalg import lapack

        if definite:
            factor, failed = lapack.dpotrf(matrix.T, clean=False)
            if not failed:
                return lambda vector: lapack.dpotrs(factor, vector)[0]
        scale = 1 / np.sqrt(abs(matrix.diagonal()) + 1e-30 * abs(matrix).max() + 1e-300)
        factor, pivots, failed = lapack.dgetrf(scale[:, None] * matrix * scale)
        if failed:
            raise ZeroDivisionError
        return lambda vector: scale * lapack.dgetrs(factor, pivots, scale * vector)[0]


class PreciseAlgebra(Algebra):
    """The same operations on NumPy arrays of mpmath numbers."""

    def __init__(self, xp: Arithmetic) -> None:
        self.xp, self.mp = xp, xp.context

    def _each(self, function: Callable[[Any], Any], stack: Array) -> Array:
        return np.array(
            [function(self.mp.matrix(block.tolist())).tolist() for block in stack], dtype=object
        )

    def array(self, values: Array) -> Array:
        return np.frompyfunc(self.mp.mpf, 1, 1)(np.asarray(values, dtype=object))

    def sqrt(self, values: Array) -> Array:
        return np.frompyfunc(self.mp.sqrt, 1, 1)(values)

    def cholesky(self, stack: Array) -> Array:
        try:
            return self._each(lambda block: self.mp.cholesky(block, tol=self.mp.eps**1000), stack)
        except (ValueError, ZeroDivisionError):
            raise Unresolved("a slack has rounded to zero") from None

    def inverse(self, stack: Array) -> Array:
        try:
            return self._each(self.mp.inverse, stack)
        except ZeroDivisionError:
            raise Unresolved("a matrix is singular") from None

    def lower_inverse(self, stack: Array) -> Array:
        # By substitution: mpmath's inverse calls a strongly graded triangle singular.
        inverse = 0 * stack
        for i in range(stack.shape[-1]):
            inverse[:, i, i] += 1
            if i:
                inverse[:, i] -= (stack[:, None, i, :i] @ inverse[:, :i])[:, 0]
            inverse[:, i] /= stack[:, i, i, None]
        return inverse

    def eigenvalues(self, stack: Array) -> Array:
        return self._each(lambda block: self.mp.eigsy(block, eigvals_only=True), stack)[..., 0]

    def gram_eigenvalues(self, stack: Array) -> Array:
        return abs(self.eigenvalues(stack @ stack.mT))

    def gram_eigen(self, stack: Array) -> tuple[Array, Array]:
        pairs = [self.mp.eigsy(self.mp.matrix(block.tolist())) for block in stack @ stack.mT]
        values, vectors = (
            np.array([part.tolist() for part in parts], dtype=object)
            for parts in zip(*pairs, strict=True)
        )
        return abs(values[..., 0]), vectors

    def solver(self, matrix: Array, definite: bool) -> Callable[[Array], Array]:
        scale = 1 / self.sqrt(abs(matrix).max(axis=1))
        try:
            factor, pivots = self.mp.LU_decomp(
                self.mp.matrix((scale[:, None] * matrix * scale).tolist())
            )
        except TypeError:  # mpmath finds no pivot in a column of zeros
            raise ZeroDivisionError from None

        def solve(vector: Array) -> Array:
            half = self.mp.L_solve(factor, self.mp.matrix((scale * vector).tolist()), pivots)
            return scale * np.array(list(self.mp.U_solve(factor, half)), dtype=object)

        return solve


def algebra_for(xp: Arithmetic) -> Algebra:
    return Algebra() if xp.context is None else PreciseAlgebra(xp)


class Definite:
    """A stack of positive definite matrices M = LLᵀ, with what is derived from it kept."""

    def __init__(self, matrix: Array, algebra: Algebra) -> None:
        self.matrix, self.algebra, self.root = matrix, algebra, algebra.cholesky(matrix)

    @functools.cached_property
    def root_inverse(self) -> Array:
        return self.algebra.lower_inverse(self.root)

    @functools.cached_property
    def inverse(self) -> Array:
        return self.root_inverse.mT @ self.root_inverse

    @functools.cached_property
    def eigen(self) -> tuple[Array, Array]:
        return self.algebra.gram_eigen(self.root)

    @functools.cached_property
    def rounding(self) -> Any:
        """The relative error that rounding the entries causes in the least eigenvalue.

        Scaling rows and columns does not change it: a tiny eigenvalue of a graded matrix is fine.
        """
        diagonal = self.matrix.diagonal(axis1=1, axis2=2)
        return (
            self.algebra.xp.eps * (diagonal * (self.root_inverse**2).sum(axis=1)).sum(axis=1).max()
        )

    def relative(self, change: Array) -> Array:
        """L⁻¹ change L⁻ᵀ, whose eigenvalues are those of M⁻¹ change."""
        return self.root_inverse @ change @ self.root_inverse.mT


def matrix_power(matrix: Any, exponent: float) -> Array:
    """A real power of a positive definite matrix, for writing a scaling P(X, Z).

    Unlike NumPy's and SciPy's routines it also works on the matrices of a run with `digits`.
    """
    matrix = np.asarray(matrix)
    algebra = algebra_for(arithmetic_of(*matrix.diagonal()))
    values, vectors = Definite(algebra.array(symmetric(matrix))[None], algebra).eigen
    return (vectors[0] * values[0] ** exponent) @ vectors[0].T
