"""The map of a user's direction on the example, whose every step is checked against rounding.

A run carries its slacks to full relative accuracy, but the field sees only the rounded x, y and u.
So each move is computed twice, the second time from a point a few roundings further inside. It is
resolved if the two agree.
"""

import functools
import math
from collections.abc import Sequence
from typing import cast

from flows._core.errors import FloatOnly, NoDirection, Undefined, float_only
from flows._example.charts import PlainChart, State, Velocity
from flows._example.direction import BlackBox, PreciseField
from flows._example.map import ExampleMap, ExampleMove, Velocities
from flows._example.slack_point import SlackPoint, undefined_at, well_inside
from flows._numbers import doubled
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number
from flows._numbers.doubled import DOUBLED, DoubleDouble
from flows._numbers.floats import Scalars

_NOISE_LIMIT = 1e-3
_PRECISE_NOISE_LIMIT = 1e-15
"""The share of a step that rounding may change. With more digits to be had, we ask for more."""
_JAM_TOLERANCE = 1e-10
"""In float64, which cannot follow such a field as far into a jam as it can a built-in one."""
_NUDGE = 4
"""In units of rounding: enough to change each of x, y and u."""


class FieldMap(ExampleMap):
    is_built_in = False

    def __init__(
        self, direction: BlackBox, centering: Number | None, gap_tol: Number, xp: Arithmetic
    ):
        super().__init__(centering, gap_tol, xp)
        self.direction = direction
        self.name = direction.name
        self.moves = direction.moves
        self.unresolved = f"rounding x, y and u changes the step of {self.name}, or makes it NaN"
        if xp.digits is None:
            self.tolerance = _JAM_TOLERANCE
            self.noise_limit = _NOISE_LIMIT
            self.eps = direction.rounding_on_example()
        else:
            self.noise_limit = _PRECISE_NOISE_LIMIT

    def _resolution(self) -> tuple[float, float]:
        """Return the relative rounding of the point that the field sees, and of what it returns."""
        return self.xp.eps, self.eps

    def _changes(
        self, slacks: SlackPoint, x: Number, y: Number, nudge: Number
    ) -> tuple[Number, ...]:
        """Return Δx, Δy, Δu, Δy − Δx and xΔy + yΔx."""
        xp = self.xp
        dx, dy, du = self._field(x * (1 + nudge), y * (1 + nudge), slacks.u * (1 - nudge))
        # Lanes leave such a start to a single run, which can say why it stops.
        is_undefined = isinstance(xp, Scalars) and not xp.abs(dx + dy + du) < math.inf
        if is_undefined and well_inside(x, y, slacks.u, xp.eps):
            raise NoDirection(undefined_at(self.name, x, y, slacks.u))
        return dx, dy, du, dy - dx, y * dx + x * dy

    def _move_at(self, slacks: SlackPoint, x: Number, y: Number) -> ExampleMove:
        xp = self.xp
        of_point, of_field = self._resolution()

        def velocities(nudge: Number) -> Velocities:
            dx, dy, du, dd, dP = self._changes(slacks, x, y, nudge)
            return Velocities(dx, dy, dd, dP / slacks.P, du / slacks.w)

        here = velocities(0)
        move = self._move(slacks, x, y, here)
        nudged = self._move(slacks, x, y, velocities(_NUDGE * of_point))

        # Even at an exact point, the two terms of xΔy + yΔx are rounded, and they nearly cancel.
        noise = of_field * (xp.abs(y * here.dx) + xp.abs(x * here.dy)) / slacks.P
        for first, second in zip(_unordered(move, xp), _unordered(nudged, xp), strict=True):
            noise = noise + xp.abs(first - second)
        size = move.primal_rate + move.dual_rate
        return move._replace(resolved=(noise <= self.noise_limit * size) | (size == 0))

    def _field(self, x: Number, y: Number, u: Number) -> Sequence[Number]:
        if self.xp.digits is None:
            return self.direction.velocity(x, y, u, self.centering, self.xp)
        if self._precise_field is None:
            raise FloatOnly(float_only(self.name))
        try:
            return self._precise_field(x, y, u, self.xp)
        except Undefined:
            return [self.xp.number(math.nan)] * 3

    @functools.cached_property
    def _precise_field(self) -> PreciseField | None:
        return self.direction.precise_field(self.centering, self.xp.digits or 0)


def _unordered(move: ExampleMove, xp: Arithmetic) -> tuple[Number, ...]:
    """Return the spectrum in a form that does not depend on the order of the primal pair."""
    first, second, upper, lower = move.spectrum
    return first + second, xp.abs(first - second), upper, lower


# Lanes of a user's direction whose field is evaluated with twice the digits.
#
# A run carries its slacks to full relative accuracy; only the field loses them, by way of a rounded
# x, y and u. So the field alone needs the extra digits.


def _point(slacks: SlackPoint) -> tuple[DoubleDouble, DoubleDouble, DoubleDouble]:
    """Return (x, y, u) from the slacks: the larger of x and y is (√(d² + 4xy) + |d|)/2."""
    d = abs(DoubleDouble(slacks.d))
    product = DoubleDouble(slacks.P) + 1.0
    large = (doubled.sqrt(d * d + product * 4.0) + d) * 0.5
    small = product / large
    x = doubled.where(slacks.d >= 0, small, large)
    y = doubled.where(slacks.d >= 0, large, small)
    u = doubled.where(
        slacks.m < slacks.p, 1.0 - DoubleDouble(slacks.m), DoubleDouble(slacks.p) - 1.0
    )
    return x, y, u


def _changes(field: Velocity, slacks: SlackPoint, centering: Number | None, nudge: Number) -> State:
    """Return Δx, Δy, Δu, Δy − Δx and xΔy + yΔx, each rounded only at the end."""
    x, y, u = _point(slacks)
    if nudge:
        x, y, u = x + x * nudge, y + y * nudge, u - u * nudge
    dx, dy, du = cast(list[DoubleDouble], field(x, y, u, centering, DOUBLED))  # type: ignore[arg-type]
    return tuple(each.high for each in (dx, dy, du, dy - dx, y * dx + x * dy))


class DoubledChart(PlainChart):
    eps = DOUBLED.eps

    def velocity(self, state: State, slacks: SlackPoint) -> State:
        _, _, du, dd, dP = _changes(self.field, slacks, self.centering, 0)
        return dd, dP, -du, du, 1 + 0 * slacks.d


class DoubledMap(FieldMap):
    def _resolution(self) -> tuple[float, float]:
        return DOUBLED.eps, DOUBLED.eps

    def _changes(self, slacks: SlackPoint, x: Number, y: Number, nudge: Number) -> State:
        return _changes(self.direction.velocity, slacks, self.centering, nudge)
