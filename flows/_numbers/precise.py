"""mpmath's numbers, in a context of their own: mpmath's global precision is left alone."""

import functools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flows._numbers.algebra import Algebra
from flows._numbers.arithmetic import Pointwise
from flows._numbers.arrays import Number, Points
from flows._numbers.floats import Scalars
from flows._numbers.ieee import ieee_library
from flows._numbers.libraries import mpmath
from flows._numbers.long_blocks import LongAlgebra


class Precise(Scalars):
    def __init__(self, context: Any) -> None:
        super().__init__(context)
        self.context, self.number = context, context.mpf
        self.eps, self.digits = +context.eps, context.dps
        self.library = ieee_library(context)

    @functools.cached_property
    def blocks(self) -> Algebra:
        return LongAlgebra(self.context)

    def each(self, function: Pointwise, x: Number, y: Number, u: Number) -> tuple[Number, ...]:
        return tuple(function(x, y, u))

    def constant(self, value: float) -> Number:
        return value  # as one of mpmath's numbers, −0 would lose its sign

    def head(self, value: Number) -> Number:
        return value

    def split(self, point: ArrayLike) -> Sequence[Number]:
        x, y, u = np.asarray(point, dtype=object)
        return self.number(x), self.number(y), self.number(u)

    def join(self, parts: Sequence[Number]) -> Points:
        return np.array(parts, dtype=object)


@functools.lru_cache(maxsize=32)
def precise(digits: int) -> Precise:
    """Arithmetic with `digits` decimal digits."""
    context = mpmath.MPContext()
    context.dps = digits
    return Precise(context)


def as_fraction(number: Any) -> Fraction:
    """Convert one of mpmath's numbers exactly."""
    sign, mantissa, exponent, _ = number._mpf_
    return (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)
