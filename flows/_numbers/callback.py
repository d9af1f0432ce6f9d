"""A function of NumPy's float64 vectors, as one that JAX can compile, map and differentiate."""

import sys
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from flows._numbers.arrays import Array
from flows._numbers.libraries import jax, jnp

OfVector: TypeAlias = Callable[[Array], Array]


def is_jax(value: object) -> bool:
    """It never imports JAX for a caller who has not."""
    return "jax" in sys.modules and isinstance(value, jax.Array)


def through_callback(
    function: OfVector, y: Array, *, rank: int = 1, jacobian: OfVector | None = None
) -> Array:
    """`function(y)`, which has `rank` axes of the length of y."""
    y = jnp.asarray(y, jnp.result_type(y, float))
    if jacobian is None:
        return _called(function, y, rank)

    @jax.custom_jvp
    def differentiable(y: Array) -> Array:
        return _called(function, y, rank)

    @differentiable.defjvp
    def derivative(points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        [y], [change] = points, tangents
        return differentiable(y), _called(jacobian, y, rank + 1) @ change

    return differentiable(y)


def _called(function: OfVector, y: Array, rank: int) -> Array:
    """The numbers cross as bytes, since the callback's thread may not share the caller's x64."""
    kind = np.dtype(y.dtype)

    def on_bytes(raw: Array) -> Array:
        vector = np.ascontiguousarray(raw).view(kind).ravel().astype(float)
        return np.ascontiguousarray(function(vector), kind)[..., None].view(np.uint8)

    result = jax.ShapeDtypeStruct((*y.shape * rank, kind.itemsize), np.uint8)
    raw = jax.lax.bitcast_convert_type(y, np.uint8)
    raw = jax.pure_callback(on_bytes, result, raw, vmap_method="sequential")
    return jax.lax.bitcast_convert_type(raw, kind)
