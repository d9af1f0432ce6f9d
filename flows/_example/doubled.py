"""Lanes of a user's direction whose field is evaluated with twice the digits.

A run carries its slacks to full relative accuracy; only the field loses them, by way of a rounded
x, y and u. So the field alone needs the extra digits.
"""

from typing import cast

from flows._example.charts import PlainChart, State, Velocity
from flows._example.field_map import FieldMap
from flows._example.slack_point import SlackPoint
from flows._numbers import doubled
from flows._numbers.arrays import Number
from flows._numbers.doubled import DOUBLED, DoubleDouble


def _point(slacks: SlackPoint) -> tuple[DoubleDouble, DoubleDouble, DoubleDouble]:
    """(x, y, u) from the slacks: the larger of x and y is (√(d² + 4xy) + |d|)/2."""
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
    """Δx, Δy, Δu, Δy − Δx and xΔy + yΔx, each rounded only at the end."""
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
