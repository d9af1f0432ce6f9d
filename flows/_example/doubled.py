"""Lanes of a user's direction whose field is evaluated with twice the digits.

A run carries its slacks to full relative accuracy; only the field loses them, by way of a rounded
x, y and u. So the field alone needs the extra digits.
"""

from typing import cast

from flows._example.charts import PlainChart, State, Velocity
from flows._example.field_map import FieldMap
from flows._example.site import Site
from flows._numbers.arrays import Number
from flows._numbers.doubled import DOUBLED, Pair


def _changes(field: Velocity, site: Site, centering: Number | None, nudge: Number) -> State:
    """Δx, Δy, Δu, Δy − Δx and xΔy + yΔx, each rounded only at the end."""
    d, product, one = abs(Pair(site.d)), Pair(site.P) + 1.0, Pair(1.0)
    large = (DOUBLED.library.sqrt(d * d + product * 4.0) + d) * 0.5
    small = product / large
    x, y = DOUBLED.where(site.d >= 0, small, large), DOUBLED.where(site.d >= 0, large, small)
    u = DOUBLED.where(site.m < site.p, one - site.m, -one + site.p)
    if nudge:
        x, y, u = x * (one + nudge), y * (one + nudge), u * (one - nudge)
    dx, dy, du = cast(list[Pair], field(x, y, u, centering, DOUBLED))  # type: ignore[arg-type]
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
