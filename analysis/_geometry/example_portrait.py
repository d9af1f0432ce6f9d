"""One panel of a portrait of the example."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from analysis._geometry import guides
from analysis._geometry.fields import FieldOptions, PlaneField, add_field
from analysis._geometry.guides import separatrix
from analysis._geometry.histories import points_to_draw, points_to_hold, runs_off
from analysis._geometry.scene import Curve, Frame, Mark, Panel, RestPoint, Track, Window, magnified
from analysis._geometry.views import Slice, View
from flows import Direction, example
from flows._core.endings import Ending
from flows._core.results import AnyRun, fired_events, verdict_of
from flows._directions.direction import kind_of
from flows._example.starts import accepted
from flows._numbers.arrays import Array, Points
from flows._numbers.libraries import scipy
from flows._numbers.rest_points import Equilibrium, equilibrium_near
from flows._problems.method import Method

_SAME_SLICE_RTOL, _SAME_SLICE_ATOL = 1e-9, 1e-12
"""A start lies on a slice within these tolerances, which allow for rounding in its coordinates."""
_MOST_OBLONG = 5
"""A window whose sides differ by more would be a strip, if both axes had the same unit."""
_BUNDLE_SIZE = 10
_CANDIDATES = Frame((0.04, 0.96, 0.04, 0.96)).grid(47).reshape(-1, 2)
"""The bundle starts from some of these places, far enough inside for their marks to show."""
_LOWEST_SLACKS = 0.25
"""The share of the candidates that count as close to the boundary."""
_NEAR_WINDOWS_EDGE = 0.45
"""A run from this far off the middle of the unit square crosses much of the picture."""
_CLOSE_UP_POINTS = 50
_WORTH_WIDENING = 1.5
"""The window grows by up to this share to hold a run. Any more would draw the field too small."""


class Contents(NamedTuple):
    """What a panel shows besides its runs."""

    shown: FieldOptions = FieldOptions()
    sets: bool = False
    central_path: bool = False
    separatrix: bool = True
    centering: float = 0.0
    separatrix_of: Method | None = None
    """The separatrix is that of this method's map. With None it is that of the flow."""
    separatrix_at_any_cost: bool = False
    t_end: float | None = None
    """The flows whose jams the separatrix bounds stop at this time."""


def tracks_in(view: View, runs: Iterable[AnyRun], in_bundle: bool = False) -> list[Track]:
    def track(run: AnyRun) -> Track:
        path = view.coordinates(points_to_draw(run))[:, :2]
        events = [Mark(each.name, view.coordinates(each.point)[:2]) for each in fired_events(run)]
        return Track(run, path, not runs_off(run), in_bundle, events=tuple(events))

    return [track(run) for run in runs]


def marked_off_slice(tracks: Iterable[Track], view: View, fixed: float) -> list[Track]:
    def is_off(track: Track) -> bool:
        level = view.coordinates(track.run.points[0])[2]
        return not np.isclose(level, fixed, _SAME_SLICE_RTOL, _SAME_SLICE_ATOL)

    return [track._replace(off_slice=is_off(track)) for track in tracks]


def frame_for(view: View, runs: Iterable[AnyRun], fixed: float) -> Frame:
    paths = [view.coordinates(points_to_hold(run))[:, :2] for run in runs]
    return view.frame(np.vstack([np.zeros((0, 2)), *paths]), fixed)


def just_outside(tracks: Iterable[Track], frame: Frame) -> list[AnyRun]:
    """Return the runs that leave the frame, by so little that a wider one should hold them."""
    runs = []
    for track in tracks:
        beyond = abs(frame.unit(track.path) - 0.5).max() - 0.5
        if track.ended and 0 < beyond < _WORTH_WIDENING:
            runs.append(track.run)
    return runs


def is_drawable_to_scale(window: Window) -> bool:
    left, right, bottom, top = window
    return 1 / _MOST_OBLONG < (right - left) / (top - bottom) < _MOST_OBLONG


