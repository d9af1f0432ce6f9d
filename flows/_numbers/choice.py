"""Which arithmetic serves a precision, or the numbers that a caller has brought."""

import sys

import numpy as np
from numpy.typing import ArrayLike

from flows._numbers.algebra import Definite
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, symmetric
from flows._numbers.floats import FLOAT, NUMPY
from flows._numbers.precise import Precise, precise
from flows._numbers.traced import traced


def with_digits(digits: int | None) -> Arithmetic:
    return FLOAT if digits is None else precise(digits)


def arithmetic_of(*values: object) -> Arithmetic:
    """It never imports JAX for a caller who has not."""
    jax = sys.modules.get("jax")
    if jax is not None and any(isinstance(value, jax.Array) for value in values):
        return traced()
    for value in values:
        if hasattr(value, "_mpf_") and hasattr(value, "context"):
            return Precise(value.context)
    return NUMPY


def matrix_power(matrix: ArrayLike, exponent: float) -> Array:
    """A real power of a positive definite matrix, for writing a scaling P(X, Z).

    Unlike NumPy's and SciPy's routines it also works on the matrices of a run with `digits`.
    """
    square = np.asarray(matrix)
    algebra = arithmetic_of(*square.diagonal()).blocks
    values, vectors = Definite(algebra.array(symmetric(square))[None], algebra).eigen
    return (vectors[0] * values[0] ** exponent) @ vectors[0].T
