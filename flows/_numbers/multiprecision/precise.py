"""mpmath's numbers, in a context of their own: mpmath's global precision is left alone."""

from __future__ import annotations

import functools
import math
import operator
import types
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from flows._numbers.algebra import Algebra
from flows._numbers.arrays import Number, Points
from flows._numbers.floats import Scalars
from flows._numbers.libraries import mpmath
from flows._numbers.multiprecision.blocks import FlintAlgebra
from flows._numbers.tracing.tape import FUNCTIONS

# A tape's operations on mpmath's numbers, with IEEE's rules where mpmath has others.
#
# mpmath has no signed zero, raises on a division by zero, and answers √−1 with a complex number. So
# zeros, infinities and NaN are kept as floats here, and float64 says what becomes of them.

_MOST_BINARY_PLACES = 200_000
"""Past 2 to this power a number overflows. That is several times the most digits of a run, and
keeps the likes of exp(exp(1e300)) from taking for ever."""
_STAND_IN_RANGE = 1e-300, 1e300


def _is_ordinary(value: mpmath.mpf) -> bool:
    return bool(0 < abs(value) < math.inf)


def _stand_in(value: mpmath.mpf) -> np.float64:
    """Return a float of the same sign that is zero or infinite only if `value` is."""
    rounded = np.float64(float(value))
    if not _is_ordinary(value):
        return rounded
    size = np.clip(abs(rounded), *_STAND_IN_RANGE)
    return size if value > 0 else -size


def _with_ieee_rules(
    context: mpmath.MPContext, name: str, exact: Callable[..., mpmath.mpf], *operands: mpmath.mpf
) -> mpmath.mpf:
    def by_float64() -> float:
        with np.errstate(all="ignore"):
            function = getattr(np, "float_power" if name == "power" else name)
            return float(function(*map(_stand_in, operands)))

    if not all(map(_is_ordinary, operands)):
        # The result is special, or a constant like e⁰; unless it is a sum, to which 0 adds nothing.
        rounded = by_float64()
        if name not in ("add", "subtract") or not _is_ordinary(rounded):
            return rounded
    result = exact(*map(context.mpf, operands))
    if not isinstance(result, context.mpf):
        return math.nan
    if not _is_ordinary(result):
        return float(result)
    return result if abs(context.mag(result)) < _MOST_BINARY_PLACES else float(result)


def _maximum(a: mpmath.mpf, b: mpmath.mpf) -> mpmath.mpf:
    return b if a < b or b != b else a


def ieee_library(context: mpmath.MPContext) -> types.SimpleNamespace:
    rounding = {name: getattr(context, name) for name in FUNCTIONS} | {
        "add": operator.add,
        "subtract": operator.sub,
        "multiply": operator.mul,
        "divide": operator.truediv,
        "power": operator.pow,
    }
    return types.SimpleNamespace(
        **{
            name: functools.partial(_with_ieee_rules, context, name, exact)
            for name, exact in rounding.items()
        },
        negative=operator.neg,
        abs=operator.abs,
        maximum=_maximum,
        less=operator.lt,
        equal=operator.eq,
        where=lambda condition, yes, no: yes if condition else no,
        logical_and=operator.and_,
        logical_or=operator.or_,
        logical_not=operator.not_,
    )


class Precise(Scalars):
    def __init__(self, context: mpmath.MPContext) -> None:
        super().__init__(context)
        self.context, self.number = context, context.mpf
        self.eps, self.digits = +context.eps, context.dps
        self.library = ieee_library(context)

    @functools.cached_property
    def blocks(self) -> Algebra:
        return FlintAlgebra(self.context)

    def constant(self, value: float) -> Number:
        return value  # as one of mpmath's numbers, −0 would lose its sign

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