def bundle_starts(view: View, fixed: float, frame: Frame) -> Points:
    """Choose starts that are spread along the boundary and the edges of the window."""
    points, inside = view.inside(frame.data(_CANDIDATES), fixed)
    usable = inside & accepted(points)
    places, points = _CANDIDATES[usable], points[usable]
    if not len(points):
        return points
    slack = example.slacks(points)[:, 0]
    near_boundary = slack < np.quantile(slack, _LOWEST_SLACKS)
    near_edge = abs(places - 0.5).max(axis=1) > _NEAR_WINDOWS_EDGE
    rim = near_boundary | near_edge
    places, points = places[rim], points[rim]

    # Farthest-point sampling, from the start that is closest to the boundary.
    chosen = [int(slack[rim].argmin())]
    while len(chosen) < _BUNDLE_SIZE:
        distances = np.linalg.norm(places[:, None] - places[chosen], axis=-1)
        chosen.append(int(distances.min(axis=1).argmax()))
    return points[list(dict.fromkeys(chosen))]


def example_panel(
    direction: Direction | None,
    cut: Slice,
    frame: Frame,
    tracks: list[Track],
    contents: Contents,
    aspect: float = 1.0,
) -> Panel:
    """Compute the panel of one slice, for a room whose height over its width is `aspect`."""
    view = cut.view
    panel = Panel("", cut.labels, frame, tracks)
    panel.optimum = view.coordinates(np.ones(3))[:2]
    panel.square = view.same_units and (frame.log or is_drawable_to_scale(frame.window))
    panel.inset = magnified(panel)
    panel.feasible = cut.boundary(frame.window)
    if panel.inset and view.same_units:
        panel.feasible = _finer_hyperbola(panel.feasible, panel.inset)

    if direction:
        _add_field(panel, direction, cut, contents, aspect)
    panel.guides += [guides.contours(cut, frame, name) for name in contents.shown.contours]
    if contents.sets:
        panel.guides += guides.paper_sets(cut, frame)
    if contents.central_path:
        panel.guides.append(guides.central_path(view))

    if tracks:
        has_field = panel.streamlines or panel.arrows
        subject = "The field and the boundary are" if has_field else "The boundary is"
        panel.notes = [
            f"{subject} of one slice. Runs are projections: {view.fixed} moves along them."
        ]
    return panel


def _finer_hyperbola(polygon: Curve, close_up: Window) -> Curve:
    """Return the polygon of xy ≥ 1, with enough points for the curve to be true in a close-up."""
    on_curve, far_corner = polygon[:-1], polygon[-1:]
    left, right, _, _ = close_up
    finer = np.linspace(left, right, _CLOSE_UP_POINTS)
    x = np.union1d(on_curve[:, 0], finer[finer > 0])
    return np.vstack([np.c_[x, 1 / x], far_corner])


def _add_field(
    panel: Panel, direction: Direction, cut: Slice, contents: Contents, aspect: float
) -> None:
    if panel.square:
        left, right, bottom, top = panel.frame.window
        aspect = (top - bottom) / (right - left)
    shown = PlaneField(cut, cut.rates(direction, contents.centering), panel.frame)
    add_field(panel, shown, contents.shown, aspect)
    if not kind_of(direction).only_descends:  # else it has no equilibrium inside
        runs = [track.run for track in panel.tracks]
        limits = [run.limit for run in runs if verdict_of(run).ending is Ending.AT_REST]
        panel.rest_points = rest_points(cut, shown, direction.field, limits)
    if contents.separatrix:
        panel.guides += separatrix(
            direction,
            cut,
            panel.frame,
            contents.separatrix_of,
            contents.centering,
            contents.t_end,
            contents.separatrix_at_any_cost,
        )


# The equilibria of a field on the example that lie in a panel's window.
#
# A rest point of a slice's streamlines need not be one: the third coordinate may still move there.

_NODES, _LEVELS = 31, 9
"""Newton's method is seeded on so many nodes along each side, and so many slices."""
_MOST_SEEDS = 30
_CLEAR_OF_BOUNDARY = 1e-6
"""A least slack. Newton's method stops about so near an equilibrium of the boundary itself."""
_SAME_PLACE = 1e-4
"""Equilibria within this share of the window are one: a double zero is found to half the digits."""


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
