"""Arrays of numbers with about 31 digits, each the sum of two floats (Dekker, 1971)."""

from __future__ import annotations

import math
import operator
import types
from collections.abc import Callable
from typing import NoReturn, cast

import numpy as np

from flows._numbers.arithmetic import Arithmetic, Pointwise
from flows._numbers.arrays import Number, Truth
from flows._numbers.floats import NUMPY


def _comparison(holds: Callable[[Number, Number], Truth]) -> Callable[[Pair, object], Truth]:
    return lambda left, right: holds((left - pair(right)).high, 0)


class Pair:
    __slots__ = ("high", "low")
    __array_ufunc__ = None  # so that an array on the left defers to this class

    def __init__(self, high: Number, low: Number = 0.0) -> None:
        self.high, self.low = high, low

    def __add__(self, other: Pair | Number) -> Pair:
        other = pair(other)
        total = self.high + other.high
        part = total - self.high
        lost = (self.high - (total - part)) + (other.high - part)
        return _tidied(total, lost + (self.low + other.low))

    def __mul__(self, other: Pair | Number) -> Pair:
        other = pair(other)
        a, b = self.high, other.high
        a_head, b_head, product = NUMPY.head(a), NUMPY.head(b), a * b
        a_tail, b_tail = a - a_head, b - b_head
        lost = (a_head * b_head - product) + a_head * b_tail + a_tail * b_head + a_tail * b_tail
        return _tidied(product, lost + (a * other.low + self.low * b))

    def __truediv__(self, other: Pair | Number) -> Pair:
        other = pair(other)
        first = np.divide(self.high, other.high)
        return _tidied(first, (self - other * first).high / other.high)

    def __neg__(self) -> Pair:
        return Pair(-self.high, -self.low)

    def __sub__(self, other: Pair | Number) -> Pair:
        return self + -pair(other)

    def __abs__(self) -> Pair:
        return _where(self.high < 0, -self, self)

    def __pow__(self, exponent: Pair) -> Pair:
        return _exp(_log(self) * exponent)

    __radd__, __rmul__ = __add__, __mul__
    __lt__, __le__, __gt__, __ge__, __eq__, __ne__ = (  # type: ignore[assignment]
        _comparison(getattr(operator, name)) for name in ("lt", "le", "gt", "ge", "eq", "ne")
    )


def pair(value: object) -> Pair:
    return value if isinstance(value, Pair) else Pair(cast(Number, value))


def _tidied(large: Number, small: Number) -> Pair:
    total = large + small
    return Pair(total, small - (total - large))


def _where(condition: Truth, yes: Pair, no: Pair) -> Pair:
    truth = condition.high if isinstance(condition, Pair) else condition
    return Pair(np.where(truth, yes.high, no.high), np.where(truth, yes.low, no.low))


def _sqrt(value: Pair) -> Pair:
    root = np.sqrt(value.high)
    return _tidied(root, (value - Pair(root) * root).high / np.where(root == 0, 1, 2 * root))


_LOG_2 = Pair(math.log(2), 2.3190468138462996e-17)


def _exp(value: Pair) -> Pair:
    """Taylor's series for e^r − 1 at a 64th of the remainder, then doubled six times."""
    twos = np.nan_to_num(np.rint(value.high / _LOG_2.high)).clip(-2000, 2000)
    small, series = (value - _LOG_2 * twos) * (1 / 64), Pair(0.0)
    for k in range(11, 0, -1):
        series = (series + 1.0) * small / float(k)
    for _ in range(6):
        series = series * (series + 2.0)
    whole = series + 1.0
    return Pair(np.ldexp(whole.high, twos.astype(int)), np.ldexp(whole.low, twos.astype(int)))


def _log(value: Pair) -> Pair:
    guess = Pair(np.log(value.high))
    miss = value * _exp(-guess) - 1.0
    return guess + miss - miss.high**2 / 2


class _Doubled(Arithmetic):
    """Enough for a tape. A formula that needs more stays in float64."""

    eps = 2.0**-102
    library = types.SimpleNamespace(sqrt=_sqrt, exp=_exp, log=_log)
    number, where = staticmethod(pair), staticmethod(_where)  # type: ignore[assignment]
    maximum = staticmethod(lambda a, b: cast(Number, _where(a < b, b, a)))
    minimum = staticmethod(lambda a, b: cast(Number, _where(a > b, b, a)))

    @property
    def blocks(self) -> NoReturn:
        raise TypeError("pairs of floats have no matrices")

    def each(self, function: Pointwise, x: Number, y: Number, u: Number) -> tuple[Number, ...]:
        return tuple(function(x, y, u))

    def head(self, value: Number) -> Number:
        return value


DOUBLED = _Doubled()
