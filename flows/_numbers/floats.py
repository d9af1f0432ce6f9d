"""float64: Python's numbers for one run, NumPy's arrays for many points, and LAPACK for blocks."""

import contextlib
import math
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from types import ModuleType
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from flows._numbers.arithmetic import (
    Algebra,
    Arithmetic,
    Definite,
    Pointwise,
    StepBound,
    Unresolved,
)
from flows._numbers.arrays import EPS, TINY, Array, Number, Stack, Truth, symmetric
from flows._numbers.libraries import scipy

_LEAST_DIAGONAL = 1e-30
"""A diagonal entry counts as at least this share of the largest, so that 0 is not scaled up."""


def gram_eigenvalues(stack: Stack) -> Array:
    """Return the eigenvalues of BBᵀ from singular values, which keep the small ones accurate."""
    return np.linalg.svd(stack, compute_uv=False) ** 2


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

    def power(self, values: Array, exponent: Number) -> Array:
        return values**exponent

    def factors(self, stack: Stack) -> tuple[Stack, Callable[[], Stack]]:
        try:
            factor = np.linalg.cholesky(stack)
        except np.linalg.LinAlgError:
            raise Unresolved("a slack has rounded to zero") from None
        if not np.isfinite(factor[:, -1, -1]).all():
            raise Unresolved("a matrix has overflowed")
        return factor, lambda: self._lower_inverse(factor)

    def inverse(self, stack: Stack) -> Array:
        try:
            return np.linalg.inv(stack)
        except np.linalg.LinAlgError:
            raise Unresolved("a matrix is singular") from None

    def _lower_inverse(self, stack: Stack) -> Array:
        if len(stack) > 1:
            return self.inverse(stack.mT).mT  # an upper triangle is factored without pivoting
        return scipy.linalg.lapack.dtrtri(stack[0].T)[0].T[None]

    def gram(self, lower: Stack) -> Stack:
        return lower.mT @ lower

    def rounded(self, root: Stack, inverse: Stack) -> tuple[Stack, Stack]:
        return root, inverse

    def step_bound(self, side: Sequence[Definite], changes: Sequence[Stack]) -> StepBound:
        relative = [symmetric(M.relative(change)) for M, change in zip(side, changes, strict=True)]
        rate = -min(np.linalg.eigvalsh(each).min() for each in relative)
        return StepBound(rate, lambda: rate, relative)

    def log_spectrum(self, M: Definite) -> Array:
        return np.log(np.sort(gram_eigenvalues(M.root)))

    def inverse_root_norm(self, X: Definite, Z: Definite) -> float:
        return 1 / np.sqrt(gram_eigenvalues(X.root.mT @ Z.root).min())

    def gram_eigen(self, stack: Stack) -> tuple[Array, Array]:
        vectors, values, _ = np.linalg.svd(stack)
        return values**2, vectors

    def solver(self, matrix: Array, definite: bool) -> Callable[[Array], Array]:
        lapack = scipy.linalg.lapack
        if definite:
            factor, failed = lapack.dpotrf(matrix.T, clean=False)
            if not failed:
                return lambda vector: lapack.dpotrs(factor, vector)[0]
        # LU of DMD, where D scales the diagonal to 1, so that pivoting sees past the units.
        scale = 1 / np.sqrt(abs(matrix.diagonal()) + _LEAST_DIAGONAL * abs(matrix).max() + TINY)
        factor, pivots, failed = lapack.dgetrf(scale[:, None] * matrix * scale)
        if failed:
            raise ZeroDivisionError
        return lambda vector: scale * lapack.dgetrs(factor, pivots, scale * vector)[0]


LAPACK: Algebra = _Lapack()


def double_precision() -> AbstractContextManager[object]:
    """Make a user's function that calls jax.numpy compute in float64, for this thread only."""
    enable = getattr(sys.modules.get("jax"), "enable_x64", None)
    return contextlib.nullcontext() if enable is None else enable(True)


def _at(function: Pointwise, *point: Number) -> tuple[float, ...]:
    with np.errstate(all="ignore"), double_precision():
        return tuple(map(float, function(*np.array(point, dtype=float))))


class _Float64(Arithmetic):
    @property
    def blocks(self) -> Algebra:
        return LAPACK

    def head(self, value: Number) -> Number:
        # Veltkamp's splitting, by 2²⁷ + 1. A complex step keeps its imaginary part in the tail.
        scaled = 134217729.0 * value.real
        return scaled - (scaled - value.real)


class _Arrays(_Float64):
    sqrt, exp, log, log1p, tanh, maximum = np.sqrt, np.exp, np.log, np.log1p, np.tanh, np.maximum
    where = staticmethod(cast(Callable[[Truth, Number, Number], Number], np.where))
    number = staticmethod(lambda value: np.asarray(value, dtype=float))
    minimum, library = np.minimum, np
    any = staticmethod(cast(Callable[[Truth], Truth], np.any))

    def unless(
        self, condition: Truth, values: Sequence[Number], other: Callable[[], Sequence[Number]]
    ) -> Sequence[Number]:
        return super().unless(condition, values, other) if np.any(condition) else values

    def each(self, function: Pointwise, x: Number, y: Number, u: Number) -> tuple[Number, ...]:
        points = np.broadcast(x, y, u)
        rows = np.array([_at(function, *point) for point in points]).reshape(-1, 3)
        return tuple(rows.T.reshape(3, *points.shape))


class Scalars(Arithmetic):
    """Numbers that come one at a time, so that a choice can be a branch."""

    def __init__(self, library: ModuleType) -> None:
        self.sqrt, self.exp, self.log = library.sqrt, library.exp, library.log
        self.log1p, self.tanh = library.log1p, library.tanh
        self.maximum = cast(Callable[[Number, Number], Number], max)
        self.minimum = cast(Callable[[Number, Number], Number], min)
        self.where = lambda condition, yes, no: yes if condition else no

    def unless(
        self, condition: Truth, values: Sequence[Number], other: Callable[[], Sequence[Number]]
    ) -> Sequence[Number]:
        return other() if condition else values

    def split(self, point: ArrayLike) -> Sequence[Number]:
        x, y, u = np.asarray(point, dtype=object).ravel()
        return self.number(x), self.number(y), self.number(u)


class _Floats(Scalars, _Float64):
    number = staticmethod(float)
    library = np

    def each(self, function: Pointwise, x: Number, y: Number, u: Number) -> tuple[Number, ...]:
        return _at(function, x, y, u)


FLOAT, NUMPY = _Floats(math), _Arrays()
