"""Linear algebra in multiprecision, on FLINT, which has products and solves but no factors."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flows._numbers import long_eigen, long_step_bound
from flows._numbers.algebra import Definite, StepBound, Unresolved
from flows._numbers.arrays import Array, Number, Stack
from flows._numbers.libraries import flint
from flows._numbers.long_array import (
    LongArray,
    as_entries,
    as_matrix,
    at_precision,
    entrywise,
    long_arrays,
    solved,
    times_floats,
)

Solver: TypeAlias = "Callable[[flint.arb_mat], flint.arb_mat]"
_ELIMINATED = 12
"""Larger blocks are halved, so that most of their work is in FLINT's matrix products."""


class LongAlgebra:
    def __init__(self, context: Any) -> None:
        self.context, self.kind = context, long_arrays(context, context.prec)
        self.eps, self.digits, self.bits = +context.eps, context.dps, context.prec
        self.eps = float(self.eps) if self.digits < 250 else self.eps  # quicker, where it fits

    def _number(self, value: Any) -> flint.arb:
        if isinstance(value, Fraction):
            return at_precision(self.bits, flint.arb, flint.fmpq(*value.as_integer_ratio())).mid()
        if isinstance(value, flint.arb):
            return value.mid()
        return flint.arb(value if hasattr(value, "_mpf_") else float(value))

    def array(self, values: ArrayLike) -> Array:
        if isinstance(values, LongArray):
            return entrywise("mid")(values.view(np.ndarray)).view(self.kind)
        given = np.asarray(values)
        convert = self._number if given.dtype == object else flint.arb
        return np.frompyfunc(convert, 1, 1)(given.astype(object)).view(self.kind)

    def exported(self, values: Array) -> Array:
        return np.frompyfunc(lambda entry: self.kind.scalar(flint.arb(entry)), 1, 1)(
            np.asarray(values)
        )

    def sqrt(self, values: Array) -> Array:
        return entrywise("sqrt")(self.array(values))

    def power(self, values: Array, exponent: Number) -> Array:
        return self.array(values) ** exponent

    def log(self, values: Array) -> Array:
        return at_precision(80, entrywise("log"), np.asarray(self.array(values))).astype(float)

    def factors(self, stack: Stack) -> tuple[Stack, Callable[[], Stack]]:
        root, inverse = self._factors(stack)
        return root, lambda: inverse

    def _factors(self, stack: Stack) -> tuple[Stack, Stack]:
        size = stack.shape[-1]
        if size == 1:
            if not min(np.asarray(stack).flat) > 0:
                raise Unresolved("a slack has rounded to zero")
            return self.sqrt(stack), entrywise("rsqrt")(self.array(stack))
        if size <= _ELIMINATED:
            return self._by_elimination(np.asarray(stack))
        root, inverse = np.full((2, *stack.shape), flint.arb(0), object).view(self.kind)
        top, end = slice(size // 2), slice(size // 2, size)
        root[:, top, top], inverse[:, top, top] = self._factors(stack[:, top, top])
        below = root[:, end, top] = stack[:, end, top] @ inverse[:, top, top].mT
        root[:, end, end], inverse[:, end, end] = self._factors(
            stack[:, end, end] - below @ below.mT
        )
        inverse[:, end, top] = -inverse[:, end, end] @ (below @ inverse[:, top, top])
        return root, inverse

    def _by_elimination(self, stack: Stack) -> tuple[Stack, Stack]:
        """Gaussian elimination turns [M, I] into [Lᵀ, L⁻¹], with each row over its pivot's root."""
        (count, size, _), at = stack.shape, functools.partial(at_precision, self.bits)
        mid, rsqrt = entrywise("mid"), entrywise("rsqrt")
        work = np.full((count, size, 2 * size), flint.arb(0), object)
        work[:, :, :size], roots = stack, np.full(stack.shape, flint.arb(0), object)
        for k in range(size):
            # The row from its diagonal to the diagonal of L⁻¹; all else in it is zero.
            row = work[:, k, k : size + k + 1]
            pivots = mid(row[:, :1])
            if not min(pivots.flat) > 0:
                raise Unresolved("a slack has rounded to zero")
            row[:, -1:] = scales = at(rsqrt, pivots)
            row[:, :-1] = mid(at(np.multiply, row[:, :-1], scales))
            roots[:, k:, k] = row[:, : size - k]
            if k + 1 < size:
                rest = work[:, k + 1 :, k + 1 : size + k + 1]
                at(
                    np.subtract,
                    rest,
                    at(np.multiply, row[:, 1 : size - k, None], row[:, None, 1:]),
                    rest,
                )
        return roots.view(self.kind), work[:, :, size:].view(self.kind)

    def inverse(self, stack: Stack) -> Stack:
        identity = as_matrix(np.eye(stack.shape[-1]))
        try:
            return np.array(
                [as_entries(solved(self.bits, as_matrix(each), identity)) for each in stack]
            ).view(self.kind)
        except ZeroDivisionError:
            raise Unresolved("a matrix is singular") from None

    def solver(self, matrix: Array, definite: bool) -> Callable[[Array], Array]:
        whole, size = as_matrix(matrix), len(matrix)
        solve: Solver = functools.partial(solved, self.bits, whole)
        if size > 40:  # FLINT keeps no factor, and would redo it for each solve
            solve = self._refining(whole, matrix) or (definite and self._halves(matrix)) or solve
        return lambda vector: as_entries(solve(as_matrix(vector[:, None])))[:, 0].view(self.kind)

    def _refining(self, whole: flint.arb_mat, matrix: Array) -> Solver | None:
        """Solves in float64 and corrects, if a few products with a vector then give every digit."""
        rounded = matrix.astype(float)
        scale = 1 / np.sqrt(abs(rounded.diagonal()))
        if not np.isfinite(balanced := scale[:, None] * rounded * scale).all():
            return None
        gain = 15 - math.log10(np.linalg.cond(balanced, 1))
        if not gain * len(matrix) > 3 * self.digits:
            return None
        inverse, at = (
            scale[:, None] * np.linalg.inv(balanced) * scale,
            functools.partial(at_precision, self.bits),
        )

        def solve(right: flint.arb_mat) -> flint.arb_mat:
            x, left = at(operator.mul, right, 0), right
            for _ in range(math.ceil(self.digits / gain)):
                x = at(operator.add, x, times_floats(self.kind, inverse, left)).mid()
                left = at(operator.sub, right, at(operator.mul, whole, x)).mid()
            return x

        return solve

    def _halves(self, matrix: Array) -> Solver | None:
        try:
            half = as_matrix(self._factors(matrix[None])[1][0])
        except Unresolved:
            return None
        other, times = half.transpose(), functools.partial(at_precision, self.bits, operator.mul)
        return lambda right: times(other, times(half, right).mid())

    def gram(self, lower: Stack) -> Stack:
        size = lower.shape[-1]
        if size < 40:
            return lower.mT @ lower
        top, end, whole = slice(size // 2), slice(size // 2, size), lower.copy()
        below, last = lower[:, end, top], lower[:, end, end]
        whole[:, top, top] = self.gram(lower[:, top, top]) + below.mT @ below
        whole[:, end, top], whole[:, end, end] = last.mT @ below, self.gram(last)
        whole[:, top, end] = whole[:, end, top].mT
        return whole

    def rounded(self, root: Stack, inverse: Stack) -> tuple[Stack, Stack]:
        floats = root.astype(float), inverse.astype(float)
        return floats if max(abs(each).max() for each in floats) < 1e70 else (root, inverse)

    def step_bound(self, side: Sequence[Definite], changes: Sequence[Stack]) -> StepBound:
        return long_step_bound.step_bound(side, changes)

    def gram_eigen(self, stack: Stack) -> tuple[Array, Stack]:
        def spans(power: float) -> bool:
            return not (values.min(axis=1) > values.max(axis=1) * self.context.eps**power).all()

        if stack.shape[-1] <= 2 and len(stack) <= 8:
            return self._small_gram_eigen(stack)
        values, vectors = long_eigen.decomposed(self, stack @ stack.mT)
        if stack.shape[-1] > 1 and spans(0.4):
            # The product has lost the small ones. In this basis it is graded, and keeps them.
            rows = vectors.mT @ stack
            values, turn = long_eigen.graded_decomposed(self, rows @ rows.mT)
            vectors = vectors @ turn
            if spans(1.6):
                raise Unresolved("an eigenvalue is lost in the rounding of a larger one")
        return values, vectors

    def _small_gram_eigen(self, stack: Stack) -> tuple[Array, Stack]:
        """In closed form: for a few small blocks, the arrays of Jacobi's method cost far more."""
        if stack.shape[-1] == 1:
            return stack[:, 0] * stack[:, 0], self.array(np.ones(stack.shape))
        rows = [long_eigen.of_two_rows(self.bits, *block) for block in np.asarray(stack)]
        found = np.array(rows, object).view(self.kind)
        return found[:, :2], found[:, 2:].reshape(-1, 2, 2)

    def log_spectrum(self, M: Definite) -> Array:
        root, inverse = M.rough
        if root.shape[-1] == 1:
            return 2 * (self.log if root is M.root else np.log)(root[:, 0])
        found = long_eigen.graded_singular_values(root.astype(float), inverse.astype(float))
        return np.sort(self.log(self.gram_eigen(M.root)[0]) if found is None else 2 * np.log(found))

    def inverse_root_norm(self, X: Definite, Z: Definite) -> float:
        left, right = Z.rough[1], X.rough[1].mT
        product = left @ right
        if product.dtype == object or abs(product).max() < 1e-7 * (abs(left) @ abs(right)).max():
            product = Z.root_inverse @ X.root_inverse.mT  # in float64 it cancels
        rounded, scale = long_eigen.scaled_floats(product)
        return (
            scale * (abs(rounded) if rounded.shape[-1] == 1 else np.linalg.svdvals(rounded)).max()
        )
