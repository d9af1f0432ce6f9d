"""The few functions that a formula needs, for each kind of number.

A formula takes an `Arithmetic` as `xp` and is written without branches, so the same lines serve
Python floats (single runs), NumPy arrays, JAX arrays (ensembles) and mpmath numbers (`digits`).
"""

import contextlib
import functools
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Number: TypeAlias = Any
"""A float, an mpmath number, or an array of NumPy or JAX."""

EPS = sys.float_info.epsilon


@dataclass(frozen=True)
class Arithmetic:
    sqrt: Callable[..., Number]
    exp: Callable[..., Number]
    log: Callable[..., Number]
    log1p: Callable[..., Number]
    tanh: Callable[..., Number]
    where: Callable[..., Number]
    maximum: Callable[..., Number]
    head: Callable[..., Number]
    """The leading half of a number's bits, so that products of heads are exact."""
    number: Callable[..., Number]
    eps: Number = EPS
    context: Any = None
    """The mpmath context, in arbitrary precision."""


def _head(value: Number) -> Number:
    # Veltkamp's splitting. A complex step keeps its imaginary part in the tail.
    scaled = 134217729.0 * value.real
    return scaled - (scaled - value.real)


def _choose(condition: bool, yes: Number, no: Number) -> Number:
    return yes if condition else no


FLOAT = Arithmetic(math.sqrt, math.exp, math.log, math.log1p, math.tanh, _choose, max, _head, float)
NUMPY = Arithmetic(
    np.sqrt, np.exp, np.log, np.log1p, np.tanh, np.where, np.maximum, _head, np.asarray
)


@functools.cache
def traced() -> Arithmetic:
    """JAX's arithmetic, at whichever precision JAX is set to."""
    import jax
    import jax.numpy as jnp

    def head(value: Number) -> Number:
        # The compiler may fuse Veltkamp's splitting away; it must respect this primitive.
        kind = jnp.finfo(value.dtype)
        return jax.lax.reduce_precision(
            jax.lax.stop_gradient(value), kind.nexp, kind.nmant // 2 - 1
        )

    return Arithmetic(
        jnp.sqrt, jnp.exp, jnp.log, jnp.log1p, jnp.tanh, jnp.where, jnp.maximum, head, jnp.asarray
    )


def _of_context(mp: Any) -> Arithmetic:
    return Arithmetic(
        mp.sqrt, mp.exp, mp.log, mp.log1p, mp.tanh, _choose, max, mp.mpf, mp.mpf, +mp.eps, mp
    )


@functools.lru_cache(maxsize=32)
def precise(digits: int) -> Arithmetic:
    """Arithmetic with `digits` decimal digits. It leaves mpmath's global precision alone."""
    import mpmath

    context = mpmath.MPContext()
    context.dps = digits
    return _of_context(context)


def arithmetic_of(*values: Any) -> Arithmetic:
    """The arithmetic to which `values` belong. It never imports JAX for a caller who has not."""
    jax = sys.modules.get("jax")
    if jax is not None and any(isinstance(value, jax.Array) for value in values):
        return traced()
    for value in values:
        if hasattr(value, "_mpf_"):
            return _of_context(value.context)
    return NUMPY


def double_precision() -> contextlib.AbstractContextManager[Any]:
    """Makes a user's function that calls jax.numpy compute in float64, for this thread only."""
    enable = getattr(sys.modules.get("jax"), "enable_x64", None)
    return contextlib.nullcontext() if enable is None else enable(True)


def positive_part(value: Number, xp: Arithmetic) -> Number:
    """max(value, 0), also for a complex step."""
    return xp.where(value.real > 0, value, 0 * value)
