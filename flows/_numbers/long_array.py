"""NumPy arrays of FLINT's numbers, which compute at their own precision.

FLINT has one precision for the whole process. `at_precision` sets it for a single call into C and
restores it before Python can switch threads, so no other code ever sees it change.

FLINT's numbers are balls. Here only their midpoints matter, and radii are dropped before they can
grow wide enough to spoil a division. A single number leaves an array as one of mpmath's.
"""

from __future__ import annotations

import functools
import gc
import itertools
import math
import operator
import threading
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from flows._numbers.arrays import Array
from flows._numbers.libraries import flint, mpmath

T = TypeVar("T")
_LOCK = threading.RLock()
_DISABLING = iter(gc.disable, True)


def at_precision(bits: int, function: Callable[..., T], *arguments: object) -> T:
    """`function` must be compiled code: Python switches threads only on calls and jumps back.

    The garbage collector waits too, since it runs Python code from inside a call.
    """
    context, pending = flint.ctx, itertools.starmap(function, (arguments,))
    with _LOCK:
        before, collects = context.prec, gc.isenabled()
        try:
            for _ in _DISABLING:  # `gc.disable()`, but not as a call
                break
            context.prec = bits
            [result] = pending
        finally:
            context.prec = before
            if collects:
                gc.enable()
    return result


@functools.cache
def entrywise(method: str) -> np.ufunc:
    return np.frompyfunc(getattr(flint.arb, method), 1, 1)


class LongArray(np.ndarray):
    """Each precision has a subclass, so that views and slices keep it at no cost."""

    __array_priority__ = 1.0  # np.concatenate then keeps the class
    bits: ClassVar[int]
    context: ClassVar[Any]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        plain: list[Any] = list(map(_plain, inputs))
        if "out" in options:
            options["out"] = tuple(each.view(np.ndarray) for each in options["out"])
        if ufunc is np.true_divide and isinstance(plain[1], flint.arb) and plain[1] == 2:
            ufunc, plain[1] = np.multiply, flint.arb(0.5)  # FLINT would do a long division
        if ufunc is np.matmul:
            result = _product(self.bits, *plain)
        else:
            call = ufunc if method == "__call__" else getattr(ufunc, method)
            result = at_precision(
                self.bits, functools.partial(call, **options) if options else call, *plain
            )
        if isinstance(result, np.ndarray):
            return result.view(type(self)) if result.dtype.hasobject else result
        return self.scalar(result) if isinstance(result, flint.arb) else result

    @classmethod
    def scalar(cls, ball: flint.arb) -> float:
        if not ball.is_finite():
            return cls.context.nan
        mantissa, exponent = ball.mid().man_exp()
        return cls.context.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent)))

    def astype(self, kind: Any) -> Array:  # type: ignore[override]
        return self.view(np.ndarray).astype(kind)


@functools.lru_cache(maxsize=64)
def long_arrays(context: Any, bits: int) -> type[LongArray]:
    """The arrays of one precision, whose single numbers belong to a context of mpmath."""
    return type("LongArray", (LongArray,), {"bits": bits, "context": context, "__slots__": ()})


def as_matrix(array: Array) -> flint.arb_mat:
    return flint.arb_mat(*array.shape, array.ravel().tolist()).mid()


def as_entries(matrix: flint.arb_mat) -> Array:
    shape = matrix.nrows(), matrix.ncols()
    return np.fromiter(matrix.mid().entries(), object, math.prod(shape)).reshape(shape)


def solved(bits: int, matrix: flint.arb_mat, right: flint.arb_mat) -> flint.arb_mat:
    return at_precision(bits, functools.partial(matrix.solve, algorithm="approx"), right).mid()


def times_floats(kind: type[LongArray], matrix: Array, vector: flint.arb_mat) -> flint.arb_mat:
    """A product to float64's accuracy, of a vector that may be outside its range."""
    entries = as_entries(vector)
    scale = at_precision(60, max, at_precision(60, np.abs, entries).flat).mid()
    if scale.is_zero():
        return vector
    product = matrix @ at_precision(60, np.true_divide, entries, scale).astype(float)
    return at_precision(kind.bits, operator.mul, flint.arb_mat(product.tolist()), scale)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.view(np.ndarray)
    return (
        value
        if isinstance(value, list)
        else flint.arb(value if hasattr(value, "_mpf_") else cast(float, value) * 1.0)
    )


def _product(bits: int, left: Array, right: Array) -> Array:
    if min(left.ndim, right.ndim) == 1 or left.shape[-1] * left.shape[-2] * right.shape[-1] <= 27:
        return at_precision(
            bits, np.matmul, left, right
        )  # converting would cost more than it saves
    if left.ndim == right.ndim == 2:
        return _matrix_product(bits, left, right)
    if left.shape[:-2] != right.shape[:-2]:
        shape = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
        left, right = (np.broadcast_to(each, shape + each.shape[-2:]) for each in (left, right))
    result = np.empty((*left.shape[:-1], right.shape[-1]), object)
    for index in np.ndindex(left.shape[:-2]):
        result[index] = _matrix_product(bits, left[index], right[index])
    return result


def _matrix_product(bits: int, left: Array, right: Array) -> Array:
    if min(*left.shape, right.shape[1]) >= 30 and entrywise("is_zero")(
        right[:, -1]
    ).sum() > 0.6 * len(right):
        columns, rows = np.nonzero(~entrywise("is_zero")(right.T).astype(bool))
        if len(rows) < 0.1 * right.size:  # ΔZ is as sparse as the problem's data
            result = np.full((len(left), right.shape[1]), flint.arb(0), object)
            if len(rows):
                used, firsts = np.unique(columns, return_index=True)
                terms = at_precision(bits, np.multiply, left[:, rows], right[rows, columns])
                result[:, used] = at_precision(bits, np.add.reduceat, terms, firsts, 1)
            return result
    return as_entries(at_precision(bits, operator.mul, as_matrix(left), as_matrix(right)))
