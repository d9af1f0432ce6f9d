"""One panel of a portrait of the example."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from analysis._geometry import guides
from analysis._geometry.equilibria import rest_points
from analysis._geometry.fields import FieldOptions, PlaneField, add_field
from analysis._geometry.guides import separatrix
from analysis._geometry.histories import points_to_draw, points_to_hold, runs_off
from analysis._geometry.scene import Curve, Frame, Mark, Panel, Track, Window, magnified
from analysis._geometry.views import Slice, View
from flows import Direction, example
from flows._core.endings import Ending
from flows._core.results import AnyRun, fired_events, verdict_of
from flows._directions.direction import kind_of
from flows._example.starts import accepted
from flows._numbers.arrays import Points
from flows._problems.method import Method

_SAME_SLICE_RTOL, _SAME_SLICE_ATOL = 1e-9, 1e-12
"""These leave room for the rounding in a start's coordinates."""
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
"""This is a share of the window. To hold a run that strays farther, the field would be drawn too
small."""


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
