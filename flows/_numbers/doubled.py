"""Double-double arithmetic: arrays of numbers with about 31 digits, each the sum of two floats.

T. J. Dekker, A floating-point technique for extending the available precision, Numer. Math. 18
(1971). Every operation first computes what float64 would, and then a correction to it. Where that
correction is not finite it is dropped, so infinities, NaN and signed zeros behave as in float64.
"""

from __future__ import annotations

import math
import operator
import types
from typing import NoReturn, TypeAlias

import numpy as np

from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number, Truth
from flows._numbers.floats import NUMPY

Operand: TypeAlias = "DoubleDouble | Number"


class DoubleDouble:
    """The number `high` + `low`, where `high` is that sum rounded to float64."""

    __slots__ = ("high", "low")
    __array_ufunc__ = None  # so that an array on the left defers to this class

    def __init__(self, high: Number, low: Number = 0.0) -> None:
        self.high = high
        self.low = low

    def __add__(self, other: Operand) -> DoubleDouble:
        # Knuth's two-sum recovers exactly what rounding took from the sum of the high parts.
        other = widened(other)
        total = self.high + other.high
        taken = total - self.high
        lost = (self.high - (total - taken)) + (other.high - taken)
        return _corrected(total, lost + (self.low + other.low))

    def __mul__(self, other: Operand) -> DoubleDouble:
        # Dekker's product: halves of 26 bits multiply without rounding.
        other = widened(other)
        a, b = self.high, other.high
        a_head = NUMPY.head(a)
        b_head = NUMPY.head(b)
        a_tail = a - a_head
        b_tail = b - b_head
        product = a * b
        lost = (a_head * b_head - product) + a_head * b_tail + a_tail * b_head + a_tail * b_tail
        return _corrected(product, lost + (a * other.low + self.low * b))

    def __truediv__(self, other: Operand) -> DoubleDouble:
        # a/b = q + (a − bq)/b
        other = widened(other)
        quotient = np.divide(self.high, other.high)
        remainder = self - other * quotient
        return _corrected(quotient, np.divide(remainder.high, other.high))

    def __neg__(self) -> DoubleDouble:
        return DoubleDouble(-self.high, -self.low)

    def __sub__(self, other: Operand) -> DoubleDouble:
        return self + -widened(other)

    def __rsub__(self, other: Number) -> DoubleDouble:
        return -self + other

    def __rtruediv__(self, other: Number) -> DoubleDouble:
        return widened(other) / self

    def __abs__(self) -> DoubleDouble:
        return where(np.signbit(self.high), -self, self)

    __radd__ = __add__
    __rmul__ = __mul__


def widened(value: Operand) -> DoubleDouble:
    return value if isinstance(value, DoubleDouble) else DoubleDouble(value)


def _corrected(rounded: Number, correction: Number) -> DoubleDouble:
    """Return the sum of float64's result and a much smaller correction to it."""
    high = rounded - (0.0 - correction)  # a plain sum would turn −0 into +0
    low = correction - (high - rounded)
    usable = np.isfinite(low)
    if usable.all():
        return DoubleDouble(high, low)
    return DoubleDouble(np.where(usable, high, rounded), np.where(usable, low, 0.0))


def where(condition: Truth, yes: DoubleDouble, no: DoubleDouble) -> DoubleDouble:
    high = np.where(condition, yes.high, no.high)
    return DoubleDouble(high, np.where(condition, yes.low, no.low))


# Comparisons go by the high parts, and then by the low. A difference would be NaN at infinity.


def _less(a: DoubleDouble, b: DoubleDouble) -> Truth:
    return np.less(a.high, b.high) | (np.equal(a.high, b.high) & np.less(a.low, b.low))


def _equal(a: DoubleDouble, b: DoubleDouble) -> Truth:
    return np.equal(a.high, b.high) & np.equal(a.low, b.low)


def _maximum(a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
    return where(_less(a, b) | np.isnan(b.high), b, a)


def sqrt(value: DoubleDouble) -> DoubleDouble:
    """Take the root by one step of Newton's method, √a = r + (a − r²)/2r."""
    root = np.sqrt(value.high)
    remainder = value - DoubleDouble(root) * root
    return _corrected(root, remainder.high / (2 * root))


_LOG_2 = DoubleDouble(math.log(2), 2.3190468138462996e-17)
_HALVINGS = 6
_TAYLOR_TERMS = 11
"""At |r| ≤ log 2/2⁷, the first term that is left out is below 1e-35."""


def _exp(value: DoubleDouble) -> DoubleDouble:
    """Return eᵃ = 2ᵏ(eʳ)⁶⁴, where a = k log 2 + 64r, with Taylor's series for eʳ − 1."""
    rounded = np.exp(value.high)
    in_range = (rounded > 0) & (rounded < math.inf)
    k = np.where(in_range, np.rint(value.high / _LOG_2.high), 0)
    r = (value - _LOG_2 * k) * 0.5**_HALVINGS
    series = DoubleDouble(0.0)
    for n in range(_TAYLOR_TERMS, 0, -1):
        series = (series + 1.0) * r / float(n)
    for _ in range(_HALVINGS):
        series = series * (series + 2.0)  # e²ʳ − 1, from eʳ − 1
    mantissa = series + 1.0
    twos = k.astype(int)
    precise = DoubleDouble(np.ldexp(mantissa.high, twos), np.ldexp(mantissa.low, twos))
    return where(in_range, precise, DoubleDouble(rounded))


def _log(value: DoubleDouble) -> DoubleDouble:
    """Return log a = g + log(1 + δ), where g is float64's logarithm and 1 + δ = a·e⁻ᵍ."""
    guess = DoubleDouble(np.log(value.high))
    delta = value * _exp(-guess) - 1.0
    precise = guess + delta - delta.high**2 / 2
    return where(np.isfinite(precise.high), precise, guess)


def _power(base: DoubleDouble, exponent: DoubleDouble) -> DoubleDouble:
    """Return |a|ᵇ = exp(b log|a|).

    The sign, and every special case, are those of float64's power.
    """
    rounded = np.float_power(base.high, exponent.high)
    size = _exp(_log(abs(base)) * exponent)
    ordinary = np.isfinite(rounded) & (rounded != 0) & np.isfinite(size.high)
    return where(ordinary, where(rounded < 0, -size, size), DoubleDouble(rounded))


class _DoubleDoubles(Arithmetic):
    """Enough for a tape. A formula that needs more stays in float64."""

    eps = 2.0**-102
    number = staticmethod(widened)  # type: ignore[assignment]
    library = types.SimpleNamespace(
        add=operator.add,
        subtract=operator.sub,
        multiply=operator.mul,
        divide=operator.truediv,
        negative=operator.neg,
        abs=operator.abs,
        power=_power,
        sqrt=sqrt,
        exp=_exp,
        log=_log,
        maximum=_maximum,
        less=_less,
        equal=_equal,
        where=where,
        logical_and=np.logical_and,
        logical_or=np.logical_or,
        logical_not=np.logical_not,
    )

    @property
    def blocks(self) -> NoReturn:
        raise TypeError("double-double numbers have no matrices")


DOUBLED = _DoubleDoubles()
