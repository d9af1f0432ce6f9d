"""JAX's arrays, at whichever precision JAX is set to."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

from flows._numbers.algebra import Algebra
from flows._numbers.arithmetic import Arithmetic, Pointwise
from flows._numbers.arrays import Array, Number, Points
from flows._numbers.caught import nothing_caught
from flows._numbers.libraries import jax, jnp


class Tracers(Arithmetic):
    branches = False

    def __init__(self) -> None:
        self.sqrt, self.exp, self.log = jnp.sqrt, jnp.exp, jnp.log
        self.log1p, self.tanh, self.maximum = jnp.log1p, jnp.tanh, jnp.maximum
        self.where, self.number = jnp.where, jnp.asarray
        self.minimum, self.library = jnp.minimum, jnp

    @property
    def blocks(self) -> Algebra:
        raise TypeError("JAX cannot trace a direction that is a function of matrices")

    def each(self, function: Pointwise, x: Number, y: Number, u: Number) -> tuple[Number, ...]:
        def at(*point: Array) -> tuple[Number, ...]:
            with nothing_caught():
                parts = function(*point)
            return tuple(jnp.asarray(part, dtype=point[0].dtype).reshape(()) for part in parts)

        return tuple(jnp.vectorize(at)(x, y, u))

    def head(self, value: Number) -> Number:
        # The compiler may fuse Veltkamp's splitting away; it must respect this primitive.
        kind = jnp.finfo(value)
        half_the_bits = kind.nmant // 2 - 1
        return jax.lax.reduce_precision(jax.lax.stop_gradient(value), kind.nexp, half_the_bits)

    def join(self, parts: Sequence[Number]) -> Points:
        return jnp.stack(jnp.broadcast_arrays(*map(self.number, parts)), axis=-1)


traced = functools.cache(Tracers)

T = TypeVar("T")


def keyed_cache(compile_: Callable[..., T]) -> Callable[..., T]:
    """Keeps the last 64 results under a key, which callers pass before the other arguments."""
    slot: Callable[[Hashable], list[T]] = functools.lru_cache(maxsize=64)(lambda key: [])

    def cached(key: Hashable, *arguments: object) -> T:
        if not (kept := slot(key)):
            kept.append(compile_(*arguments))
        return kept[0]

    return cached
