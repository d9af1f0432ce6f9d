"""What helps to read a plane: contours, sets, the edge of the starts that jam, and named areas."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import flows
from analysis._geometry.plane import Grid, Plane
from analysis._geometry.scene import Curve, Frame, Guide, level_curves
from analysis._geometry.views import Slice, View
from flows import Direction, example
from flows._core.errors import warn
from flows._core.records import Record
from flows._directions.direction import kind_of
from flows._ensemble.many import map_ends
from flows._ensemble.routes import Pace, pace_of
from flows._example.starts import accepted
from flows._numbers.arrays import Array, Mask, Points, Truth
from flows._problems.method import Method

_CONTOUR_NODES = 151
_CONTOUR_COUNT = 6
"""At most so many contours lie between the quantiles below, which leave out steep corners."""
_CONTOUR_QUANTILES = (0.02, 0.98)
_ROUND_STEPS = np.outer(10.0 ** np.arange(-7, 13), (1, 2, 5)).ravel()
_CONSTANT = 1e-6
"""A quantity that varies less than this over the window has no contours worth drawing."""
_SET_NODES, _SET_BISECTIONS = 161, 8
"""Membership of a set is cheap to test, so its edge is placed to within a fraction of a pixel."""


def contours(cut: Plane, frame: Frame, name: str) -> Guide:
    grid = frame.grid(_CONTOUR_NODES)
    inside, values = cut.is_interior(grid), cut.quantity(name, grid)
    if not inside.any() or not np.ptp(values[inside]) > _CONSTANT:
        return Guide(name, "", [])
    low, high = np.quantile(values[inside], _CONTOUR_QUANTILES)
    index = np.searchsorted(_ROUND_STEPS, (high - low) / _CONTOUR_COUNT)
    step = _ROUND_STEPS.take(index, mode="clip")
    levels = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
    curves = [curve for level in levels for curve in level_curves(grid, values, level)]
    # Each slice has its own levels, so the legend gives their spacing.
    label = f"{name.replace('theta', 'θ')} in steps of {step:g}"
    return Guide(name, label, cut.clipped(curves))


def edge_of(
    cut: Slice, frame: Frame, holds: Callable[[Points], Truth], nodes: int, rounds: int
) -> list[Curve]:
    """Find where a property of starts changes, on a grid and then by bisection.

    Places are counted in nodes of the grid, from 0 to `nodes` − 1 along each axis.
    """

    def in_plane(places: Curve) -> Curve:
        return frame.data(places / (nodes - 1))

    def holds_at(places: Curve) -> Mask:
        points = cut.points_inside(in_plane(places))
        return np.reshape(holds(points.reshape(-1, 3)), places.shape[:-1])

    lattice = Frame((0, nodes - 1, 0, nodes - 1)).grid(nodes)
    on_lattice = holds_at(lattice)
    curves = level_curves(lattice, on_lattice.astype(float), 0.5)
    if not curves:
        return []

    # Each point of a curve is halfway between two nodes that differ: one coordinate is whole and
    # the other ends in ½. Rounding with a quarter to spare gives those two nodes.
    halfway = np.vstack(curves)
    low, high = np.floor(halfway + 0.25), np.ceil(halfway - 0.25)
    columns, rows = low.astype(int).T
    at_low = on_lattice[rows, columns]
    for _ in range(rounds):
        middle = (low + high) / 2
        as_at_low = (holds_at(middle) == at_low)[:, None]
        low = np.where(as_at_low, middle, low)
        high = np.where(as_at_low, high, middle)
    ends_of_curves = np.cumsum([len(curve) for curve in curves])
    return cut.clipped(np.split(in_plane((low + high) / 2), ends_of_curves[:-1]))


def paper_sets(cut: Slice, frame: Frame) -> list[Guide]:
    guides = []
    for name, holds in (("G", example.in_G), ("H", example.in_H)):
        edge = edge_of(cut, frame, holds, _SET_NODES, _SET_BISECTIONS)
        guides.append(Guide(name, f"edge of the set {name}", edge))
    return guides


def central_path(view: View) -> Guide:
    """Return the central path, on which XZ = μI gives x = y = 1/u."""
    u = np.geomspace(1e-3, 1, 400)
    return Guide("central", "central path", [view.coordinates(np.c_[1 / u, 1 / u, u])[:, :2]])


_FLOW_TOLERANCES: Record = {"gap_tol": 1e-4, "rtol": 1e-7}
"""Flows are followed only so far, and so finely, since the curve takes thousands of them."""
_EXACT_GRID, _FINE_GRID, _COARSE_GRID = 201, 41, 13
"""The points along a side of the separatrix's grid: for a formula, a batch, and single runs."""
_EXACT_BISECTIONS, _BISECTIONS = 8, 5


