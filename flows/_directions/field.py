"""A user's field (x, y, u) ↦ (Δx, Δy, Δu), which exists on the example alone."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from flows._core.errors import InputError, UndefinedAtStart
from flows._directions.precision import checked_field
from flows._directions.users import UsersKind
from flows._example.direction import PreciseField, Start
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number
from flows._numbers.floats import FLOAT
from flows._numbers.traces import through_trace
from flows._sdp.state import Interior


class Field(UsersKind):
    arguments = "(x, y, u)"

    def at(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> Sequence[Number]:
        value = self.function(x, y, u)
        try:
            dx, dy, du = value
        except (TypeError, ValueError):
            raise InputError(f"{self.name} must return (Δx, Δy, Δu), not {value!r}") from None
        return dx, dy, du

    def check_start(self, start: Start) -> None:
        """The field fails here with its own error, before any is forgiven."""
        value = FLOAT.each(lambda x, y, u: self.at(x, y, u, None, FLOAT), *start)
        if not np.isfinite(np.array(value)).all():
            raise UndefinedAtStart(f"{self.name} is {value} at the start {tuple(start)}")

    def check_general(self) -> NoReturn:
        raise InputError(
            f"{self.name} is a field on the 2×2 example; "
            "for other problems use Direction.from_scaling or Direction.from_function"
        )

    def search(self, here: Interior, centering: float | None) -> NoReturn:
        self.check_general()

    def precise_field(self, centering: Number | None) -> PreciseField | None:
        return super().precise_field(centering) or checked_field(through_trace(self.function))

    def fingerprint(self) -> str:
        # A trace is the sharper description: it ignores what does not reach the result.
        frozen = self.frozen(None)
        return f"{self.name}:{frozen.fingerprint()}" if frozen else super().fingerprint()
