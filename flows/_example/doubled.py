"""Lanes of a user's direction whose field is evaluated with twice the digits.

A run carries its slacks to full relative accuracy; only the field loses them, by way of a rounded
x, y and u. So the field alone needs the extra digits.
"""

from typing import cast

from flows._example.charts import PlainChart, State, Velocity
from flows._example.field_map import FieldMap
from flows._example.slack_point import Site
from flows._numbers import doubled
from flows._numbers.arrays import Number
from flows._numbers.doubled import DOUBLED, DoubleDouble


def _point(site: Site) -> tuple[DoubleDouble, DoubleDouble, DoubleDouble]:
    """(x, y, u) from the slacks: the larger of x and y is (√(d² + 4xy) + |d|)/2."""
    d = abs(DoubleDouble(site.d))
    product = DoubleDouble(site.P) + 1.0
    large = (doubled.sqrt(d * d + product * 4.0) + d) * 0.5
    small = product / large
    x = doubled.where(site.d >= 0, small, large)
    y = doubled.where(site.d >= 0, large, small)
    u = doubled.where(site.m < site.p, 1.0 - DoubleDouble(site.m), DoubleDouble(site.p) - 1.0)
    return x, y, u


def _changes(field: Velocity, site: Site, centering: Number | None, nudge: Number) -> State:
    """Δx, Δy, Δu, Δy − Δx and xΔy + yΔx, each rounded only at the end."""
    x, y, u = _point(site)
    if nudge:
        x, y, u = x + x * nudge, y + y * nudge, u - u * nudge
    dx, dy, du = cast(list[DoubleDouble], field(x, y, u, centering, DOUBLED))  # type: ignore[arg-type]
    return tuple(each.high for each in (dx, dy, du, dy - dx, y * dx + x * dy))


class DoubledChart(PlainChart):
    eps = DOUBLED.eps

    def velocity(self, state: State, site: Site) -> State:
        _, _, du, dd, dP = _changes(self.field, site, self.centering, 0)
        return dd, dP, -du, du, 1 + 0 * site.d


class DoubledMap(FieldMap):
    def _resolution(self) -> tuple[float, float]:
        return DOUBLED.eps, DOUBLED.eps

    def _changes(self, site: Site, x: Number, y: Number, nudge: Number) -> State:
        return _changes(self.direction.velocity, site, self.centering, nudge)
