"""The curves that help to read a slice of the example."""

from collections.abc import Callable

import numpy as np

from analysis._geometry.fields import Slice
from analysis._geometry.scene import Curve, Frame, Guide, level_curves
from analysis._geometry.views import View
from flows import example
from flows._internal import Array, Mask, Points, Truth

CONTOURS: dict[str, Callable[[Points], Array]] = {
    "gap": lambda points: points @ (1, 1, -2),
    "r": lambda points: example.to_polar(points)[..., 0],
    "theta": lambda points: example.to_polar(points)[..., 1],
}


def contours(cut: Slice, name: str) -> Guide:
    grid = cut.frame.grid(151)
    points, inside = cut.view.inside(grid, cut.fixed)
    values, levels = CONTOURS[name](points), np.zeros(0)
    if inside.any() and np.ptp(values[inside]) > 1e-6:
        low, high = np.quantile(values[inside], (0.02, 0.98))
        steps = np.outer(10.0 ** np.arange(-7, 13), (1, 2, 5)).ravel()
        step = steps[min(np.searchsorted(steps, (high - low) / 6), len(steps) - 1)]
        levels = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
    curves = cut.clipped(curve for level in levels for curve in level_curves(grid, values, level))
    # Each slice has its own levels, so the key gives their spacing.
    label = f"{name.replace('theta', 'θ')} in steps of {step:g}" if len(levels) else ""
    return Guide(name, label, curves)


def edge_of(cut: Slice, holds: Callable[[Points], Truth], nodes: int, rounds: int) -> list[Curve]:
    """Where a property of starts changes: found on a grid, and sharpened by bisection."""

    def at(unit: Curve) -> Mask:
        points = cut.view.inside(cut.frame.data(unit), cut.fixed)[0]
        return np.reshape(holds(points.reshape(-1, 3)), unit.shape[:-1])

    lattice = Frame((0, nodes - 1, 0, nodes - 1)).grid(nodes)
    found = at(lattice / (nodes - 1))
    curves = level_curves(lattice, found * 1.0, 0.5)
    if not curves:
        return []
    middles = np.vstack(curves)  # each is halfway along an edge of the grid
    low, high = np.floor(middles + 0.25), np.ceil(middles - 0.25)
    first = found[*low.astype(int).T[::-1]]
    for _ in range(rounds):
        same = (at((low + high) / 2 / (nodes - 1)) == first)[:, None]
        low, high = np.where(same, (low + high) / 2, low), np.where(same, high, (low + high) / 2)
    sharp = cut.frame.data((low + high) / 2 / (nodes - 1))
    return cut.clipped(np.split(sharp, np.cumsum([len(curve) for curve in curves])[:-1]))


def paper_sets(cut: Slice) -> list[Guide]:
    return [
        Guide(name, f"edge of the set {name}", edge_of(cut, holds, 161, 8))
        for name, holds in (("G", example.in_G), ("H", example.in_H))
    ]


def central_path(view: View) -> Guide:
    """XZ = μI has x = y = 1/u."""
    u = np.geomspace(1e-3, 1, 400)
    return Guide("central", "central path", [view.coordinates(np.c_[1 / u, 1 / u, u])[:, :2]])
