"""The constraints Aᵢ • X = bᵢ as a linear map, with its adjoint and its Schur complement."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from flows._numbers.arrays import Array, Flat, Integers
from flows._numbers.libraries import scipy
from flows._sdp.equations.schur import Assembler, assembler
from flows._sdp.layout import Layout
from flows._sdp.operators import Operator
from flows._sdp.points import Triple

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LEAST_TERMS = 1e-4
"""A constraint whose own terms all but vanish still gets rounding errors from the others."""
_MOST_DENSE_ENTRIES = 10_000_000
"""A QR factorisation of a dense A with so many entries takes about a second."""


def norm(vector: Array) -> float:
    """Return a vector's length, without the overflow of a sum of squares."""
    return float(scipy.linalg.blas.dnrm2(vector.astype(float)))


def term_sizes(sums: Array) -> Array:
    """Return the scale for the errors of the Aᵢ • X, from the sums of their terms' sizes."""
    return sums + _LEAST_TERMS * sums.max(axis=-1, keepdims=True)


class Constraints:
    """The independent constraints.

    A vector `u` has an entry for each constraint of the problem, and `weights` one for each of
    those that are `kept`.
    """

    def __init__(self, layout: Layout, C: Flat, A: csr_array, b: Array, kept: Integers) -> None:
        self.layout = layout
        self.kept = kept
        self.count = len(b)
        self.C = C
        self.A = A[kept]
        self.b = b[kept]
        self.norm_of_b = norm(b)
        self.norm_of_C = norm(C)
        self.sizes_of_b = abs(self.b)
        self.magnitudes = abs(self.A)
        with np.errstate(over="ignore"):
            self.norms = np.sqrt(self.A.multiply(self.A).sum(axis=1))
        self._transpose = self.A.T.tocsr()
        self._transpose_of_all = A.T.tocsr()

    def measure(self, flat: Array) -> Array:
        """Return the vector of Aᵢ • X."""
        return self.A @ flat

    def residuals(self, point: Triple) -> tuple[Array, Flat]:
        """Return b − A(X) and C − Z − Σ uᵢAᵢ."""
        return self.b - self.measure(point.X), self.C - self.adjoint(point.u) - point.Z

    def term_sizes(self, flat: Flat) -> Array:
        return term_sizes(self.magnitudes @ abs(flat))

    def combine(self, weights: Array) -> Array:
        """Return Σ weightᵢ Aᵢ."""
        return self._transpose @ weights

    def adjoint(self, u: Array) -> Flat:
        """Return Σ uᵢAᵢ over all the constraints, redundant ones too."""
        return self._transpose_of_all @ u

    def widen(self, weights: Array) -> Array:
        """Return the u that is zero on the redundant constraints."""
        u = np.zeros(self.count)
        u[self.kept] = weights
        return u

    def solves_in_scaled_space(self) -> bool:
        return self.A.shape[0] * self.A.shape[1] <= _MOST_DENSE_ENTRIES

    def schur(self, operators: Sequence[Operator]) -> Array:
        """Return the matrix of Aᵢ • E(Aⱼ), given E for each group of blocks."""
        matrix = np.zeros((len(self.b),) * 2)
        for add, operator in zip(self._assemblers, operators, strict=True):
            add(operator, matrix)
        return matrix

    @functools.cached_property
    def _assemblers(self) -> list[Assembler]:
        return [assembler(self.A[:, group.span], group) for group in self.layout.groups]
