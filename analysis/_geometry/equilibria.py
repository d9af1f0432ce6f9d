"""The equilibria of a field on the example that lie in a panel's window.

A rest point of a slice's streamlines need not be one: the third coordinate may still move there.
"""

from collections.abc import Callable, Iterable

import numpy as np

from analysis._geometry.fields import PlaneField
from analysis._geometry.scene import Frame, RestPoint
from analysis._geometry.views import Slice
from flows import example
from flows._numbers.arrays import Array, Points
from flows._numbers.libraries import scipy
from flows._numbers.rest_points import Equilibrium, equilibrium_near

_NODES, _LEVELS = 31, 9
"""Newton's method is seeded on so many nodes along each side, and so many slices."""
_MOST_SEEDS = 30
_CLEAR_OF_BOUNDARY = 1e-6
"""A least slack. Newton's method stops about so near an equilibrium of the boundary itself."""
_SAME_PLACE = 1e-4
"""This is a share of the window, and of the third coordinate: a double zero is found to half the
digits."""


def rest_points(
    cut: Slice, shown: PlaneField, field: Callable[[Points], Points], limits: Iterable[Points]
) -> list[RestPoint]:
    """Find the equilibria of a field on (x, y, u), of which `shown` is the part on a slice.

    `limits` are points at which runs have come to rest. Of equilibria that form a line or a
    surface, only those on the slice are kept.
    """

    def where_feasible(point: Array) -> Array:
        return field(point) if example.in_F(point, interior=True) else np.full(3, np.nan)

    found: list[tuple[Equilibrium, Array]] = []
    for seed in [
        *_at_rest_on_slice(cut, shown),
        *limits,
        *_slowest_points(cut, field, shown.frame),
    ]:
        rest = equilibrium_near(where_feasible, seed)
        if rest is None or example.slacks(rest.point).min() < _CLEAR_OF_BOUNDARY:
            continue
        *plane, level = cut.view.coordinates(rest.point)
        place = np.append(shown.frame.unit(np.array(plane)), level - cut.fixed)
        in_window = (abs(place[:2] - 0.5) <= 0.5).all()
        is_new = all(abs(place - other).max() > _SAME_PLACE for _, other in found)
        if in_window and is_new and (rest.is_simple or abs(place[2]) <= _SAME_PLACE):
            found.append((rest, place))
    if sum(not rest.is_simple for rest, _ in found) >= _MOST_SEEDS // 3:
        # A whole curve of the slice is at rest, and a few marks on it would mislead.
        found = [(rest, place) for rest, place in found if rest.is_simple]
    return [_described(rest, cut) for rest, _ in found]


def _described(rest: Equilibrium, cut: Slice) -> RestPoint:
    *plane, level = cut.view.coordinates(rest.point)
    label = str(rest.stability)
    if abs(level - cut.fixed) > _SAME_PLACE:
        label += f" at {cut.view.fixed} = {round(level, 6) + 0:.3g}".replace("-", "−")
    return RestPoint(rest.stability, label, np.array(plane))


def _at_rest_on_slice(cut: Slice, shown: PlaneField) -> list[Points]:
    grid = shown.frame.grid(_NODES)
    inside = cut.is_interior(grid)
    speed = np.where(inside, np.linalg.norm(shown.velocity(grid), axis=-1), np.nan)
    found = [equilibrium_near(shown.velocity, seed) for seed in _local_minima(grid, speed)]
    return [cut.view.points(rest.point, cut.fixed) for rest in found if rest]


def _slowest_points(cut: Slice, field: Callable[[Points], Points], frame: Frame) -> Points:
    grid = frame.grid(_NODES)
    levels = np.linspace(*cut.view.searched, _LEVELS)
    points, inside = map(np.array, zip(*(cut.view.inside(grid, k) for k in levels), strict=True))
    with np.errstate(all="ignore"):
        speed = np.linalg.norm(field(points), axis=-1)
    return _local_minima(points, np.where(inside, speed, np.nan))


def _local_minima(points: Array, speed: Array) -> Array:
    """Return the nodes at which the field is slower than at their neighbours, slowest first."""
    speed = np.where(np.isfinite(speed), speed, np.inf)
    is_least = (speed == scipy.ndimage.minimum_filter(speed, size=3)) & (speed < np.inf)
    return points[is_least][np.argsort(speed[is_least], kind="stable")[:_MOST_SEEDS]]
