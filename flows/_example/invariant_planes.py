"""Keeping a user's field on a plane x = x₀, y = y₀ or u = u₀ that it never leaves.

In (x, y, u) a coordinate whose velocity is exactly 0 would stay as it is. A chart mixes the
coordinates, and puts an error into that one, which a field that repels from the plane magnifies.
So close to such a plane, a velocity that leads away from it is reversed. That leaves the true flow
as it is, and makes the error die out.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from flows._example.direction import Start
from flows._numbers.arrays import Number

AnyField: TypeAlias = Callable[..., Sequence[Number]]
"""Its first arguments are x, y and u."""

_CLOSE = 1e-6
"""Relative. It is above the chart's error, and the differences that make a solver's Jacobian."""


def held_on_planes(field: AnyField, start: Start, first_velocity: Sequence[Number]) -> AnyField:
    """Return the field, held on each plane through the start along which it sets out."""
    still = [axis for axis, speed in enumerate(first_velocity) if speed == 0]
    if not still:
        return field

    def held(x: float, y: float, u: float, *more: object) -> Sequence[Number]:
        point = x, y, u
        velocity = list(field(*point, *more))
        close = [k for k in still if abs(point[k] - start[k]) < _CLOSE * (1 + abs(start[k]))]
        leaving = [k for k in close if (point[k] - start[k]) * velocity[k] > 0]
        if not leaving:
            return velocity

        # 0 * x makes the start's coordinate the same kind of number as the others.
        on_the_planes = [0 * x + start[k] if k in close else point[k] for k in range(len(point))]
        true_velocity = field(*on_the_planes, *more)
        if all(true_velocity[k] == 0 for k in close):
            for k in leaving:
                velocity[k] = -velocity[k]
        return velocity

    return held
