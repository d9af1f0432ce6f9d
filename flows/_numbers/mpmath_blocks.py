"""Linear algebra on NumPy arrays of mpmath numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flows._numbers.algebra import Unresolved
from flows._numbers.arrays import Array, Stack


class MpmathAlgebra:
    def __init__(self, context: Any) -> None:
        self.mp, self.eps, self.digits = context, +context.eps, context.dps

    def _each(self, function: Callable[[object], Array], stack: Stack) -> Array:
        return np.array(
            [function(self.mp.matrix(block.tolist())).tolist() for block in stack], dtype=object
        )

    def array(self, values: ArrayLike) -> Array:
        return np.frompyfunc(self.mp.mpf, 1, 1)(np.asarray(values, dtype=object))

    def exported(self, values: Array) -> Array:
        return values.copy()

    def sqrt(self, values: Array) -> Array:
        return np.frompyfunc(self.mp.sqrt, 1, 1)(values)

    def log(self, values: Array) -> Array:
        return np.array([self.mp.log(value) for value in values], dtype=float)

    def cholesky(self, stack: Stack) -> Array:
        try:
            return self._each(lambda block: self.mp.cholesky(block, tol=self.mp.eps**1000), stack)
        except (ValueError, ZeroDivisionError):
            raise Unresolved("a slack has rounded to zero") from None

    def inverse(self, stack: Stack) -> Array:
        try:
            return self._each(self.mp.inverse, stack)
        except ZeroDivisionError:
            raise Unresolved("a matrix is singular") from None

    def lower_inverse(self, stack: Stack) -> Array:
        # By substitution: mpmath's inverse calls a strongly graded triangle singular.
        inverse = 0 * stack
        for i in range(stack.shape[-1]):
            inverse[:, i, i] += 1
            if i:
                inverse[:, i] -= (stack[:, None, i, :i] @ inverse[:, :i])[:, 0]
            inverse[:, i] /= stack[:, i, i, None]
        return inverse

    def eigenvalues(self, stack: Stack) -> Array:
        return self._each(lambda block: self.mp.eigsy(block, eigvals_only=True), stack)[..., 0]

    def gram_eigenvalues(self, stack: Stack) -> Array:
        return abs(self.eigenvalues(stack @ stack.mT))

    def gram_eigen(self, stack: Stack) -> tuple[Array, Array]:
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
