"""The seam between formulas and kinds of number.

A formula takes an `Arithmetic` as `xp` and is written without branches, so the same lines serve
Python floats (single runs), NumPy arrays, JAX arrays (ensembles), multiprecision (`digits`) and
SymPy's symbols.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from flows._numbers.algebra import Algebra
from flows._numbers.arrays import EPS, Array, Number, Points, Truth

Pointwise: TypeAlias = Callable[[Number, Number, Number], Sequence[Number]]
"""A function of one point (x, y, u), such as a user's field. It may branch on its arguments."""


class Arithmetic(ABC):
    sqrt: Callable[[Number], Number]
    exp: Callable[[Number], Number]
    log: Callable[[Number], Number]
    log1p: Callable[[Number], Number]
    tanh: Callable[[Number], Number]
    where: Callable[[Truth, Number, Number], Number]
    maximum: Callable[[Number, Number], Number]
    minimum: Callable[[Number, Number], Number]
    number: Callable[..., Number]
    any: Callable[[Truth], Truth] = bool
    library: object
    """The operations of a tape, under NumPy's names and with IEEE's special values."""
    abs: Callable[[Number], Number] = operator.abs  # type: ignore[assignment]
    branches = True
    """Whether a number's value is known, so that `if` can test it."""
    eps: float = EPS
    digits: int | None = None
    """The decimal precision, or None for float64."""

    @property
    @abstractmethod
    def blocks(self) -> Algebra:
        """The matrix operations that go with these numbers."""

    def each(self, function: Pointwise, x: Number, y: Number, u: Number) -> tuple[Number, ...]:
        """Evaluate `function` at each of the points."""
        return tuple(function(x, y, u))

    def constant(self, value: float) -> Number:
        """Return a float as `library` takes it."""
        return self.number(value)

    def head(self, value: Number) -> Number:
        """Return a number's leading bits, whose products are exact: with enough digits, all."""
        return value

    def positive_part(self, value: Number) -> Number:
        """Return max(value, 0), also for a complex step."""
        return self.where(value.real > 0, value, 0 * value)

    def unless(
        self, condition: Truth, values: Sequence[Number], other: Callable[[], Sequence[Number]]
    ) -> Sequence[Number]:
        """Return `values`, or where `condition` holds the result of the costly `other`."""
        return [self.where(condition, a, b) for a, b in zip(other(), values, strict=True)]

    def once(self, value: Number, count: Number) -> Number:
        """Return `value`, marked as one that a compiler should not compute again for each use.

        `count` is any array that is not negative, and whose values the compiler does not know.
        """
        return value

    def split(self, point: ArrayLike) -> Sequence[Number]:
        """Return the coordinates of points of shape (..., 3)."""
        array = cast(Array, self.number(point)) * 1.0
        if array.shape[-1:] != (3,):
            raise IndexError(array.shape)
        return array[..., 0], array[..., 1], array[..., 2]

    def join(self, parts: Sequence[Number]) -> Points:
        """Undo `split`."""
        return np.stack(np.broadcast_arrays(*parts), axis=-1)
