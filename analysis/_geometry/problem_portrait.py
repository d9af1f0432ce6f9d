"""Panels for a general problem: a plane of one side, and centrality against the gap."""

from collections.abc import Sequence

import numpy as np

from analysis._geometry.histories import event_marks, log10
from analysis._geometry.problem_plane import (
    ProblemView,
    feasible_polygon,
    points_to_draw,
    usual_window,
)
from analysis._geometry.scene import Frame, Guide, Limits, Mark, Panel, Track, around, magnified
from analysis._words import measure_of
from flows import Point
from flows._core.results import AnyRun, fired_events, form_of, to_go_of

_LEAST_DECADES = 1.1
"""The axis of centrality spans at least so many decades, so that it shows two powers of ten."""
_HEADROOM = 0.07
"""The room above the central path, as a share of the height below it."""
_AT_REST = 0.003
"""A central path that moves under this share of the window as μ grows tenfold is at its centre."""


def _tracks(view: ProblemView, runs: Sequence[AnyRun]) -> list[Track]:
    def track(run: AnyRun) -> Track:
        events = [Mark(each.name, view.place([each.point])[0]) for each in fired_events(run)]
        return Track(run, view.place(points_to_draw(run)), events=tuple(events))

    return [track(run) for run in runs]


def plane_panel(
    view: ProblemView, runs: Sequence[AnyRun], central_path: Sequence[Point], limits: Limits
) -> Panel:
    """Draw runs on a plane of one side, with the edge of the region and the central path."""
    side, section, plane, best = view
    tracks = _tracks(view, runs)
    is_a_line = side.dimension == 1
    optimum = view.place([best.limit])[0] * (1, not is_a_line)
    shown = np.vstack([optimum, *(track.path for track in tracks)])
    if plane is None or is_a_line:
        window = around(shown, margin=0.15)
    else:
        window = usual_window(plane, shown)
    frame = limits.over(Frame(window))

    panel = Panel(f"{side.name} feasible region", section.labels, frame, tracks)
    panel.optimum = optimum if best.outcome == "optimal" else None
    panel.inset = magnified(panel)
    if central_path and not is_a_line:
        curve = view.place(central_path)
        panel.guides = [Guide("central", "central path", [curve])]
        first, second = frame.unit(curve[:2])
        if np.linalg.norm(second - first) < _AT_REST and abs(first - 0.5).max() < 0.5:
            panel.guides.append(Guide("centre", "analytic centre", [curve[:1]]))

    if plane is None:
        panel.title = "the dual vector u" if side.name == "dual" else "the primal matrix X"
        panel.notes = ["No interior is in this plane, onto which the runs are projected."]
    elif is_a_line:
        edge = feasible_polygon(plane, frame.window, None)[:, 0]
        above = 2 * abs(frame.window[3]) + 1  # anywhere over the top of the window
        panel.feasible = np.array(
            [(edge.min(), above), (edge.min(), 0), (edge.max(), 0), (edge.max(), above)]
        )
    else:
        panel.feasible = feasible_polygon(plane, frame.window, panel.inset)
        if section.description:
            panel.is_a_section = True
            panel.notes = [f"The plane passes {section.description}. Runs are projected onto it."]
    return panel


def centrality_panel(runs: Sequence[AnyRun], limits: Limits) -> Panel:
    """Plot log(λmin(XZ)/μ) against log(gap). A run that converges goes left, and a jam falls."""
    tracks = []
    for run in runs:
        path = log10(np.c_[to_go_of(run), form_of(run).centrality(run.history)])
        drawable = np.isfinite(path).all(axis=1)
        tracks.append(Track(run, path[drawable], events=event_marks(run, path)))
    a_decade_from_the_start = tracks[0].path[:1] - 1
    shown = np.vstack([*(track.path for track in tracks), a_decade_from_the_start])
    left, right, bottom, _ = around(shown, margin=0.08)
    bottom = min(bottom, -_LEAST_DECADES)
    window = limits.over(Frame((left, right, bottom, -_HEADROOM * bottom))).window
    central = Guide("central", "central path", [np.array([(window[0], 0), (window[1], 0)])])
    labels = measure_of(runs), r"centrality $\lambda_{\min}(XZ)/\mu$"
    return Panel("centrality", labels, Frame(window), tracks, guides=[central], powers=True)
