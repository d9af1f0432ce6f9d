"""NumPy arrays of FLINT's numbers, which compute at their own precision.

FLINT has one precision for the whole process. `precision` sets it under a lock and restores it, so
our own threads take turns. Another thread that uses python-flint can see it meanwhile.

FLINT's numbers are balls, of which only the midpoints matter here. `.mid()` drops a radius before
it can spoil a division, a root or a comparison. A single number leaves an array as one of mpmath's.
"""

from __future__ import annotations

import functools
import math
import threading
from typing import Any, ClassVar, cast

import numpy as np

from flows._numbers.arrays import Array
from flows._numbers.libraries import flint, mpmath

FLOAT_BITS = 60
"""The bits that are enough for a result that is about to be rounded to float64."""
_MOST_TERMS_BY_NUMPY = 27
"""In a product with no more terms, converting to FLINT's matrices would cost more than it saves."""
_SPARSE_FROM = 30
_SPARSE_SHARE = 0.1
"""From this size, a factor with a smaller share of nonzeros is multiplied entry by entry."""

_LOCK = threading.RLock()


class precision:
    """`with precision(bits):` is a block in which FLINT computes with so many bits."""

    __slots__ = ("before", "bits")

    def __init__(self, bits: int) -> None:
        self.bits = bits

    def __enter__(self) -> None:
        context = flint.ctx
        _LOCK.acquire()
        self.before = context.prec
        context.prec = self.bits

    def __exit__(self, *_: object) -> None:
        flint.ctx.prec = self.before
        _LOCK.release()


@functools.cache
def entrywise(method: str) -> np.ufunc:
    """Return a method of FLINT's numbers, for each entry of an array."""
    return np.frompyfunc(getattr(flint.arb, method), 1, 1)


class FlintArray(np.ndarray):
    """Each precision has a subclass, so that views and slices keep it at no cost."""

    __array_priority__ = 1.0  # np.concatenate then keeps the class
    bits: ClassVar[int]
    context: ClassVar[mpmath.MPContext]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        operands: list[Any] = [_as_operand(each) for each in inputs]
        if "out" in options:
            options["out"] = tuple(each.view(np.ndarray) for each in options["out"])
        if ufunc is np.true_divide and isinstance(operands[1], flint.arb) and operands[1] == 2:
            ufunc = np.multiply  # FLINT would do a long division
            operands[1] = flint.arb(0.5)
        with precision(self.bits):
            if ufunc is np.matmul:
                result = _product(*operands)
            else:
                result = getattr(ufunc, method)(*operands, **options)
        if isinstance(result, flint.arb):
            return self.scalar(result)
        if isinstance(result, np.ndarray) and result.dtype.hasobject:
            return result.view(type(self))
        return result

    @classmethod
    def scalar(cls, ball: flint.arb) -> float:
        """Return a ball's midpoint as one of mpmath's numbers."""
        if not ball.is_finite():
            return cls.context.nan
        mantissa, exponent = ball.mid().man_exp()
        return cls.context.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent)))

    def astype(self, kind: Any) -> Array:  # type: ignore[override]
        return self.view(np.ndarray).astype(kind)


@functools.lru_cache(maxsize=64)
def flint_arrays(context: mpmath.MPContext, bits: int) -> type[FlintArray]:
    """Return the arrays of one precision, whose single numbers belong to a context of mpmath."""
    return type("FlintArray", (FlintArray,), {"bits": bits, "context": context, "__slots__": ()})


def zeros(shape: tuple[int, ...]) -> Array:
    return np.full(shape, flint.arb(0), object)


def as_matrix(array: Array) -> flint.arb_mat:
    return flint.arb_mat(*array.shape, array.ravel().tolist()).mid()


def as_entries(matrix: flint.arb_mat) -> Array:
    shape = matrix.nrows(), matrix.ncols()
    return np.fromiter(matrix.mid().entries(), object, math.prod(shape)).reshape(shape)


def solved(matrix: flint.arb_mat, right: flint.arb_mat) -> flint.arb_mat:
    """Solve at the present precision, without error bounds. It may raise `ZeroDivisionError`."""
    return matrix.solve(right, algorithm="approx").mid()


def times_floats(matrix: Array, vector: flint.arb_mat) -> flint.arb_mat:
    """Return a product to float64's accuracy, of a vector that may be outside float64's range."""
    entries = as_entries(vector)
    with precision(FLOAT_BITS):
        scale = max(np.abs(entries).flat).mid()
        if scale.is_zero():
            return vector
        scaled = (entries / scale).astype(float)
    return flint.arb_mat((matrix @ scaled).tolist()) * scale


def _as_operand(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.view(np.ndarray)
    if isinstance(value, list):  # the indices of `reduceat`
        return value
    return flint.arb(value if hasattr(value, "_mpf_") else cast(float, value) * 1.0)


def _product(left: Array, right: Array) -> Array:
    """Return `left @ right`, for vectors, matrices or stacks of them."""
    if left.ndim == 1 or right.ndim == 1:
        return left @ right
    if left.shape[-2] * left.shape[-1] * right.shape[-1] <= _MOST_TERMS_BY_NUMPY:
        return left @ right
    if left.ndim == right.ndim == 2:
        return _matrix_product(left, right)
    if left.shape[:-2] != right.shape[:-2]:
        count = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
        left = np.broadcast_to(left, count + left.shape[-2:])
        right = np.broadcast_to(right, count + right.shape[-2:])
    result = np.empty((*left.shape[:-1], right.shape[-1]), object)
    for index in np.ndindex(left.shape[:-2]):
        result[index] = _matrix_product(left[index], right[index])
    return result


def _matrix_product(left: Array, right: Array) -> Array:
    """Multiply two matrices, using the sparsity that ΔZ, often the right one, has from the data."""
    is_zero = entrywise("is_zero")
    is_large = min(*left.shape, right.shape[1]) >= _SPARSE_FROM
    # One column shows most dense matrices for what they are, at a fraction of the cost.
    if is_large and is_zero(right[:, -1]).sum() > 0.6 * len(right):
        columns, rows = np.nonzero(~is_zero(right.T).astype(bool))
        if len(rows) < _SPARSE_SHARE * right.size:
            result = zeros((len(left), right.shape[1]))
            if len(rows):
                used, firsts = np.unique(columns, return_index=True)
                terms = left[:, rows] * right[rows, columns]
                result[:, used] = np.add.reduceat(terms, firsts, axis=1)
            return result
    return as_entries(as_matrix(left) * as_matrix(right))