def separatrix(
    direction: Direction,
    cut: Slice,
    frame: Frame,
    method: Method | None,
    centering: float,
    t_end: float | None,
    insists: bool,
) -> list[Guide]:
    """Find the edge of the starts that jam, for a method's map, or with None for the flow.

    `insists` has it however slow it is.
    """
    label = "edge of the starts whose flow jams"
    if method is None and not kind_of(direction).can_touch:
        return []
    if method is None and direction is flows.aho and not centering and t_end is None:
        curves = edge_of(cut, frame, example.aho_jams, _EXACT_GRID, _EXACT_BISECTIONS)
        return [Guide("separatrix", label, curves)]

    def jams(points: Points) -> Mask:
        starts = _moved_inward(points, frame)
        usable = accepted(starts)
        if method is None:
            ends = flows.integrate_many(
                direction, starts[usable], centering=centering, t_end=t_end, **_FLOW_TOLERANCES
            )
        else:
            ends = map_ends(method, None, starts[usable])
        found = np.zeros(len(starts), bool)
        found[usable] = ends.outcome == "jammed"
        return found

    if method is None:
        label += f" above gap {_FLOW_TOLERANCES['gap_tol']:g}"
        label += "" if t_end is None else f" by t = {t_end:g}"
        grid = cut.points_inside(frame.grid(_COARSE_GRID))
        trial = _moved_inward(grid.reshape(-1, 3), frame)
        trial = trial[accepted(trial)]
        pace = pace_of(direction, trial, centering=centering, t_end=t_end, **_FLOW_TOLERANCES)
    else:
        way = f"λ = {method.step_fraction:g}" if method.long_step else method.rule_label
        label = f"edge of the starts whose map ({way}) jams"
        pace = pace_of(direction) if method.long_step else Pace.ONE_BY_ONE
    if pace is Pace.MANY_HARD and not insists:
        warn(f"the separatrix of {direction.name} would take minutes; ask for it to have it")
        return []
    nodes = _FINE_GRID if pace is Pace.BATCHED else _COARSE_GRID
    return [Guide("separatrix", label, edge_of(cut, frame, jams, nodes, _BISECTIONS))]


def _moved_inward(points: Points, frame: Frame) -> Points:
    """Half the grid may lie on the boundary, where runs are very slow. A pixel or two avoids it."""
    left, right, bottom, top = frame.window
    margin = min(right - left, top - bottom, 2) / 200
    x, y, u = points.T
    lift = np.sqrt(np.maximum((1 + margin) / (x * y), 1))
    return np.c_[x * lift, y * lift, u.clip(margin - 1, 1 - margin)]


# The areas of a basin that have a name: starts that are proved to jam, or that share one end.


class ProvedRegion(NamedTuple):
    label: str
    contains: Callable[[Points], Truth]
    is_exact: bool = False
    """Whether the starts outside it do not jam."""


def _regions_of(direction: str, fraction: float | None) -> list[ProvedRegion]:
    if direction == "aho":
        theorem = "Theorem 9" if fraction is None else "Theorem 9 (AHO flow)"
        return [
            ProvedRegion("exact (AHO flow)", example.aho_jams, is_exact=True),
            ProvedRegion(theorem, example.meets_theorem_9),
        ]
    if direction in ("hkm", "mt") and fraction is not None:
        theorem = "Theorem 1" if direction == "hkm" else "Theorem 7"
        contains = functools.partial(example.meets_theorem_1, step_fraction=fraction)
        return [ProvedRegion(theorem, contains)]
    return []


def proved_regions(
    cut: Slice, grid: Grid, direction: str, fraction: float | None
) -> list[tuple[ProvedRegion, Mask]]:
    """List the proved regions whose edge crosses the slice, each with the cells that are in it."""
    points = cut.starts(grid.places()).reshape(*grid.shape, 3)
    crossing: list[tuple[ProvedRegion, Mask]] = []
    with np.errstate(all="ignore"):
        infeasible = np.logical_not(example.in_F(points, interior=True))
        for region in _regions_of(direction, fraction):
            mask = np.ma.masked_where(infeasible, region.contains(points))
            if mask.any() and not mask.all():
                crossing.append((region, mask))
    return crossing


_SAME_POINT = 2e-3
"""Ends within this share of 1 + their size are one point: a creeping run stops so far short."""
_LEAST_SHARE, _FEWEST = 0.02, 3
"""An attractor needs this share of the undecided runs, and at least so many of them. Fewer may be
at one point by chance, or at a saddle."""
_SAMPLE = 400


def find_attractors(limits: Array, undecided: Mask, most: int) -> list[tuple[Array, Mask]]:
    """Return up to `most` points that attract many runs, with their starts, in order of place."""
    found: list[tuple[Array, Mask]] = []
    left = undecided & np.isfinite(limits).all(axis=-1) & bool(limits.shape[-1])
    fewest = max(_LEAST_SHARE * undecided.sum(), _FEWEST)
    while left.any() and len(found) < most:
        sample = limits[left][:: 1 + left.sum() // _SAMPLE]
        reach = _SAME_POINT * (1 + abs(sample).max(axis=1))
        neighbours = (abs(sample[:, None] - sample).max(axis=-1) < reach).sum(axis=0)
        best = neighbours.argmax()
        starts = left & (abs(limits - sample[best]).max(axis=-1) < reach[best])
        if starts.sum() < fewest:
            break
        found.append((np.median(limits[starts], axis=0).round(3) + 0, starts))
        left &= ~starts
    return sorted(found, key=lambda each: each[0].tolist())
