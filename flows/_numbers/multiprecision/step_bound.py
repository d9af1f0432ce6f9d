"""The longest step in multiprecision.

With M = LLᵀ, the matrix M + αΔM stays positive definite until α = −1/μ, where μ is the least
eigenvalue of the scaled change L⁻¹ΔM L⁻ᵀ, or equally of the pencil ΔM v = μMv.

float64 estimates μ in every block. Only in the block that binds, and only if it is asked for, is μ
then refined to every digit: the long-step map needs its slack to shrink by exactly 1 − λ.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from flows._numbers.arithmetic import Definite, StepBound
from flows._numbers.arrays import FLOAT_DIGITS, Stack, symmetric
from flows._numbers.libraries import flint
from flows._numbers.multiprecision.eigen import decomposed, least_of_two, scaled_floats
from flows._numbers.multiprecision.flint_array import (
    FlintArray,
    as_matrix,
    precision,
    solved,
    times_floats,
)

_MOST_CANCELLATION = 1e6
"""The scaled change may cancel by this factor, which leaves ten digits to tell which block
binds."""
_MOST_CONDITION = 1e16
"""M may have this condition. An eigenvector passes through L⁻ᵀ in float64, and loses its root."""
_ESTIMATE_ACCURACY = 1e-8
"""What `StepBound.estimate` promises."""
_LEAST_GAIN = 3
"""Float64 must separate the least eigenvector to so many digits for it to be refined alone."""
_UNDERFLOW = 1e-290
"""An absolute error, for entries that are too small for float64."""


class _ScaledChange(NamedTuple):
    """L⁻¹ΔM L⁻ᵀ in float64 for a stack of blocks, and a pencil that has its spectrum exactly."""

    rounded: Stack
    """L⁻¹ΔM L⁻ᵀ divided by `scale`, which brings it into the range of float64."""
    scale: float
    terms: Stack
    """The sums of the sizes of each entry's terms, to which its rounding is proportional."""
    change: Stack
    matrix: Stack | None
    """The pencil is (`change`, `matrix`), where None stands for I."""
    to_pencil: Stack
    """The matrix whose transpose takes an eigenvector of `rounded` to one of the pencil."""
    digits_lost: float
    """The digits that were lost in forming `rounded`."""


class _Estimate(NamedTuple):
    """An estimate of the least eigenvalue of one block."""

    value: float
    error: float
    refine: Callable[[], float]


def step_bound(side: Sequence[Definite], changes: Sequence[Stack]) -> StepBound:
    relative: list[Stack] = []
    estimates: list[_Estimate] = []
    for M, change in zip(side, changes, strict=True):
        scaled = _scaled_change_in_float64(M, change) or _scaled_change_in_full(M, change)
        relative.append(scaled.rounded * float(scaled.scale))
        estimates += _estimates(M, change, scaled)

    best = min(estimates, key=lambda each: each.value + each.error)
    rivals = [each for each in estimates if each.value - each.error <= best.value + best.error]

    @functools.cache
    def exact() -> float:
        return -min(each.refine() for each in rivals)

    is_accurate = max(each.error for each in rivals) < _ESTIMATE_ACCURACY * abs(best.value)
    return StepBound(-best.value if is_accurate else exact(), exact, relative)


def _scaled_change_in_float64(M: Definite, change: Stack) -> _ScaledChange | None:
    """Scale a change in float64, or return None if L is out of range or too many digits cancel."""
    _, inverse = M.rough
    if inverse is M.root_inverse or not M.condition < _MOST_CONDITION:
        return None
    rounded_change, scale = scaled_floats(change)
    rounded = inverse @ rounded_change @ inverse.mT
    terms = abs(inverse) @ abs(rounded_change) @ abs(inverse).mT
    if terms.max() > _MOST_CANCELLATION * abs(rounded).max():
        return None
    digits_lost = math.log10(math.sqrt(M.condition))
    return _ScaledChange(rounded, scale, terms, change, M.matrix, inverse, digits_lost)


