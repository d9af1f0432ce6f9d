"""Powers of matrices, for users' scalings."""

import math

from numpy.typing import ArrayLike

from flows._core.errors import InputError, as_array, check_range
from flows._numbers.algebra import Algebra, Definite, Unresolved
from flows._numbers.arrays import Array, symmetric
from flows._numbers.choice import arithmetic_of


class NotDefinite(InputError, Unresolved):
    """Bad input from a caller. Inside a run, it means that rounding has lost a slack."""


def matrix_power(matrix: ArrayLike, exponent: float) -> Array:
    """A real power of a positive definite matrix, for writing a scaling P(X, Z).

    Unlike NumPy's and SciPy's routines it also works on the matrices of a run with `digits`.
    """
    square, power = (
        as_array(matrix, "the matrix", keep_objects=True),
        check_range("the exponent", exponent, -math.inf),
    )
    if square.ndim != 2 or square.shape[0] != square.shape[1] or not square.size:
        raise InputError(f"matrix_power takes a square matrix, not one of shape {square.shape}")
    algebra = arithmetic_of(*square.diagonal()).blocks
    try:
        return _power(symmetric(square), exponent if hasattr(exponent, "_mpf_") else power, algebra)
    except Unresolved:
        raise NotDefinite("matrix_power takes a positive definite matrix") from None


def _power(matrix: Array, exponent: float, algebra: Algebra) -> Array:
    values, vectors = Definite(algebra.array(matrix)[None], algebra).eigen
    return algebra.exported((vectors[0] * algebra.power(values[0], exponent)) @ vectors[0].T)
