"""Whether a user's function keeps the digits that it is given."""

import functools

from flows._core.errors import NoDirection
from flows._example.direction import PreciseField
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number
from flows._numbers.precise import precise


def checked_field(field: PreciseField | None) -> PreciseField | None:
    """`field`, unless it computes in float64. It raises `ArithmeticError` where it is not real."""
    return functools.partial(_real, field) if field and _keeps_digits(field) else None


def _real(
    field: PreciseField, x: Number, y: Number, u: Number, xp: Arithmetic
) -> tuple[Number, ...]:
    try:
        return tuple(xp.number(part) for part in field(x, y, u, xp))
    except (TypeError, ValueError):  # the square root of a slack that rounded below zero
        raise ArithmeticError from None


def _keeps_digits(field: PreciseField) -> bool:
    xp = precise(40)
    try:
        parts = field(xp.number(7) / 3, xp.number(11) / 7, xp.number(-1) / 11, xp)
    except (
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        NotImplementedError,
        NoDirection,
    ):
        return False
    # A float in the answer must be a constant: one that was computed has a long expansion.
    return all(hasattr(part, "_mpf_") or float(f"{part:.10g}") == part for part in parts)
