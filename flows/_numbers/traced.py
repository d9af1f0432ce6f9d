"""JAX's arrays, at whichever precision JAX is set to."""

import functools
from collections.abc import Sequence

from flows._numbers.algebra import Algebra
from flows._numbers.arithmetic import Arithmetic, Pointwise
from flows._numbers.arrays import Array, Number, Points


class _Traced(Arithmetic):
    def __init__(self) -> None:
        import jax

        self.lax, self.np = jax.lax, jax.numpy
        self.sqrt, self.exp, self.log = self.np.sqrt, self.np.exp, self.np.log
        self.log1p, self.tanh, self.maximum = self.np.log1p, self.np.tanh, self.np.maximum
        self.where, self.number = self.np.where, self.np.asarray

    @property
    def blocks(self) -> Algebra:
        raise TypeError("JAX cannot trace a direction that is defined by matrices")

    def each(self, function: Pointwise, x: Number, y: Number, u: Number) -> tuple[Number, ...]:
        def at(*point: Array) -> tuple[Number, ...]:
            return tuple(self.np.asarray(part, dtype=point[0].dtype) for part in function(*point))

        return tuple(self.np.vectorize(at)(x, y, u))

    def head(self, value: Number) -> Number:
        # The compiler may fuse Veltkamp's splitting away; it must respect this primitive.
        kind = self.np.finfo(value)
        return self.lax.reduce_precision(
            self.lax.stop_gradient(value), kind.nexp, kind.nmant // 2 - 1
        )

    def join(self, parts: Sequence[Number]) -> Points:
        return self.np.stack(self.np.broadcast_arrays(*map(self.number, parts)), axis=-1)


traced = functools.cache(_Traced)
