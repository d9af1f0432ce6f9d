"""The null vectors that every matrix on a face has, written as a user would type them."""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from flint import fmpq

from flows._numbers.arrays import Array
from flows._numbers.libraries import scipy

_MOST_VECTORS, _MOST_ENTRIES = 3, 16
"""More or longer vectors than these tell a reader nothing."""
_SIMPLE_DENOMINATOR, _NOISE = 100, 1e-10
"""Entries that are so near to such fractions are written as whole numbers."""


def write_null_vectors(rounds: Sequence[list[dict[int, fmpq]]], is_hermitian: bool) -> list[str]:
    """Write a basis of the null space of Vᵀ, for the product V of a block's bases in each round.

    Return nothing if that would be too long. The real block of a Hermitian matrix has the null
    vector (a, b) for each complex one a + ib.
    """
    null = scipy.linalg.null_space(functools.reduce(np.matmul, map(_as_array, rounds)).T)
    if is_hermitian:
        real, imaginary = np.split(null, 2)
        null = scipy.linalg.orth(real + 1j * imaginary, rcond=math.sqrt(_NOISE))
    if null.shape[1] > _MOST_VECTORS:
        return []

    # The echelon form has a 1 in each of some rows, and as many zeros as possible.
    _, order = scipy.linalg.qr(null.T.round(9), mode="r", pivoting=True)
    vectors = np.linalg.solve(null[np.sort(order[: null.shape[1]])].T, null.T)
    if len(null) <= _MOST_ENTRIES:
        return list(map(_write, vectors))
    return [f"ones({len(null)})"] if len(vectors) == 1 and np.allclose(vectors, 1) else []


def _as_array(rows: list[dict[int, fmpq]]) -> Array:
    V = np.zeros((len(rows), len(set().union(*rows))))
    for i, row in enumerate(rows):
        V[i, list(row)] = list(map(float, row.values()))
    return V


def _write(vector: Array) -> str:
    """Write a multiple of a vector in whole numbers, or else the vector itself to ten digits."""
    parts = np.append(vector.real, vector.imag)
    fractions = [Fraction(each).limit_denominator(_SIMPLE_DENOMINATOR) for each in parts.tolist()]
    if np.allclose(np.array(fractions, float), parts, rtol=0, atol=_NOISE):
        vector = np.round(vector * math.lcm(*(each.denominator for each in fractions)))
    vector = vector.round(10) + 0  # which turns −0 into 0
    return f"({', '.join(map(_write_entry, vector))})"


def _write_entry(entry: complex) -> str:
    if entry.real and entry.imag:
        return f"{entry:.10g}"
    return f"{entry.imag:.10g}j" if entry.imag else f"{entry.real:.10g}"
