"""A user's field (x, y, u) ↦ (Δx, Δy, Δu), which exists on the example alone."""

import contextlib
import math
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from flows._core.errors import InputError, Undefined, UndefinedAtStart, UsersError, users_errors
from flows._directions.users import UsersKind
from flows._example.direction import Start
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import EPS, Array, Number
from flows._numbers.floats import FLOAT
from flows._sdp.factored import FactoredPoint
from flows._sdp.newton import Target

_PROBES = [(0.3 + k / 7, 4.1 - k / 3, (k - 3.1) / 4.3) for k in range(6)]
"""Interior points with no short binary expansion."""


def _is_rounded_to(kind: type[np.floating], values: Array) -> bool:
    """Several different values all fit a short float, and not because they are simple, like ¾."""
    found = np.unique(values[np.isfinite(values)])
    with np.errstate(all="ignore"):
        fit = (found.astype(kind) == found).all()
    return bool(len(found) > 3 and fit and (found % (1 / 64)).any())


class Field(UsersKind):
    arguments = "(x, y, u)"

    def values(self, x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Number]:
        value = self.call(x, y, u)
        try:
            dx, dy, du = value
        except (TypeError, ValueError):
            raise InputError(f"{self.name} must return (Δx, Δy, Δu), not {value!r}") from None
        if isinstance(x, float):
            return [self._real(part) for part in (dx, dy, du)]
        return dx, dy, du

    def _real(self, part: object) -> float:
        if isinstance(part, float):
            return part
        value = np.asarray(part)
        if value.size != 1 or not (value.dtype.kind in "biufc" or hasattr(part, "__float__")):
            raise InputError(f"{self.name} must return three numbers, but one is {part!r}")
        number = complex(value.item())  # a power of a negative number is complex
        return math.nan if number.imag else number.real

    def rounding_on_example(self) -> float:
        """By the values and not their type: float32 may have been converted on the way out."""
        values = []
        for point in _PROBES:
            with contextlib.suppress(UsersError):  # the run may never come here
                values.append(self.velocity(*point, None, FLOAT))
        for kind in (np.float16, np.float32):
            if any(_is_rounded_to(kind, column) for column in np.array(values).T):
                return float(np.finfo(kind).eps)
        return EPS

    def check_start(self, start: Start) -> None:
        """The field fails here with its own error, before any is forgiven."""
        with users_errors():
            try:
                value = FLOAT.each(lambda x, y, u: self.at(x, y, u, None, FLOAT), *start)
            except Undefined as error:
                raise UndefinedAtStart(f"{error} at the start {tuple(start)}") from None
        if not np.isfinite(np.array(value)).all():
            raise UndefinedAtStart(f"{self.name} is {value} at the start {tuple(start)}")

    def check_general(self) -> NoReturn:
        raise InputError(
            f"{self.name} is a field (x, y, u) on the 2×2 example: leave out the problem, or "
            "define it by matrices, with Direction.from_scaling or Direction.from_function"
        )

    def search(self, here: FactoredPoint, target: Target) -> NoReturn:
        self.check_general()
