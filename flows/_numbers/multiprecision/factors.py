"""Cholesky factors and linear systems in multiprecision, since FLINT keeps no factors."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias, cast

import numpy as np

from flows._numbers.arithmetic import Unresolved
from flows._numbers.arrays import FLOAT_DIGITS, Array, Stack
from flows._numbers.libraries import flint
from flows._numbers.multiprecision.flint_array import (
    FlintArray,
    as_entries,
    as_matrix,
    entrywise,
    precision,
    solved,
    times_floats,
    zeros,
)

Solver: TypeAlias = "Callable[[flint.arb_mat], flint.arb_mat]"

_LARGEST_ELIMINATED = 12
"""Larger blocks are halved, so that most of their work is in FLINT's matrix products."""
_LARGE = 40
"""From about this size, arithmetic outweighs the calls from Python, and saving some of it pays."""


def cholesky(stack: Stack) -> tuple[Stack, Stack]:
    """Return L with LLᵀ = M, and L⁻¹, or raise `Unresolved` unless each M is positive definite."""
    size = stack.shape[-1]
    if size == 1:
        _require_positive(np.asarray(stack))
        entries = entrywise("mid")(np.asarray(stack)).view(type(stack))
        return entrywise("sqrt")(entries), entrywise("rsqrt")(entries)
    if size <= _LARGEST_ELIMINATED:
        return _by_elimination(stack)

    # [A Bᵀ]   [L₁ 0 ][L₁ 0 ]ᵀ
    # [B C ] = [K  L₂][K  L₂]  with L₁L₁ᵀ = A, K = BL₁⁻ᵀ and L₂L₂ᵀ = C − KKᵀ.
    root, inverse = zeros((2, *stack.shape)).view(type(stack))
    top, end = slice(size // 2), slice(size // 2, size)
    root[:, top, top], inverse[:, top, top] = cholesky(stack[:, top, top])
    K = stack[:, end, top] @ inverse[:, top, top].mT
    root[:, end, top] = K
    root[:, end, end], inverse[:, end, end] = cholesky(stack[:, end, end] - K @ K.mT)
    inverse[:, end, top] = -inverse[:, end, end] @ (K @ inverse[:, top, top])
    return root, inverse


def _require_positive(pivots: Array) -> None:
    if not min(pivots.flat) > 0:
        raise Unresolved("a slack has rounded to zero")


def _by_elimination(stack: Stack) -> tuple[Stack, Stack]:
    """Gaussian elimination turns [M, I] into [Lᵀ, L⁻¹], with each row over its pivot's root."""
    count, size, _ = stack.shape
    mid = entrywise("mid")
    work = zeros((count, size, 2 * size))
    work[:, :, :size] = stack
    root = zeros(stack.shape)
    with precision(cast(FlintArray, stack).bits):
        for k in range(size):
            # The row from its diagonal to the diagonal of L⁻¹; all else in it is zero.
            row = work[:, k, k : size + k + 1]
            pivots = mid(row[:, :1])
            _require_positive(pivots)
            scales = entrywise("rsqrt")(pivots)
            row[:, -1:] = scales
            row[:, :-1] = mid(row[:, :-1] * scales)
            root[:, k:, k] = row[:, : size - k]
            if k + 1 < size:
                multipliers = row[:, 1 : size - k, None]
                work[:, k + 1 :, k + 1 : size + k + 1] -= multipliers * row[:, None, 1:]
    return root.view(type(stack)), work[:, :, size:].view(type(stack))


def gram_of_triangles(lower: Stack) -> Stack:
    """Return LᵀL for each lower triangle L, skipping the quarter of it that is zero."""
    size = lower.shape[-1]
    if size < _LARGE:
        return lower.mT @ lower
    top, end = slice(size // 2), slice(size // 2, size)
    below = lower[:, end, top]
    last = lower[:, end, end]
    gram = lower.copy()
    gram[:, top, top] = gram_of_triangles(lower[:, top, top]) + below.mT @ below
    gram[:, end, top] = last.mT @ below
    gram[:, top, end] = gram[:, end, top].mT
    gram[:, end, end] = gram_of_triangles(last)
    return gram


def solver(matrix: Array, definite: bool) -> Callable[[Array], Array]:
    """Return a function that solves for one right-hand side after another, from one factoring."""
    kind = cast(type[FlintArray], type(matrix))
    whole = as_matrix(matrix)
    prepared = None
    if len(matrix) > _LARGE:
        prepared = _by_refinement(whole, matrix, kind.context.dps)
        if prepared is None and definite:
            prepared = _by_cholesky(matrix)

    def solve(vector: Array) -> Array:
        right = as_matrix(vector[:, None])
        with precision(kind.bits):
            solution = prepared(right) if prepared else solved(whole, right)
        return as_entries(solution)[:, 0].view(kind)

    return solve


def _by_refinement(whole: flint.arb_mat, matrix: Array, digits: int) -> Solver | None:
    """Iterative refinement, x ← x + M⁻¹(b − Mx), with M⁻¹ in float64; None if it is too slow.

    Each round costs n² and gains the digits that M's condition leaves of float64's. A factorisation
    costs n³/3, so refinement wins if it needs fewer than n/3 rounds.
    """
    rounded = matrix.astype(float)
    scale = 1 / np.sqrt(abs(rounded.diagonal()))
    balanced = scale[:, None] * rounded * scale
    if not np.isfinite(balanced).all():
        return None
    gain = FLOAT_DIGITS - math.log10(np.linalg.cond(balanced, 1))
    if not gain * len(matrix) > 3 * digits:
        return None
    inverse = scale[:, None] * np.linalg.inv(balanced) * scale

    def solve(right: flint.arb_mat) -> flint.arb_mat:
        x = right * 0
        residual = right
        for _ in range(math.ceil(digits / gain)):
            x = (x + times_floats(inverse, residual)).mid()
            residual = (right - whole * x).mid()
        return x

    return solve


def _by_cholesky(matrix: Array) -> Solver | None:
    """Return M⁻¹b = L⁻ᵀ(L⁻¹b); None if M is not definite after all."""
    try:
        _, inverses = cholesky(matrix[None])
    except Unresolved:
        return None
    inverse = as_matrix(inverses[0])
    transposed = inverse.transpose()
    return lambda right: transposed * (inverse * right).mid()
