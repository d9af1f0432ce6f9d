"""The longest step in multiprecision: the least eigenvalue of ΔM v = μ M v.

float64 finds the eigenvalue, and the block that has it. Only then, and only if it is wanted, is
that one refined: the long-step map needs its slack to shrink by exactly 1 − λ.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from flows._numbers.algebra import Definite, StepBound
from flows._numbers.arrays import Array, Stack, symmetric
from flows._numbers.libraries import flint
from flows._numbers.long_array import LongArray, as_matrix, at_precision, solved, times_floats
from flows._numbers.long_eigen import decomposed, least_of_two, scaled_floats


class _Guess(NamedTuple):
    value: float
    error: float
    refine: Callable[[], float]


def step_bound(side: Sequence[Definite], changes: Sequence[Stack]) -> StepBound:
    found = list(map(_guesses, side, changes))
    guesses = [guess for _, each in found for guess in each]
    best = min(guesses, key=lambda guess: guess.value + guess.error)
    near = [guess for guess in guesses if guess.value - guess.error <= best.value + best.error]
    exact = functools.cache(lambda: -min(guess.refine() for guess in near))
    sharp = max(guess.error for guess in near) < 1e-8 * abs(best.value)
    return StepBound(-best.value if sharp else exact(), exact, [relative for relative, _ in found])


def _guesses(M: Definite, change: Stack) -> tuple[Stack, list[_Guess]]:
    """L⁻¹ ΔM L⁻ᵀ, and guesses for the blocks of the stack that may have its least eigenvalue."""
    half, (rounded, scale) = M.rough[1], scaled_floats(change)
    pencil: tuple[Stack, Stack | None] = change, M.matrix
    # The eigenvector passes through L⁻ᵀ in float64, which costs it this factor.
    loss = math.sqrt(min(M.condition, 1e100))
    if in_floats := half is not M.root_inverse and loss < 1e8:
        relative: Stack = half @ rounded @ half.mT
        noise: Stack = abs(half) @ abs(rounded) @ abs(half).mT
    if not in_floats or noise.max() > 1e6 * abs(relative).max():
        pencil = symmetric(M.relative(change)), None
        (relative, scale), loss = scaled_floats(pencil[0]), 1.0
        noise, half = abs(relative), np.broadcast_to(np.eye(change.shape[-1]), change.shape)
    least = relative[:, 0, 0] if change.shape[-1] == 1 else np.linalg.eigvalsh(relative)[:, 0]
    errors = 1e-15 * noise.sum(axis=1).max(axis=1) + 1e-290

    def refine(k: int) -> float:
        D, B = pencil[0][k], None if pencil[1] is None else pencil[1][k]
        if len(D) == 1:
            return (D if B is None else D / B).min()
        if len(D) == 2 and B is None:
            return least_of_two(D)
        found = _refined(D, B, relative[k], half[k], errors[k], loss, scale)
        if found is None:
            found = decomposed(
                M.algebra, symmetric(M.root_inverse[k] @ change[k] @ M.root_inverse[k].T)[None]
            )[0].min()
        return found

    return relative * float(scale), [
        _Guess(scale * float(least[k]), scale * float(errors[k]), functools.partial(refine, k))
        for k in np.flatnonzero(least - errors <= (least + errors).min()).tolist()
    ]


def _refined(
    change: Array,
    matrix: Array | None,
    relative: Array,
    half: Array,
    error: float,
    loss: float,
    scale: float,
) -> float | None:
    """The Rayleigh quotient of an ever better eigenvector; None if float64 cannot isolate one."""
    kind, (values, vectors) = cast(type[LongArray], type(change)), np.linalg.eigh(relative)
    gain = min(math.log10((values[1] - values[0]) / error + 1e-9), 15 - math.log10(loss))
    if gain < 3:
        return None
    at, vectors = functools.partial(at_precision, kind.bits), half.T @ vectors
    D, B = as_matrix(change), as_matrix(np.eye(len(change)) if matrix is None else matrix)
    v, digits, wanted = flint.arb_mat(vectors[:, :1].tolist()), gain, kind.context.dps / 2
    # Inverse iteration triples the digits, for a solve. Correcting in float64 only adds to them.
    corrects = scale == 1 and gain * len(change) > 4 * wanted
    correction = (
        (vectors[:, 1:] / (values[1:] - values[0])) @ vectors[:, 1:].T if corrects else None
    )
    while True:
        Dv, Bv, row = at(operator.mul, D, v).mid(), at(operator.mul, B, v).mid(), v.transpose()
        value = at(
            operator.truediv, *(at(operator.mul, row, each)[0, 0].mid() for each in (Dv, Bv))
        ).mid()
        if digits >= wanted:
            return kind.scalar(value)
        if correction is not None:
            left = at(operator.sub, Dv, at(operator.mul, Bv, value))
            v, digits = (
                at(operator.sub, v, times_floats(kind, correction, left)).mid(),
                digits + gain,
            )
            continue
        try:
            v, digits = (
                solved(kind.bits, at(operator.sub, D, at(operator.mul, B, value)).mid(), Bv),
                3 * digits,
            )
        except ZeroDivisionError:
            return kind.scalar(value)
