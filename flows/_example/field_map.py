"""The map of a user's direction on the example, whose every step is checked against rounding."""

import functools
import math
from collections.abc import Sequence

from flows._core.errors import FloatOnly, NoDirection, Undefined, float_only
from flows._example.direction import BlackBox, PreciseField
from flows._example.map import ExampleMap, Move
from flows._example.slack_point import SlackPoint, undefined_at, well_inside
from flows._numbers.arithmetic import Arithmetic, Pointwise
from flows._numbers.arrays import Number
from flows._numbers.floats import Scalars


class FieldMap(ExampleMap):
    is_built_in = False

    def __init__(
        self, direction: BlackBox, centering: Number | None, gap_tol: Number, xp: Arithmetic
    ):
        super().__init__(centering, gap_tol, xp)
        self.direction, self.name, self.eps = direction, direction.name, xp.eps
        self.unresolved = (
            f"rounding x, y and u changes the step of {direction.name}, or makes it NaN"
        )
        if xp.digits is None:
            # The field sees rounded points, so float64 cannot follow it as far into a jam.
            self.tolerance, self.noise_limit = 1e-10, 1e-3
            self.eps = direction.rounding_on_example()
            self._field: Pointwise = lambda x, y, u: direction.velocity(x, y, u, centering, xp)
        else:
            self.noise_limit, self._field = 1e-15, self._precisely

    def _resolution(self) -> tuple[float, float]:
        """The relative rounding of the point that the field sees, and of what it returns."""
        return self.xp.eps, self.eps

    def _changes(
        self, slacks: SlackPoint, x: Number, y: Number, nudge: Number
    ) -> tuple[Number, ...]:
        """Δx, Δy, Δu, Δy − Δx and xΔy + yΔx."""
        xp = self.xp
        dx, dy, du = self._field(x * (1 + nudge), y * (1 + nudge), slacks.u * (1 - nudge))
        if (
            isinstance(xp, Scalars)
            and not xp.abs(dx + dy + du) < math.inf
            and well_inside(x, y, slacks.u, xp.eps)
        ):
            raise NoDirection(undefined_at(self.name, x, y, slacks.u))
        return dx, dy, du, dy - dx, y * dx + x * dy

    def _move_at(self, slacks: SlackPoint, x: Number, y: Number) -> Move:
        """The move of a field that only sees x, y and u, checked against a point nudged inward."""
        xp, (of_point, of_field) = self.xp, self._resolution()

        def seen_from(nudge: Number) -> tuple[Move, Number]:
            dx, dy, du, dd, dP = self._changes(slacks, x, y, nudge)
            rounding = of_field * (xp.abs(y * dx) + xp.abs(x * dy)) / slacks.P
            return self._move(slacks, x, y, dx, dy, dd, dP / slacks.P, du / slacks.w), rounding

        (move, noise), (other, _) = seen_from(0), seen_from(4 * of_point)
        for rate, nudged in zip(_invariants(move, xp), _invariants(other, xp), strict=True):
            noise = noise + xp.abs(rate - nudged)
        size = move.primal_rate + move.dual_rate
        return move._replace(resolved=(noise <= self.noise_limit * size) | (size == 0))

    def _precisely(self, x: Number, y: Number, u: Number) -> Sequence[Number]:
        if self._precise_field is None:
            raise FloatOnly(float_only(self.name))
        try:
            return self._precise_field(x, y, u, self.xp)
        except Undefined:
            return [self.xp.number(math.nan)] * 3

    @functools.cached_property
    def _precise_field(self) -> PreciseField | None:
        return self.direction.precise_field(self.centering, self.xp.digits or 0)


def _invariants(move: Move, xp: Arithmetic) -> tuple[Number, ...]:
    """The spectrum in a form that does not depend on the order of the primal pair."""
    first, second, upper, lower = move.spectrum
    return first + second, xp.abs(first - second), upper, lower
