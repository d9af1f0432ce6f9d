"""Keeping a user's field on a plane x = x₀, y = y₀ or u = u₀ that it never leaves.

In (x, y, u) a coordinate whose velocity is exactly 0 would stay as it is. A chart mixes the
coordinates, and puts an error into that one, which a field that repels from the plane magnifies.
So while the flow is within that error of the plane, the field is evaluated on it.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from flows._example.direction import Start
from flows._numbers.arrays import Number

AnyField: TypeAlias = Callable[..., Sequence[Number]]
"""Its first arguments are x, y and u."""

_ON_THE_PLANE = 1e-8
"""Relative. It is above the chart's error, and below the differences that make a Jacobian."""
_WELL_INSIDE = 1e-3
"""Nearer the boundary, a move by that much could change what the field makes of a slack."""


def held_on_planes(field: AnyField, start: Start, first_velocity: Sequence[Number]) -> AnyField:
    """Return the field, held on each plane through the start along which it sets out."""
    still = [axis for axis, speed in enumerate(first_velocity) if speed == 0]
    if not still:
        return field

    def held(x: float, y: float, u: float, *more: object) -> Sequence[Number]:
        point = [x, y, u]
        near = [k for k in still if abs(point[k] - start[k]) < _ON_THE_PLANE * (1 + abs(start[k]))]
        if near and min(x * y - 1, 1 - abs(u)) > _WELL_INSIDE:
            for axis in near:
                point[axis] = 0 * x + start[axis]  # in the same kind of number
            velocity = field(*point, *more)
            if all(velocity[axis] == 0 for axis in near):
                return velocity
        return field(x, y, u, *more)

    return held