def _scaled_change_in_full(M: Definite, change: Stack) -> _ScaledChange:
    exact = symmetric(M.relative(change))
    rounded, scale = scaled_floats(exact)
    identity = np.broadcast_to(np.eye(change.shape[-1]), change.shape)
    return _ScaledChange(rounded, scale, abs(rounded), exact, None, identity, 0.0)


def _estimates(M: Definite, change: Stack, scaled: _ScaledChange) -> list[_Estimate]:
    """Estimate the least eigenvalue of those blocks of a stack that may have the least of all."""
    size = change.shape[-1]
    least = scaled.rounded[:, 0, 0] if size == 1 else np.linalg.eigvalsh(scaled.rounded)[:, 0]
    # By Weyl's inequality an eigenvalue moves by no more than the norm of the rounding errors.
    errors = 10.0**-FLOAT_DIGITS * scaled.terms.sum(axis=1).max(axis=1) + _UNDERFLOW

    def refine(k: int) -> float:
        block = scaled.change[k]
        if size == 1:
            return (block if scaled.matrix is None else block / scaled.matrix[k]).min()
        if size == 2 and scaled.matrix is None:
            return least_of_two(block)
        found = _by_rayleigh_quotient(scaled, k, errors[k])
        if found is not None:
            return found
        exact = symmetric(M.root_inverse[k] @ change[k] @ M.root_inverse[k].T)
        values, _ = decomposed(M.algebra, exact[None])
        return values.min()

    candidates = np.flatnonzero(least - errors <= (least + errors).min()).tolist()
    return [
        _Estimate(
            scaled.scale * float(least[k]),
            scaled.scale * float(errors[k]),
            functools.partial(refine, k),
        )
        for k in candidates
    ]


def _by_rayleigh_quotient(scaled: _ScaledChange, k: int, error: float) -> float | None:
    """Return μ = vᵀDv/vᵀBv for the pencil (D, B) of block k; None if float64 cannot isolate v.

    The quotient has twice the digits of v, so v is improved until it has half of those wanted.
    """
    kind = cast(type[FlintArray], type(scaled.change))
    size = scaled.change.shape[-1]
    values, vectors = np.linalg.eigh(scaled.rounded[k])
    separation = max((values[1] - values[0]) / error, 1)
    gain = min(math.log10(separation), FLOAT_DIGITS - scaled.digits_lost)
    if gain < _LEAST_GAIN:
        return None
    vectors = scaled.to_pencil[k].T @ vectors
    wanted = kind.context.dps / 2

    # Inverse iteration triples the digits for a solve, n³. A correction by float64's pseudo-inverse
    # of D − μB only adds `gain` to them, but for n². So that is the way for large blocks.
    pseudo_inverse = None
    if scaled.scale == 1 and gain * size > 4 * wanted:
        others = vectors[:, 1:]
        pseudo_inverse = (others / (values[1:] - values[0])) @ others.T

    D = as_matrix(scaled.change[k])
    B = as_matrix(np.eye(size) if scaled.matrix is None else scaled.matrix[k])
    v = flint.arb_mat(vectors[:, :1].tolist())
    digits = gain
    with precision(kind.bits):
        while True:
            Dv = (D * v).mid()
            Bv = (B * v).mid()
            row = v.transpose()
            mu = ((row * Dv)[0, 0].mid() / (row * Bv)[0, 0].mid()).mid()
            if digits >= wanted:
                return kind.scalar(mu)
            if pseudo_inverse is not None:
                v = (v - times_floats(pseudo_inverse, Dv - Bv * mu)).mid()
                digits += gain
                continue
            try:
                v = solved((D - B * mu).mid(), Bv)
            except ZeroDivisionError:  # μ is exact already
                return kind.scalar(mu)
            digits *= 3
