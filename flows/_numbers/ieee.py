"""A tape's operations on mpmath's numbers, with IEEE's rules where mpmath has others.

mpmath has no signed zero, raises on a division by zero, and answers √−1 with a complex number. So
zeros, infinities and NaN are kept as floats here, and float64 says what becomes of them.
"""

import functools
import math
import operator
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from flows._numbers.tape import FUNCTIONS

_MOST_BINARY_PLACES = 200_000
"""Past 2 to this power a number overflows. That is several times the most digits of a run, and
keeps the likes of exp(exp(1e300)) from taking for ever."""
_STAND_IN_RANGE = 1e-300, 1e300


def _is_ordinary(value: Any) -> bool:
    return bool(0 < abs(value) < math.inf)


def _stand_in(value: Any) -> np.float64:
    """A float of the same sign that is zero or infinite only if `value` is."""
    rounded = np.float64(float(value))
    if not _is_ordinary(value):
        return rounded
    size = np.clip(abs(rounded), *_STAND_IN_RANGE)
    return size if value > 0 else -size


def _with_ieee_rules(context: Any, name: str, exact: Callable[..., Any], *operands: Any) -> Any:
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


def _maximum(a: Any, b: Any) -> Any:
    return b if a < b or b != b else a


def ieee_library(context: Any) -> types.SimpleNamespace:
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
