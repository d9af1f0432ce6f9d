"""Whether a user's field keeps the digits that it is given."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from flows._core.errors import FloatOnly, Undefined, UnusableTrace, UsersError
from flows._directions.traced import TracedDirection
from flows._example.direction import PreciseField
from flows._example.slack_point import well_inside
from flows._numbers.algebra import Unresolved
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number
from flows._numbers.noise import is_noisy
from flows._numbers.precise import precise

_FEWEST_TESTED_DIGITS = 40
"""With fewer, float64's rounding would not stand out from that of the test."""
_CALLS_BETWEEN_CHECKS = 5
"""A step of the map takes two calls, so this checks every second or third iterate."""


def checked_field(field: PreciseField | None, digits: int) -> PreciseField | None:
    """`field`, unless it loses digits. It raises `Undefined` where it is not real."""
    if field is None:
        return None
    real = functools.partial(_real, field)
    xp = precise(max(digits, _FEWEST_TESTED_DIGITS))
    # An interior point, on which a function's own special cases are unlikely to fall.
    x, y, u = xp.number(7) / 3, xp.number(11) / 7, xp.number(-1) / 11
    try:
        noisy = is_noisy(lambda s: real(x + s, y + 2 * s, u + s / 3, xp), xp, xp.eps)
    except FloatOnly:
        return None
    except (Unresolved, UsersError):
        return real  # it is undefined here, so only its run can tell
    return None if noisy else real


def field_of_trace(
    traced: TracedDirection, centering: Number | None, digits: int
) -> PreciseField | None:
    """The trace with many digits. Now and then it is compared with the function, in float64."""
    if not traced.trace.runs_in(precise(digits)):
        return None
    calls = itertools.count()

    def field(x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Number]:
        if next(calls) % _CALLS_BETWEEN_CHECKS == 0 and well_inside(x, y, u):
            try:
                traced.confirm(np.array([[x, y, u]], dtype=float))
            except UnusableTrace as error:
                raise FloatOnly(f"{traced.name} computes in float64 only, and {error}") from None
        return traced.velocity(x, y, u, centering, xp)

    return checked_field(field, digits)


def _real(field: PreciseField, x: Number, y: Number, u: Number, xp: Arithmetic) -> list[Number]:
    parts = field(x, y, u, xp)
    try:
        values = [xp.number(part if hasattr(part, "_mpf_") else float(part)) for part in parts]
    except (TypeError, ValueError):  # the square root of a negative number
        values = [math.nan]
    if not all(xp.abs(value) < math.inf for value in values):
        raise Undefined("the field is NaN or infinite")
    return values
