"""Powers of matrices, for users' scalings."""

from __future__ import annotations

import math
from fractions import Fraction

from numpy.typing import ArrayLike

from flows._core.checks import as_array, check_range
from flows._core.errors import InputError
from flows._numbers.arithmetic import Algebra, Definite, Unresolved
from flows._numbers.arrays import Array, Number, symmetric
from flows._numbers.choice import arithmetic_of
from flows._numbers.libraries import jnp

_EQUAL_EIGENVALUES = 1e-6
"""Nearer than this, relatively, a divided difference loses more than taking the derivative does."""


class NotDefinite(InputError, Unresolved):
    """Bad input from a caller. Inside a run, it means that rounding has lost a slack."""


def matrix_power(matrix: ArrayLike, exponent: float) -> Array:
    """Raise a positive definite matrix to a real power, as a scaling P(X, Z) may need.

    Unlike NumPy's and SciPy's routines it also works on the matrices of a run with `digits`.
    JAX can trace it; a matrix that is not definite then gives NaN.

    Returns:
        The power, a symmetric matrix with the kind of number that was given.

    Examples:
        >>> import flows
        >>> flows.matrix_power([[4, 0], [0, 9]], 0.5).diagonal()
        array([2., 3.])
    """
    xp = arithmetic_of(matrix, exponent)
    if not xp.branches:
        return _traced_power(symmetric(jnp.asarray(matrix) * 1.0), exponent)
    square = as_array(matrix, "the matrix", keep_objects=True)
    power: Number = check_range("the exponent", exponent, -math.inf)
    if square.ndim != 2 or square.shape[0] != square.shape[1] or not square.size:
        raise InputError(f"matrix_power takes a square matrix, not one of shape {square.shape}")
    xp = arithmetic_of(*square.flat)
    if xp.digits is not None and isinstance(exponent, Fraction):
        power = xp.number(exponent.numerator) / exponent.denominator
    elif xp.digits is not None and hasattr(exponent, "_mpf_"):
        power = exponent
    try:
        return _power(symmetric(square), power, xp.blocks)
    except Unresolved:
        raise NotDefinite("matrix_power takes a positive definite matrix") from None


def _traced_power(matrix: Array, exponent: float) -> Array:
    if matrix.shape != (2, 2):
        values, vectors = jnp.linalg.eigh(matrix)
        return (vectors * values**exponent) @ vectors.T
    # With the eigenvalues λ₁ ≥ λ₂, f(M) = f(λ₂)I + f[λ₁, λ₂](M − λ₂I), where the divided difference
    # is f′ if they are equal. Plain arithmetic fits on a tape, which `eigh` does not.
    a, b, c = matrix[0, 0], matrix[0, 1], matrix[1, 1]
    square = (a - c) ** 2 + 4 * b * b
    equal = square <= _EQUAL_EIGENVALUES**2 * (a + c) ** 2
    spread = jnp.sqrt(jnp.where(equal, 1, square))
    large = (a + c + jnp.where(equal, 0, spread)) / 2
    determinant = jnp.where(a == c, (a - b) * (a + b), a * c - b * b)  # the first is exact for Z
    small = determinant / large
    derivative = exponent * large**exponent / large
    slope = jnp.where(equal, derivative, (large**exponent - small**exponent) / spread)
    upper = small**exponent + slope * (a - small)
    lower = small**exponent + slope * (c - small)
    return jnp.array([[upper, slope * b], [slope * b, lower]])


def _power(matrix: Array, exponent: Number, algebra: Algebra) -> Array:
    values, vectors = Definite(algebra.array(matrix)[None], algebra).eigen
    return algebra.exported((vectors[0] * algebra.power(values[0], exponent)) @ vectors[0].T)
