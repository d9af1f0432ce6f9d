"""One panel of a portrait of the example."""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from analysis._geometry import guides
from analysis._geometry.fields import Slice
from analysis._geometry.scene import Frame, Guide, Panel, Track, Window, magnified
from analysis._geometry.separatrix import separatrix
from analysis._geometry.views import View
from flows import Direction, example
from flows._internal import AnyRun, Points, accepted


class Contents(NamedTuple):
    """What a panel shows besides its runs."""

    field: str = "streamlines"
    density: float = 1.0
    nullclines: bool = False
    contours: Sequence[str] = ()
    sets: bool = False
    central_path: bool = False
    separatrix: bool = True
    centering: float = 0.0
    step_fraction: float | None = None
    """The separatrix is that of the map with this λ; if None, of the flow."""
    insists: bool = False
    """Whether the separatrix is to be drawn however long it takes."""


def tracks_in(view: View, runs: Iterable[AnyRun], in_bundle: bool = False) -> list[Track]:
    return [Track(run, view.coordinates(run.points)[:, :2], in_bundle=in_bundle) for run in runs]


def marked_off_slice(tracks: Iterable[Track], view: View, fixed: float) -> list[Track]:
    def is_off(track: Track) -> bool:
        return not np.isclose(view.coordinates(track.run.points[0])[2], fixed, 1e-9, 1e-12)

    return [track._replace(off_slice=is_off(track)) for track in tracks]


def frame_for(view: View, runs: Iterable[AnyRun], fixed: float, window: Window | None) -> Frame:
    if window is not None:
        return Frame(window)
    return view.frame(
        np.vstack([np.zeros((0, 2)), *(track.path for track in tracks_in(view, runs))]), fixed
    )


def bundle_starts(view: View, fixed: float, frame: Frame) -> Points:
    """Starts that are spread over the window, some of them close to the boundary."""
    unit = Frame((0.04, 0.96, 0.04, 0.96)).grid(47).reshape(-1, 2)
    points, inside = view.inside(frame.data(unit), fixed)
    unit, points = unit[inside & accepted(points)], points[inside & accepted(points)]
    if not len(unit):
        return points
    slack = example.slacks(points)[:, 0]
    rim = (slack < np.quantile(slack, 0.25)) | (abs(unit - 0.5).max(axis=1) > 0.45)
    unit, points, chosen = unit[rim], points[rim], [int(slack[rim].argmin())]
    for _ in range(9):  # each as far as can be from those before it
        chosen.append(
            int(np.linalg.norm(unit[:, None] - unit[chosen], axis=-1).min(axis=1).argmax())
        )
    return points[list(dict.fromkeys(chosen))]


def example_panel(
    direction: Direction | None,
    view: View,
    fixed: float,
    frame: Frame,
    tracks: list[Track],
    contents: Contents,
    shape: float = 1.0,
) -> Panel:
    left, right, bottom, top = frame.window
    square = view.labels == ("x", "y") and (frame.log or 0.2 < (right - left) / (top - bottom) < 5)
    panel = Panel(
        "", view.labels, frame, tracks, optimum=view.coordinates(np.ones(3))[:2], square=square
    )
    panel.inset = magnified(panel)
    panel.feasible = view.feasible(frame.window, fixed)
    if panel.inset and view.labels == ("x", "y"):
        x = np.union1d(panel.feasible[:-1, 0], np.linspace(*panel.inset[:2], 50).clip(1e-300))
        panel.feasible = np.vstack([np.c_[x, 1 / x], panel.feasible[-1:]])
    field = (
        functools.partial(direction.field, centering=contents.centering)
        if direction
        else np.zeros_like
    )
    cut = Slice(field, view, fixed, frame)
    if direction:
        if contents.field == "streamlines":
            panel.streamlines = cut.streamlines(contents.density)
        elif contents.field == "arrows":
            panel.arrows = cut.arrows(
                contents.density, (top - bottom) / (right - left) if square else shape
            )
        if contents.nullclines:
            pairs = zip(("across", "up"), view.labels, cut.nullclines(), strict=True)
            panel.guides += [
                Guide(role, f"Δ{label[0]} = 0", curves) for role, label, curves in pairs
            ]
        if contents.separatrix:
            panel.guides += separatrix(
                direction, cut, contents.step_fraction, contents.centering, contents.insists
            )
    panel.guides += [guides.contours(cut, name) for name in contents.contours]
    panel.guides += guides.paper_sets(cut) if contents.sets else []
    panel.guides += [guides.central_path(view)] if contents.central_path else []
    if tracks:
        sliced = (
            "The field and the boundary are"
            if panel.streamlines or panel.arrows
            else "The boundary is"
        )
        panel.notes = [
            f"{sliced} of one slice. Runs are projections: {view.fixed} moves along them."
        ]
    return panel
